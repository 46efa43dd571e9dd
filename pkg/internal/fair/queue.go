// Package fair shares out work that cannot be interrupted among those who ask for it.
package fair

import (
	"context"
	"slices"
	"sync"
)

// Caller is who has a share.
type Caller struct {
	user, job string
}

// User returns the caller for an authenticated name.
func User(name string) Caller { return Caller{user: name} }

// Server returns the caller for one of the server's own jobs.
func Server(job string) Caller { return Caller{job: job} }

// Job returns "" for a user.
func (c Caller) Job() string { return c.job }

// Queue runs so many calls at once, and gives a free seat to the caller who holds the fewest. A statement can keep
// its seat for half a minute, so as many seats again are kept for users who hold none, and each of the server's own
// jobs can always have one.
type Queue struct {
	width int

	mutex   sync.Mutex
	seats   int
	held    map[Caller]int
	waiting []*waiter
}

type waiter struct {
	caller Caller
	seated chan struct{}
}

// NewQueue returns one in which a caller can hold up to width seats.
func NewQueue(width int) *Queue {
	return &Queue{width: width, held: map[Caller]int{}}
}

// Enter waits for a seat, and returns what gives it up.
func (q *Queue) Enter(ctx context.Context, caller Caller) (leave func(), err error) {
	w := &waiter{caller: caller, seated: make(chan struct{})}
	q.change(func() { q.waiting = append(q.waiting, w) })
	leave = func() {
		q.change(func() {
			if i := slices.Index(q.waiting, w); i >= 0 {
				q.waiting = slices.Delete(q.waiting, i, i+1)
				return
			}
			q.seats--
			if q.held[caller]--; q.held[caller] == 0 {
				delete(q.held, caller)
			}
		})
	}
	select {
	case <-w.seated:
		return leave, nil
	case <-ctx.Done():
		leave()
		return nil, ctx.Err()
	}
}

// change calls f, and then seats whoever can be seated.
func (q *Queue) change(f func()) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	for f(); ; {
		next := -1
		for i, w := range q.waiting {
			if q.hasSeatFor(w.caller) && (next < 0 || q.held[w.caller] < q.held[q.waiting[next].caller]) {
				next = i
			}
		}
		if next < 0 {
			return
		}
		w := q.waiting[next]
		q.waiting = slices.Delete(q.waiting, next, next+1)
		q.seats++
		q.held[w.caller]++
		close(w.seated)
	}
}

func (q *Queue) hasSeatFor(c Caller) bool {
	return q.seats < q.width || q.held[c] == 0 && (q.seats < 2*q.width || c.job != "")
}
