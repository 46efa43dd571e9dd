// Package move brings the records of schema 1 into the current table.
package move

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

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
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

// Run moves in the background, until the context ends.
func Run(ctx context.Context, s *nodes.Set) {
	var refused bool
	wait.UntilWithContext(ctx, func(ctx context.Context) {
		if h := s.Health(); refused || h.Moved || h.Outage != nil {
			return
		}
		if err := All(ctx, s); err != nil && ctx.Err() == nil {
			refused = conn.HasCode(err, conn.CodeAccessDenied)
			conn.CountError("migration", conn.Classify(err))
			klog.ErrorS(err, "Could not move records into the new schema. They can all be read meanwhile; kube-audits migrate moves them too", "retrying", !refused)
		}
	}, moveRetry)
}

// All returns nil once the old table is empty.
func All(ctx context.Context, s *nodes.Set) error {
	for h := s.Health(); !h.Moved; h = s.Health() {
		if h.Outage != nil {
			return h.Outage
		} else if !s.AllUp(h) {
			return errors.New("every replica has to be up")
		}
		if err := step(ctx, s, h); conn.HasCode(err, codeSameQueryID) {
			time.Sleep(time.Second)
		} else if err != nil {
			return err
		}
		if err := s.Probe(ctx); !s.Available() {
			return err
		}
		if s.Health().Moved {
			klog.InfoS("All records are in the new schema")
		}
	}
	return nil
}

func step(ctx context.Context, s *nodes.Set, h *nodes.Health) error {
	ctx, cancel := context.WithTimeout(ctx, moveTimeout)
	defer cancel()
	defer context.AfterFunc(h.Period, cancel)()
	owners, old := s.Owners(h), s.Layout.Table("events")
	// An older release may still be in an insert.
	if err := awaitEarlier(ctx, s, h); err != nil {
		return err
	}
	days, left := map[int64]uint64{}, uint64(0)
	for _, n := range owners {
		err := n.Query(ctx, fmt.Sprintf("SELECT intDiv(time_us, %d) AS day, count() FROM %s GROUP BY day", schema.Day, old), func(rows driver.Rows) error {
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
		if rows > 0 && (rows+days[day] > moveRows || len(days)-i > schema.DaysPerInsert) {
			break
		}
		since, rows = day*schema.Day, rows+days[day]
	}
	if rows == 0 {
		return nil
	}

	if err := copySince(ctx, s, h, since); err != nil {
		return err
	}
	if err := s.AddMark(ctx, nodes.MarkMoved, since, owners...); err != nil {
		return err
	}
	if err := awaitEarlier(ctx, s, h); err != nil {
		return err
	}
	if err := conn.InParallel(owners, func(n *conn.Node) error {
		_, err := n.DropPartitions(ctx, old, fmt.Sprint("time_us >= ", since))
		return err
	}); err != nil {
		return err
	}
	klog.InfoS("Moved records into the new schema", "since", schema.FormatDay(since), "rows", rows, "left", left-rows)
	return nil
}

// copySince keeps each record's arrival, and with it every resourceVersion and continue token.
func copySince(ctx context.Context, s *nodes.Set, h *nodes.Health, since int64) error {
	sql := schema.CopyOldRecords(s.Layout, since)
	copyOn := func(n *conn.Node) error {
		// One thread and small blocks leave room for ingest and queries.
		settings := s.ReadSettings(h)
		maps.Copy(settings, clickhouse.Settings{
			"insert_allow_materialized_columns": 1, "max_threads": 1, "max_block_size": 8192, "min_insert_block_size_bytes": 128 << 20,
			"max_memory_usage": 0,
		})
		if s.Layout.Replicated {
			maps.Copy(settings, nodes.QuorumSettings)
		}
		return n.UseWatched(ctx, func(ctx context.Context, c *conn.Connection) error {
			if err := s.Verify(ctx, c, h); err != nil {
				return err
			}
			return c.Exec(clickhouse.Context(ctx, clickhouse.WithSettings(settings), clickhouse.WithQueryID(moveID(s))), sql)
		})
	}
	if !s.Layout.Replicated {
		return conn.InParallel(s.Owners(h), copyOn)
	}
	// Each replica copies, so that none depends on a fetch when the old rows go. Merges remove the copies.
	for _, n := range h.Nodes {
		if err := copyOn(n); err != nil {
			return err
		}
	}
	return nil
}

func moveID(s *nodes.Set) string {
	return "kube-audits:" + s.Layout.Database + ":move"
}

// awaitEarlier returns when no statement on the old table or the views is left that began before the call.
func awaitEarlier(ctx context.Context, s *nodes.Set, h *nodes.Health) error {
	start := time.Now()
	defer time.AfterFunc(time.Minute, func() {
		klog.InfoS("The move of records waits for older statements on the table events, which system.processes lists")
	}).Stop()
	return conn.InParallel(s.Owners(h), func(n *conn.Node) error {
		return wait.PollUntilContextCancel(ctx, 50*time.Millisecond, true, func(ctx context.Context) (bool, error) {
			var earlier uint64
			// The time is taken before ClickHouse takes its own, which errs towards waiting.
			sql := fmt.Sprintf("SELECT count() FROM system.processes WHERE elapsed >= %f AND query_id NOT IN (queryID(), %s) AND match(query, %s)",
				time.Since(start).Seconds(), sqltext.Quote(moveID(s)), sqltext.Quote(s.Layout.Database+"`?\\.`?(all_)?(events|moving_)"))
			err := n.Query(ctx, sql, conn.Into(&earlier))
			return earlier == 0, err
		})
	})
}
