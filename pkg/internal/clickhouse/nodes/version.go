package nodes

import (
	"context"
	"crypto/rand"
	"errors"
	"math"
	"sync"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/internal/fair"
)

// A version is a point in the order of arrival, and the API's resourceVersion. ClickHouse stamps each
// row with its own clock in nanoseconds while the insert runs, so replicas of the server need not agree
// on the time. An insert becomes visible some time after it was stamped; the current version is
// therefore not the clock, but the start of the oldest insert that is still running.

// InsertTimeout limits one insert, and so how long the version can stand still.
const InsertTimeout = 15 * time.Second

// idleSlack is the most that the version is behind the clock while no insert runs, in nanoseconds.
const idleSlack = int64(10 * time.Microsecond)

// insertPrefix starts the query ID of every insert into this database, on shards too.
func (s *Set) insertPrefix() string {
	return "kube-audits:" + s.Layout.Database + ":insert:"
}

// InsertID returns a query ID that makes a statement count as an insert.
func (s *Set) InsertID() string {
	return s.insertPrefix() + rand.Text()
}

// Version returns one up to which all records have arrived: none will appear at or before it. It also returns
// the latest of the nodes' clocks.
func (s *Set) Version(ctx context.Context) (version, clock int64, err error) {
	// The clock is read before the processes, so an insert that is missed here is stamped later.
	// The microsecond makes up for the precision of elapsed.
	sql := "SELECT toUnixTimestamp64Nano(now64(9)) AS clock, clock - toInt64(max(elapsed) * 1e9) - 1000 AS position" +
		" FROM system.processes WHERE startsWith(initial_query_id, " + sqltext.Quote(s.insertPrefix()) + ")"
	var mutex sync.Mutex
	err = s.Run(ctx, Call{
		Work: Work{Operation: "position", Queue: s.Queues.Write, Caller: fair.Server("versions")}, Timeout: 2 * conn.SilenceLimit, Again: func() bool { return true },
		Do: func(ctx context.Context, h *Health) error {
			// Each node is asked directly, so that a replica that is away, and runs no insert, holds up nothing.
			st, nodes := Statement{SQL: sql}, h.Nodes
			if s.Layout.Cluster == "" {
				nodes = []*conn.Node{s.Pick(h)}
			}
			if cluster := h.peers.cluster; cluster != "" {
				st.SQL = "SELECT max(clock), min(position) FROM clusterAllReplicas(" + sqltext.Quote(cluster) + ", view(" + sql + "))"
			}
			version, clock = math.MaxInt64, 0
			return conn.InParallel(nodes, func(n *conn.Node) error {
				return s.readOn(ctx, h, n, st, func(rows driver.Rows) error {
					var itsClock, itsVersion int64
					err := rows.Scan(&itsClock, &itsVersion)
					mutex.Lock()
					defer mutex.Unlock()
					version, clock = min(version, itsVersion), max(clock, itsClock)
					return err
				})
			})
		},
	})
	if errors.Is(err, conn.ErrTimeout) {
		err = conn.ErrUnavailable // No selector would make this statement faster.
	}
	return version, clock, err
}

// Settle waits until the version has passed all that is stored now. Lists show what has arrived up
// to the version, so an insert is not done before those that started earlier are.
func (s *Set) Settle(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, InsertTimeout)
	defer cancel()
	version, clock, err := s.Version(ctx)
	// The stamps were made at least one round trip before the clock was read.
	if err != nil || version >= clock-idleSlack {
		return err
	}
	_, err = AwaitVersion(ctx, s.Version, clock)
	return err
}

// AwaitVersion asks for the current version until it has reached the target.
func AwaitVersion(ctx context.Context, current func(context.Context) (version, clock int64, err error), target int64) (int64, error) {
	for wait := 2 * time.Millisecond; ; wait = min(2*wait, 25*time.Millisecond) {
		version, clock, err := current(ctx)
		switch {
		case err != nil || version >= target:
			return version, err
		case target > clock+int64(schema.ClockSlack):
			return 0, conn.ErrVersionGone
		}
		select {
		case <-ctx.Done():
			if errors.Is(ctx.Err(), context.Canceled) {
				return 0, ctx.Err()
			}
			return 0, conn.ErrUnavailable // An insert is stuck.
		case <-time.After(wait):
		}
	}
}
