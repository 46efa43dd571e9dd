package store

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
)

// A position is a point in the order of arrival, and the API's resourceVersion. ClickHouse stamps each
// row with its own clock in nanoseconds while the insert runs, so replicas of the server need not agree
// on the time. An insert becomes visible some time after it was stamped; the current position is
// therefore not the clock, but the start of the oldest insert that is still running.

// clockSlack is how far the clocks of ClickHouse nodes may differ, or step back, without effect.
const clockSlack = 10 * time.Second

// idleSlack is the most that the position is behind the clock while no insert runs, in nanoseconds.
const idleSlack = int64(10 * time.Microsecond)

// ErrPositionGone means that what arrived after a position cannot be told.
var ErrPositionGone = errors.New("it is older than the retention, or not from this store")

// insertPrefix starts the query ID of every insert into this database, on shards too.
func (s *Store) insertPrefix() string {
	return "kube-audits:" + s.layout.database + ":insert:"
}

// Position returns a position up to which all records have arrived: none will appear at or before it.
func (s *Store) Position(ctx context.Context) (int64, error) {
	if err := s.flush(ctx); err != nil {
		return 0, err
	}
	position, _, err := s.readPosition(ctx)
	return position, err
}

// readPosition also returns the latest of the nodes' clocks.
func (s *Store) readPosition(ctx context.Context) (position, clock int64, err error) {
	if position, clock, sure := s.sole.position(); sure {
		return position, clock, s.health.Load().outage
	}
	defer s.sole.consult()(&position, &clock, &err)
	// The clock is read before the processes, so an insert that is missed here is stamped later.
	// The microsecond makes up for the precision of elapsed.
	sql := "SELECT toUnixTimestamp64Nano(now64(9)) AS clock, clock - toInt64(max(elapsed) * 1e9) - 1000 AS position" +
		" FROM system.processes WHERE startsWith(initial_query_id, " + literal(s.insertPrefix()) + ")"
	var mutex sync.Mutex
	err = s.run(ctx, call{
		operation: "position", lane: s.lanes.watch, timeout: 2 * silenceLimit, again: func() bool { return true },
		do: func(ctx context.Context, h *health) error {
			// Each node is asked directly, so that a replica that is away, and runs no insert, holds up nothing.
			st, nodes := statement{sql: sql}, h.nodes
			if s.layout.cluster == "" {
				nodes = []*node{s.pick(h)}
			}
			if h.shared {
				st.sql = "SELECT max(clock), min(position) FROM clusterAllReplicas('default', view(" + sql + "))"
			}
			position, clock = math.MaxInt64, 0
			return inParallel(nodes, func(n *node) error {
				return s.readOn(ctx, h, n, st, func(rows driver.Rows) error {
					var itsClock, itsPosition int64
					err := rows.Scan(&itsClock, &itsPosition)
					mutex.Lock()
					defer mutex.Unlock()
					position, clock = min(position, itsPosition), max(clock, itsClock)
					return err
				})
			})
		},
	})
	if errors.Is(err, ErrTimeout) {
		err = ErrUnavailable // No selector would make this statement faster.
	}
	return position, clock, err
}

// settle waits until the position has passed all that is stored now. Lists show what has arrived up
// to the position, so an insert is not done before those that started earlier are.
func (s *Store) settle(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, insertTimeout)
	defer cancel()
	position, clock, err := s.readPosition(ctx)
	// The stamps were made at least one round trip before the clock was read.
	if err != nil || position >= clock-idleSlack {
		return err
	}
	_, err = s.awaitPosition(ctx, clock)
	return err
}

func (s *Store) awaitPosition(ctx context.Context, target int64) (int64, error) {
	for wait := 2 * time.Millisecond; ; wait = min(2*wait, 25*time.Millisecond) {
		position, clock, err := s.readPosition(ctx)
		switch {
		case err != nil || position >= target:
			return position, err
		case target > clock+int64(clockSlack):
			return 0, ErrPositionGone
		}
		select {
		case <-ctx.Done():
			if errors.Is(ctx.Err(), context.Canceled) {
				return 0, ctx.Err()
			}
			return 0, ErrUnavailable // An insert is stuck.
		case <-time.After(wait):
		}
	}
}

// PositionFrom returns the current position, which is not before one that a client holds. It returns
// ErrPositionGone if the store cannot continue from that one.
func (s *Store) PositionFrom(ctx context.Context, held int64) (int64, error) {
	h := s.health.Load()
	if h.outage != nil {
		return 0, h.outage
	}
	if held < h.created.Add(-clockSlack).UnixNano() || held/int64(time.Microsecond) < s.OldestKept() {
		return 0, ErrPositionGone
	}
	ctx, cancel := context.WithTimeout(ctx, s.config.QueryTimeout)
	defer cancel()
	if err := s.flush(ctx); err != nil {
		return 0, err
	}
	return s.awaitPosition(ctx, held)
}

// arrivedBy selects the rows that had arrived at a position. Rows from the future, left by a clock that
// was set back or by a restore on another machine, must not stay hidden until it catches up.
// Nearly all rows pass, so identity spares ClickHouse a search of the index by_arrival.
func arrivedBy(position int64) string {
	return fmt.Sprintf("identity(minus_arrival >= %d OR minus_arrival < -toUnixTimestamp64Nano(now64(9)) - %d)", -position, clockSlack)
}
