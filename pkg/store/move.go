package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/klog/v2"
)

// Records of schema 1 are moved a day at a time, newest first, while queries read views over both tables.
// A step copies, then notes that it has, then waits for the statements that began before, and then drops.
// All of that is harmless to repeat, so any server can take over at any point, and several can at once.
const (
	// moveRows is how many rows a step takes from several days, if the days are small.
	moveRows    = 200_000
	moveTimeout = 12 * time.Hour
	moveRetry   = 5 * time.Second
	// codeSameQueryID means that another server is copying the same days.
	codeSameQueryID = 216
)

// keepMoving leaves the move to kube-audits migrate where the schema is left to it.
func (s *Store) keepMoving(ctx context.Context) {
	var refused bool
	wait.UntilWithContext(ctx, func(ctx context.Context) {
		if h := s.health.Load(); refused || s.config.ManualMigration || h.moved || h.outage != nil {
			return
		}
		if err := s.moveAll(ctx); err != nil && ctx.Err() == nil {
			refused = hasCode(err, codeAccessDenied)
			errorsMetric.WithLabelValues("migration", reason(classify(err))).Inc()
			klog.ErrorS(err, "Could not move records into the new schema. They can all be read meanwhile; kube-audits migrate moves them too", "retrying", !refused)
		}
	}, moveRetry)
}

// moveAll returns nil once the old table is empty.
func (s *Store) moveAll(ctx context.Context) error {
	for h := s.health.Load(); !h.moved; h = s.health.Load() {
		if h.outage != nil {
			return h.outage
		} else if s.layout.cluster != "" && len(h.nodes) < len(s.nodes) {
			return errors.New("every replica has to be up")
		}
		if err := s.moveStep(ctx, h); hasCode(err, codeSameQueryID) {
			time.Sleep(probeWhileUp)
		} else if err != nil {
			return err
		}
		if err := s.probe(ctx); !s.Available() {
			return err
		}
		if s.health.Load().moved {
			klog.InfoS("All records are in the new schema")
		}
	}
	return nil
}

func (s *Store) moveStep(ctx context.Context, h *health) error {
	ctx, cancel := context.WithTimeout(ctx, moveTimeout)
	defer cancel()
	defer context.AfterFunc(h.period, cancel)()
	nodes, old := s.owners(h), s.layout.table("events")
	// An older release may still be in an insert.
	if err := s.awaitEarlier(ctx, h); err != nil {
		return err
	}
	days, left := map[int64]uint64{}, uint64(0)
	for _, n := range nodes {
		err := n.query(ctx, fmt.Sprintf("SELECT intDiv(time_us, %d) AS day, count() FROM %s GROUP BY day", dayMicros, old), func(rows driver.Rows) error {
			var day int64
			var count uint64
			err := rows.Scan(&day, &count)
			days[day], left = days[day]+count, left+count
			return err
		})
		if err != nil {
			return err
		}
	}
	var since int64
	var rows uint64
	for i, day := range slices.Backward(slices.Sorted(maps.Keys(days))) {
		if rows > 0 && (rows+days[day] > moveRows || len(days)-i > daysPerInsert) {
			break
		}
		since, rows = day*dayMicros, rows+days[day]
	}
	if rows == 0 {
		return nil
	}

	if err := s.copySince(ctx, h, since); err != nil {
		return err
	}
	if err := inParallel(nodes, func(n *node) error { return n.addNotes(ctx, newMark(noteMoved, since)) }); err != nil {
		return err
	}
	if err := s.awaitEarlier(ctx, h); err != nil {
		return err
	}
	if err := inParallel(nodes, func(n *node) error {
		_, err := n.dropPartitions(ctx, old, fmt.Sprint("time_us >= ", since))
		return err
	}); err != nil {
		return err
	}
	klog.InfoS("Moved records into the new schema", "since", formatDay(since), "rows", rows, "left", left-rows)
	return nil
}

// copySince keeps each record's arrival, and with it every resourceVersion and continue token.
func (s *Store) copySince(ctx context.Context, h *health, since int64) error {
	sql := fmt.Sprintf("INSERT INTO %s (%s, minus_arrival, moved) SELECT %s, minus_arrival, 1 FROM %s WHERE time_us >= %d",
		s.layout.local(), insertedColumns, convertedColumns(), s.layout.table("events"), since)
	copyOn := func(n *node) error {
		// One thread and small blocks leave room for ingest and queries.
		settings := s.readSettings(h.shared)
		maps.Copy(settings, clickhouse.Settings{
			"insert_allow_materialized_columns": 1, "max_threads": 1, "max_block_size": 8192, "min_insert_block_size_bytes": 128 << 20,
			"max_memory_usage": 0,
		})
		if s.layout.replicated {
			maps.Copy(settings, quorumSettings)
		}
		return n.useWatched(ctx, func(ctx context.Context, c *connection) error {
			if err := s.verify(ctx, c, h); err != nil {
				return err
			}
			return c.Exec(clickhouse.Context(ctx, clickhouse.WithSettings(settings), clickhouse.WithQueryID(s.moveID())), sql)
		})
	}
	if !s.layout.replicated {
		return inParallel(s.owners(h), copyOn)
	}
	// Each replica copies, so that none depends on a fetch when the old rows go. Merges remove the copies.
	for _, n := range h.nodes {
		if err := copyOn(n); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) moveID() string {
	return "kube-audits:" + s.layout.database + ":move"
}

// awaitEarlier returns when no statement on the old table or the views is left that began before the call.
func (s *Store) awaitEarlier(ctx context.Context, h *health) error {
	start := time.Now()
	defer time.AfterFunc(time.Minute, func() {
		klog.InfoS("The move of records waits for older statements on the table events, which system.processes lists")
	}).Stop()
	return inParallel(s.owners(h), func(n *node) error {
		return wait.PollUntilContextCancel(ctx, 50*time.Millisecond, true, func(ctx context.Context) (bool, error) {
			var earlier uint64
			// The time is taken before ClickHouse takes its own, which errs towards waiting.
			sql := fmt.Sprintf("SELECT count() FROM system.processes WHERE elapsed >= %f AND query_id NOT IN (queryID(), %s) AND match(query, %s)",
				time.Since(start).Seconds(), literal(s.moveID()), literal(s.layout.database+"`?\\.`?(all_)?(events|moving_)"))
			err := n.query(ctx, sql, into(&earlier))
			return earlier == 0, err
		})
	})
}

// owners returns the nodes that have tables of their own. Without a cluster, all addresses lead to the same.
func (s *Store) owners(h *health) []*node {
	if s.layout.cluster == "" {
		return h.nodes[:1]
	}
	return h.nodes
}
