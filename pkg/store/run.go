package store

import (
	"cmp"
	"context"
	"maps"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
)

// queueTimeout is how long a call waits for its lane before it gets ErrBusy. With DefaultQueryTimeout
// it stays under the minute that kube-apiserver gives a request.
const queueTimeout = 25 * time.Second

// lane admits a fixed number of statements at once, first come first served.
type lane chan struct{}

// lanes keep kinds of work from starving each other: however many scans wait, there is room for an
// insert, for the watchers' poll and for a first page.
type lanes struct {
	write, watch, quick, scan lane
}

func newLanes(cores int) lanes {
	return lanes{
		write: make(lane, 4),
		watch: make(lane, 4),
		quick: make(lane, min(2*cores, 16)),
		scan:  make(lane, max(2, min(cores, 4))),
	}
}

func (l *lanes) capacity() int {
	return cap(l.write) + cap(l.watch) + cap(l.quick) + cap(l.scan)
}

// readSettings make reads exact, whatever the user's profile says.
var readSettings = clickhouse.Settings{
	"skip_unavailable_shards":   0,
	"timeout_overflow_mode":     "throw",
	"read_overflow_mode":        "throw",
	"result_overflow_mode":      "throw",
	"group_by_overflow_mode":    "throw",
	"use_query_cache":           0,
	"use_query_condition_cache": 0,
	"max_query_size":            16 << 20,
	// Copies of a record are equal in all that is searched, and are in one partition.
	"use_skip_indexes_if_final":                   1,
	"use_skip_indexes_if_final_exact_mode":        0,
	"do_not_merge_across_partitions_select_final": 1,
}

// run calls f in a lane, with a context that ends with the caller's, after the timeout, or at an outage.
// The driver then cancels the statement in ClickHouse.
func (s *Store) run(ctx context.Context, operation string, l lane, timeout time.Duration, f func(context.Context) error) (err error) {
	defer func(start time.Time) { observe(operation, start, err) }(time.Now())
	h := s.health.Load()
	if h == nil {
		return ErrUnavailable
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(h.period, func() { cancel(ErrUnavailable) })()

	select {
	case l <- struct{}{}:
		defer func() { <-l }()
	case <-ctx.Done():
		return s.publicError(ctx, operation, ctx.Err())
	case <-time.After(queueTimeout):
		return ErrBusy
	}
	// The driver turns the deadline into max_execution_time, which holds even if this process dies.
	ctx, cancelTimeout := context.WithTimeout(ctx, timeout)
	defer cancelTimeout()
	if err := f(ctx); err != nil {
		return s.publicError(ctx, operation, err)
	}
	return nil
}

// statement is a SELECT, and how to run it.
type statement struct {
	operation string
	lane      lane
	sql       string
	settings  clickhouse.Settings
}

// read calls scan for each row of the answer.
func (s *Store) read(ctx context.Context, st statement, scan func(driver.Rows) error) error {
	settings := maps.Clone(readSettings)
	settings["max_memory_usage"] = s.config.QueryMemory
	if s.layout.replicated {
		settings["select_sequential_consistency"] = 1
	}
	maps.Copy(settings, st.settings)
	return s.run(ctx, st.operation, st.lane, s.config.QueryTimeout, func(ctx context.Context) error {
		rows, err := s.conn.Query(clickhouse.Context(ctx, clickhouse.WithSettings(settings)), st.sql)
		if err != nil {
			return err
		}
		for err == nil && rows.Next() {
			err = scan(rows)
		}
		// A cancelled query must never pass for a short answer.
		return cmp.Or(err, rows.Close(), rows.Err(), ctx.Err())
	})
}

// readRow reads the one row of an aggregate.
func (s *Store) readRow(ctx context.Context, st statement, into ...any) error {
	return s.read(ctx, st, func(rows driver.Rows) error { return rows.Scan(into...) })
}
