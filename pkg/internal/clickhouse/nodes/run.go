package nodes

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/fair"
)

const (
	// QueueTimeout is how long a call waits for its turn before it gets ErrBusy. With the default limit on a query
	// it stays under the minute that kube-apiserver gives a request.
	QueueTimeout = 25 * time.Second
	attempts     = 3
)

// Queues keep kinds of work from starving each other: however many scans wait, there is room for an
// insert, for followers and for a first page. Within each, callers get fair shares.
type Queues struct {
	Write, Follow, Quick, Scan *fair.Queue
}

// newQueues is told whether ClickHouse runs on these same cores. More first pages at once would then finish no
// sooner, and only take the time of the other queues.
func newQueues(cores int, local bool) Queues {
	quick := 2 * cores
	if local {
		quick = max(2, cores)
	}
	return Queues{Write: fair.NewQueue(4), Follow: fair.NewQueue(2), Quick: fair.NewQueue(min(quick, 16)), Scan: fair.NewQueue(max(2, min(cores, 4)))}
}

// Work says what a call is, and who waits where for it.
type Work struct {
	// Operation is a label of the metrics.
	Operation string
	Queue     *fair.Queue
	Caller    fair.Caller
}

// Call is some work for ClickHouse.
type Call struct {
	Work
	Timeout time.Duration
	// Do is given the health that it runs in, and a context that ends with the caller's, after the timeout,
	// or when that health does.
	Do func(context.Context, *Health) error
	// Again, unless it is nil, reports whether Do may be repeated after a fault of a node.
	Again func() bool
}

// Run is the one door to the records. It returns only our own errors, and those of the caller's context.
func (s *Set) Run(ctx context.Context, c Call) (err error) {
	defer func(start time.Time) { conn.Observe(c.Operation, start, err) }(time.Now())
	if outage := s.Health().Outage; outage != nil {
		return outage
	}
	waiting, cancel := context.WithTimeout(ctx, QueueTimeout)
	leave, err := c.Queue.Enter(waiting, c.Caller)
	if cancel(); err != nil && ctx.Err() == nil {
		return conn.ErrBusy
	} else if err != nil {
		return conn.PublicError(ctx, c.Operation, err)
	}
	defer leave()
	// The driver turns the deadline into max_execution_time, which holds even if this process dies.
	ctx, cancel = context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	for attempt := 1; ; attempt++ {
		err = s.attempt(ctx, c)
		if !errors.Is(err, conn.ErrUnavailable) || attempt == attempts || c.Again == nil || !c.Again() {
			return err
		}
		s.turn.Add(1)
	}
}

func (s *Set) attempt(ctx context.Context, c Call) error {
	h := s.Health()
	if h.Outage != nil {
		return h.Outage
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(h.Period, func() { cancel(conn.ErrUnavailable) })()
	if err := c.Do(ctx, h); err != nil {
		return conn.PublicError(ctx, c.Operation, err)
	}
	return nil
}

// Pick returns the node to ask. It stays the same until one fails, unless the DSN asks to spread the load.
func (s *Set) Pick(h *Health) *conn.Node {
	if s.connector.SpreadsLoad() {
		s.turn.Add(1)
	}
	return h.Nodes[s.turn.Load()%uint64(len(h.Nodes))]
}

// Statement is a SELECT, and how to run it.
type Statement struct {
	Work
	SQL      string
	Settings clickhouse.Settings
}

// QueryTimeout limits one statement, once it has its turn.
func (s *Set) QueryTimeout() time.Duration {
	return s.config.QueryTimeout
}

// ReadSettings returns those of every SELECT.
func (s *Set) ReadSettings(h *Health) clickhouse.Settings {
	settings := clickhouse.Settings{"max_memory_usage": s.config.QueryMemory}
	if s.Replicated(h) || h.peers.cloud {
		// A replica that is behind refuses, and the next attempt must be free to ask another.
		settings["select_sequential_consistency"], settings["load_balancing"] = 1, "round_robin"
	}
	if !h.Moved {
		// The views name a table twice, and must see it in one state.
		settings["enable_shared_storage_snapshot_in_query"] = 1
	}
	return settings
}

// Read calls scan for each row of the answer. Until the first, a fault makes it ask again on another connection.
func (s *Set) Read(ctx context.Context, st Statement, scan func(driver.Rows) error) error {
	if job := st.Caller.Job(); job != "" {
		st.SQL += " -- for " + job // This shows in system.processes.
	}
	started := false
	return s.Run(ctx, Call{
		Work: st.Work, Timeout: s.config.QueryTimeout, Again: func() bool { return !started },
		Do: func(ctx context.Context, h *Health) error {
			return s.readOn(ctx, h, s.Pick(h), st, func(rows driver.Rows) error {
				started = true
				return scan(rows)
			})
		},
	})
}

func (s *Set) readOn(ctx context.Context, h *Health, n *conn.Node, st Statement, scan func(driver.Rows) error) error {
	settings := s.ReadSettings(h)
	maps.Copy(settings, st.Settings)
	return n.UseWatched(ctx, func(ctx context.Context, c *conn.Connection) error {
		if err := s.Verify(ctx, c, h); err != nil {
			return err
		}
		return c.Query(clickhouse.Context(ctx, clickhouse.WithSettings(settings)), st.SQL, scan)
	})
}
