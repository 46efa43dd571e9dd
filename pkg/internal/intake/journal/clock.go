package journal

import (
	"cmp"
	"context"
	"sync"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
)

// clock gives out arrivals, and knows the version: up to which all records have arrived.
type clock struct {
	mutex sync.Mutex
	// last is the latest time that was given out, in Unix nanoseconds.
	last int64
	// held, unless it is 0, is the version while a write is under way.
	held int64
	// failed, unless it is 0, is when that write failed. ClickHouse may still be running it.
	failed int64
}

func (c *clock) read() (version, now, failed int64) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.last = max(c.last, time.Now().UnixNano())
	return cmp.Or(c.held, c.last), c.last, c.failed
}

// hold stops the version, and returns the first of so many arrivals after it.
func (c *clock) hold(count int) int64 {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.held = max(c.last, time.Now().UnixNano())
	c.last = c.held + int64(count)
	return c.held + 1
}

func (c *clock) release() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.held = 0
}

func (c *clock) fail() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.failed = time.Now().UnixNano()
}

// resume lets the version go on after a failure, unless another caller has done so.
func (c *clock) resume(failed int64, before func(version int64)) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.failed == failed {
		before(c.last)
		c.held, c.failed = 0, 0
	}
}

// Version asks ClickHouse only after a failed insert, of which anything may yet be stored. Followers read
// that from the store.
func (w *Writer) Version(ctx context.Context) (version, now int64, err error) {
	if _, _, failed := w.clock.read(); failed != 0 {
		ended, _, err := w.Nodes.Version(ctx)
		if err != nil {
			return 0, 0, err
		} else if ended >= failed {
			w.clock.resume(failed, w.Feed.Skip)
		}
	}
	version, now, _ = w.clock.read()
	return version, now, w.Nodes.Health().Outage
}

// settle waits until no failed insert can be running.
func (w *Writer) settle(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, nodes.InsertTimeout)
	defer cancel()
	_, now, _ := w.clock.read()
	_, err := nodes.AwaitVersion(ctx, w.Version, now)
	return err
}
