package alerts

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// mostWaiting is how many records may wait for a rule, in all. They take 32 bytes each.
	mostWaiting = 500_000
	// A turn is of up to so many records or bytes. A record is large if it fills one by itself.
	turnRecords, turnBytes = 50, 256 << 10
)

// backlog has the records that could not be judged at once, in a line for each rule and user. The turn goes to the line
// whose rule and user have taken the least time. So a costly rule, or a user who sends a flood or huge bodies, delays
// only their own alerts.
type backlog struct {
	mutex sync.Mutex
	lines map[line][]waiting
	count int
	// used is by *rules.Rule and by sender, since the backlog was last empty.
	used  map[any]time.Duration
	added chan struct{}
}

type line struct {
	rule *rules.Rule
	sender
}

// sender tells a user's large requests from their others.
type sender struct {
	cluster, user string
	large         bool
}

func (l line) String() string {
	return fmt.Sprintf("requests by %s in %s were not judged by the rule %s", l.user, l.cluster, l.rule.Name)
}

type waiting struct {
	key   record.Key
	end   int64
	bytes int
}

func newBacklog() *backlog {
	return &backlog{lines: map[line][]waiting{}, used: map[any]time.Duration{}, added: make(chan struct{}, 1)}
}

// add returns the line that has had to give up records, if one has. That is the longest.
func (b *backlog) add(rule *rules.Rule, r *record.Record) (dropped *line) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	// The texts may be parts of a large body.
	l := line{rule, sender{strings.Clone(r.Cluster), strings.Clone(r.User.Name), r.Size() >= turnBytes}}
	b.lines[l] = append(b.lines[l], waiting{r.Key, endOf(r), r.Size()})
	if b.count++; b.count > mostWaiting {
		for other, queue := range b.lines {
			if len(queue) > len(b.lines[l]) {
				l = other
			}
		}
		// The first ones may be having their turn.
		if keep := max(len(b.lines[l])/2, turnRecords); keep < len(b.lines[l]) {
			b.count -= len(b.lines[l]) - keep
			b.lines[l], dropped = slices.Clone(b.lines[l][:keep]), &l
		}
	}
	select {
	case b.added <- struct{}{}:
	default:
	}
	return dropped
}

// next waits for the records whose turn it is. They stay in their line until done is called.
func (b *backlog) next(ctx context.Context) (turn line, entries []read.Entry) {
	for b.isEmpty() {
		select {
		case <-ctx.Done():
			return turn, nil
		case <-b.added:
		}
	}
	b.mutex.Lock()
	defer b.mutex.Unlock()
	least := time.Duration(math.MaxInt64)
	for l := range b.lines {
		if used := b.used[l.rule] + b.used[l.sender]; used < least {
			turn, least = l, used
		}
	}
	for _, w := range b.lines[turn][:min(turnRecords, len(b.lines[turn]))] {
		entries = append(entries, read.Entry{Key: w.key, Bytes: w.bytes})
	}
	return turn, read.Within(entries, turnBytes)
}

func (b *backlog) done(l line, count int, took time.Duration) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.used[l.rule] += took
	b.used[l.sender] += took
	if b.lines[l] = b.lines[l][count:]; len(b.lines[l]) == 0 {
		delete(b.lines, l)
	}
	if b.count -= count; b.count == 0 {
		clear(b.used)
	}
}

func (b *backlog) isEmpty() bool {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.count == 0
}

// oldest returns the earliest end of a waiting record.
func (b *backlog) oldest() int64 {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	oldest := int64(query.Forever)
	for _, queue := range b.lines {
		for _, w := range queue {
			oldest = min(oldest, w.end)
		}
	}
	return oldest
}
