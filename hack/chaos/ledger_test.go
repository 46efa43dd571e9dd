package chaos

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

// batchEvents is the size of a post. Batch b has the events whose audit IDs are b*batchEvents and on.
const batchEvents = 20

// ledger is what the clients were told.
type ledger struct {
	sync.Mutex
	// answers has the best answer to each batch: 0 for none, 202 or 200.
	answers []int

	posts, spooled, lists, refusedLists int
	longestPost                         time.Duration
	lost, doubled, short, gaps          int
	planted, silent                     int
}

func (l *ledger) update(f func()) {
	l.Lock()
	defer l.Unlock()
	f()
}

func (l *ledger) snapshot() (answers []int) {
	l.update(func() { answers = slices.Clone(l.answers) })
	return answers
}

func (l *ledger) String() string {
	return fmt.Sprintf("%d events in %d posts (%d spooled), the longest of which took %.1f s; %d searches answered and %d refused\n"+
		"%d acknowledged events lost, %d doubled, %d short answers, %d watch gaps; %d of %d planted findings never alerted",
		len(l.answers)*batchEvents, l.posts, l.spooled, l.longestPost.Seconds(), l.lists, l.refusedLists, l.lost, l.doubled, l.short, l.gaps, l.silent, l.planted)
}

// compare counts the events of the batches from first on that are missing although their answer was one of
// the codes, and the events that are there more than once.
func compare(seen map[string]int, answers []int, first int, codes ...int) (missing, doubled int) {
	for i, answer := range answers {
		for n := (first + i) * batchEvents; n < (first+i+1)*batchEvents; n++ {
			times := seen[strconv.Itoa(n)]
			if times == 0 && slices.Contains(codes, answer) {
				missing++
			} else if times > 1 {
				doubled++
			}
		}
	}
	return missing, doubled
}

// awaitProgress waits until events are stored, and searches answered, again.
func (w *world) awaitProgress(t *testing.T) {
	l := &w.ledger
	var batches, lists int
	l.update(func() { batches, lists = len(l.answers), l.lists })
	enginetest.Eventually(t, "the servers have recovered", func() (recovered bool) {
		l.update(func() { recovered = slices.Contains(l.answers[batches:], http.StatusOK) && l.lists > lists+3 })
		return recovered
	})
}

// audit checks the whole trail, and all that the watches have shown, once the spools are empty.
func (w *world) audit(t *testing.T, watchers []*watcher) {
	l, answers := &w.ledger, w.ledger.snapshot()
	acknowledged := []int{http.StatusOK, http.StatusAccepted}
	var doubled, counted int
	patiently(func() bool {
		seen, total, ok := w.search(t, w.servers[0], 0, len(answers), 5000)
		l.lost, doubled = compare(seen, answers, 0, acknowledged...)
		counted = total - len(seen)
		return ok && l.lost == 0 && counted == 0
	})
	l.doubled += doubled + max(counted, 0)
	for _, watcher := range watchers {
		var gaps int
		patiently(func() bool {
			l.update(func() { gaps, doubled = compare(watcher.seen, answers, 0, acknowledged...) })
			return gaps == 0
		})
		l.gaps, l.doubled = l.gaps+gaps, l.doubled+doubled
	}
	patiently(func() bool {
		alerted := w.alerts.users(t)
		l.planted, l.silent = 0, 0
		for batch := 0; batch < len(answers); batch += plantEvery {
			if slices.Contains(acknowledged, answers[batch]) {
				if l.planted++; !alerted[plantedUser(batch)] {
					l.silent++
				}
			}
		}
		return l.silent == 0
	})
	if l.lost+l.doubled+l.short+l.gaps+l.silent > 0 || l.spooled+l.refusedLists == 0 || l.planted == 0 {
		t.Error("a promise was broken, or the faults had no effect")
	}
}

// patiently waits for a condition, and leaves it to the ledger to say how it failed.
func patiently(condition func() bool) {
	for deadline := time.Now().Add(time.Minute); !condition() && time.Now().Before(deadline); {
		time.Sleep(200 * time.Millisecond)
	}
}
