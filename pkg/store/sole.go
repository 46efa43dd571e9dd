package store

import (
	"sync"
	"time"
)

// soleWriter knows the position without asking ClickHouse, since it sees every insert and has the same clock.
// A nil one knows nothing.
type soleWriter struct {
	mutex sync.Mutex
	// running has the start of each insert, and lastEnd is when one last ended, in Unix nanoseconds.
	running map[*int64]struct{}
	lastEnd int64
	// An insert that failed may still be running in ClickHouse. There is doubt until ClickHouse was seen idle
	// after the last failure.
	failures, cleared int
}

// begin returns what to call with the insert's outcome.
func (w *soleWriter) begin() func(*error) {
	if w == nil {
		return func(*error) {}
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	start := time.Now().UnixNano()
	w.running[&start] = struct{}{}
	return func(err *error) {
		w.mutex.Lock()
		defer w.mutex.Unlock()
		delete(w.running, &start)
		if w.lastEnd = max(w.lastEnd, time.Now().UnixNano()); *err != nil {
			w.failures++
		}
	}
}

func (w *soleWriter) position() (position, clock int64, sure bool) {
	if w == nil {
		return 0, 0, false
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	clock = time.Now().UnixNano()
	position = clock
	for start := range w.running {
		position = min(position, *start)
	}
	return position, clock, w.cleared == w.failures
}

// consult returns what to call with ClickHouse's own answer.
func (w *soleWriter) consult() func(position, clock *int64, err *error) {
	if w == nil {
		return func(*int64, *int64, *error) {}
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	failures := w.failures
	return func(position, clock *int64, err *error) {
		w.mutex.Lock()
		defer w.mutex.Unlock()
		if *err == nil && *position >= *clock-idleSlack {
			w.cleared, w.lastEnd = max(w.cleared, failures), max(w.lastEnd, *clock)
		}
	}
}

// quietSince reports whether it is certain that nothing has arrived after a position.
func (w *soleWriter) quietSince(position int64) bool {
	if w == nil {
		return false
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	return w.cleared == w.failures && len(w.running) == 0 && w.lastEnd <= position
}
