package store

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
)

const (
	// queueTimeout is how long a call waits for its lane before it gets ErrBusy. With DefaultQueryTimeout
	// it stays under the minute that kube-apiserver gives a request.
	queueTimeout = 25 * time.Second
	attempts     = 3
)

// lane admits a fixed number of statements at once, first come first served.
type lane chan struct{}

// lanes keep kinds of work from starving each other: however many scans wait, there is room for an
// insert, for the watchers' poll and for a first page.
type lanes struct {
	write, watch, quick, scan lane
}

// newLanes is told whether ClickHouse runs on these same cores. More first pages at once would then finish no
// sooner, and only take the time of the other lanes.
func newLanes(cores int, local bool) lanes {
	quick := 2 * cores
	if local {
		quick = max(2, cores)
	}
	return lanes{
		write: make(lane, 4),
		watch: make(lane, 4),
		quick: make(lane, min(quick, 16)),
		scan:  make(lane, max(2, min(cores, 4))),
	}
}

// call is some work for ClickHouse.
type call struct {
	operation string
	lane      lane
	timeout   time.Duration
	// do is given the health that it runs in, and a context that ends with the caller's, after the timeout,
	// or when that health does.
	do func(context.Context, *health) error
	// again, unless it is nil, reports whether do may be repeated after a fault of a node.
	again func() bool
}

// run is the one door to the records. It returns only our own errors, and those of the caller's context.
func (s *Store) run(ctx context.Context, c call) (err error) {
	defer func(start time.Time) { observe(c.operation, start, err) }(time.Now())
	if outage := s.health.Load().outage; outage != nil {
		return outage
	}
	select {
	case c.lane <- struct{}{}:
		defer func() { <-c.lane }()
	case <-ctx.Done():
		return s.publicError(ctx, c.operation, ctx.Err())
	case <-time.After(queueTimeout):
		return ErrBusy
	}
	// The driver turns the deadline into max_execution_time, which holds even if this process dies.
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	for attempt := 1; ; attempt++ {
		err = s.attempt(ctx, c)
		if !errors.Is(err, ErrUnavailable) || attempt == attempts || c.again == nil || !c.again() {
			return err
		}
		s.turn.Add(1)
	}
}

func (s *Store) attempt(ctx context.Context, c call) error {
	h := s.health.Load()
	if h.outage != nil {
		return h.outage
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(h.period, func() { cancel(ErrUnavailable) })()
	if err := c.do(ctx, h); err != nil {
		return s.publicError(ctx, c.operation, err)
	}
	return nil
}

// pick returns the node to ask. It stays the same until one fails, unless the DSN asks to spread the load.
func (s *Store) pick(h *health) *node {
	if s.connector.options.ConnOpenStrategy != clickhouse.ConnOpenInOrder {
		s.turn.Add(1)
	}
	return h.nodes[s.turn.Load()%uint64(len(h.nodes))]
}

// statement is a SELECT, and how to run it.
type statement struct {
	operation string
	lane      lane
	sql       string
	settings  clickhouse.Settings
}

func (s *Store) readSettings(shared bool) clickhouse.Settings {
	settings := clickhouse.Settings{"max_memory_usage": s.config.QueryMemory}
	if s.layout.replicated || shared {
		// A replica that is behind refuses, and the next attempt must be free to ask another.
		settings["select_sequential_consistency"], settings["load_balancing"] = 1, "round_robin"
	}
	return settings
}

// read calls scan for each row of the answer. Until the first, a fault makes it ask again on another connection.
func (s *Store) read(ctx context.Context, st statement, scan func(driver.Rows) error) error {
	if err := s.flush(ctx); err != nil {
		return err
	}
	started := false
	return s.run(ctx, call{
		operation: st.operation, lane: st.lane, timeout: s.config.QueryTimeout, again: func() bool { return !started },
		do: func(ctx context.Context, h *health) error {
			return s.readOn(ctx, h, s.pick(h), st, func(rows driver.Rows) error {
				started = true
				return scan(rows)
			})
		},
	})
}

func (s *Store) readOn(ctx context.Context, h *health, n *node, st statement, scan func(driver.Rows) error) error {
	settings := s.readSettings(h.shared)
	maps.Copy(settings, st.settings)
	return n.useWatched(ctx, func(ctx context.Context, c *connection) error {
		if err := s.verify(ctx, c, h); err != nil {
			return err
		}
		return c.query(clickhouse.Context(ctx, clickhouse.WithSettings(settings)), st.sql, scan)
	})
}

// readRow reads the one row of an aggregate.
func (s *Store) readRow(ctx context.Context, st statement, targets ...any) error {
	return s.read(ctx, st, into(targets...))
}
