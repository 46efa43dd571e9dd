package store

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/query"
)

const (
	retentionInterval = time.Minute
	retentionRetry    = 10 * time.Second
	retentionTimeout  = 10 * time.Minute
)

// OldestKept returns the time, in Unix microseconds, before which records are past the retention.
func (s *Store) OldestKept() int64 {
	return ago(s.config.Retention)
}

func ago(age time.Duration) int64 {
	if age == 0 {
		return 0
	}
	return time.Now().Add(-age).UnixMicro()
}

// Dropped returns a warning if the query reaches back to records that are gone, and else "".
func (s *Store) Dropped(q *query.Query) string {
	marks := s.health.Load().notes
	var gone []string
	all, routine := marks.mark(noteDropped), marks.mark(noteDroppedRoutine)
	if q.Since < all {
		gone = append(gone, "retention has dropped records from before "+formatDay(all))
	}
	if q.Since < routine && routine > all && !slices.ContainsFunc(q.Where, onlyNotable) {
		gone = append(gone, "retention has dropped routine records (reads and heartbeats of system: users) from before "+formatDay(routine))
	}
	if lost := marks.of(noteLost); len(lost) > 0 {
		if at := slices.MaxFunc(lost, func(a, b note) int { return cmp.Compare(a.at, b.at) }).at * 1e6; q.Since < at {
			gone = append(gone, "ClickHouse lost records that it had stored by "+formatDay(at))
		}
	}
	if len(gone) == 0 {
		return ""
	}
	return "the answer may be incomplete: " + strings.Join(gone, ", and ") + " (UTC)"
}

func formatDay(micros int64) string {
	return time.UnixMicro(micros).UTC().Format(time.DateOnly)
}

// enforceRetention drops partitions itself rather than through a TTL, so the retention is no part of
// the schema and a change rewrites nothing.
func (s *Store) enforceRetention(ctx context.Context) {
	for {
		wait := retentionRetry
		if h := s.health.Load(); h.outage == nil {
			if err := s.dropExpired(ctx, h); err == nil {
				wait = retentionInterval
			} else if ctx.Err() == nil {
				errorsMetric.WithLabelValues("retention", reason(ErrFailed)).Inc()
				klog.ErrorS(err, "Could not drop the records that are past the retention")
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

// horizon asks to drop the days before a time, or only their routine records.
type horizon struct {
	flag        string
	before      int64
	routineOnly bool
}

func (s *Store) dropExpired(ctx context.Context, h *health) error {
	ctx, cancel := context.WithTimeout(ctx, retentionTimeout)
	defer cancel()
	for _, z := range []horizon{{"retention", s.OldestKept(), false}, {"routine-retention", ago(s.config.RoutineRetention), true}} {
		if err := s.dropBefore(ctx, h, z); err != nil {
			return err
		}
	}
	// The old table does not keep routine records apart, and while both have a day its size is misleading.
	if s.config.RetentionSize == 0 || !h.moved {
		return nil
	}
	horizons, err := s.oversize(ctx, h)
	for _, z := range horizons {
		if err := s.dropBefore(ctx, h, z); err != nil {
			return err
		}
	}
	return err
}

// oversize returns what has to go for the rest to fit. The current day never does.
func (s *Store) oversize(ctx context.Context, h *health) ([]horizon, error) {
	parts := "system.parts"
	if s.layout.cluster != "" {
		parts = "cluster('" + s.layout.cluster + "', system.parts)"
	}
	// A partition's ID is its day and its class, as in 20458-1.
	sql := fmt.Sprintf("SELECT toInt64(splitByChar('-', partition_id)[1]) AS day, toBool(endsWith(partition_id, '-1')) AS routine, toInt64(sum(bytes_on_disk))"+
		" FROM %s WHERE active AND database = %s AND table = 'records' GROUP BY day, routine ORDER BY routine DESC, day", parts, literal(s.layout.database))
	type partition struct {
		day, bytes int64
		routine    bool
	}
	var all []partition
	excess := -s.config.RetentionSize
	err := h.nodes[0].query(ctx, sql, func(rows driver.Rows) error {
		var p partition
		err := rows.Scan(&p.day, &p.routine, &p.bytes)
		all, excess = append(all, p), excess+p.bytes
		return err
	})
	if err != nil {
		return nil, err
	}
	before := map[bool]int64{}
	for _, p := range all {
		if end := (p.day + 1) * dayMicros; excess > 0 && end <= time.Now().UnixMicro() {
			before[p.routine], excess = end, excess-p.bytes
		}
	}
	if excess > 0 {
		klog.InfoS("The records of the current day alone are larger than --retention-size, and are kept", "excessBytes", excess)
	}
	return []horizon{{"retention-size", before[true], true}, {"retention-size", before[false], false}}, nil
}

// dropBefore notes how far it goes before it drops anything, so that no answer lacks both the records and the warning.
func (s *Store) dropBefore(ctx context.Context, h *health, z horizon) error {
	if z.before == 0 {
		return nil
	}
	where, kind, tables := fmt.Sprint("time_us < ", z.before/dayMicros*dayMicros), noteDropped, []string{"records", "events"}
	if z.routineOnly {
		where, kind, tables = where+" AND routine = 1", noteDroppedRoutine, tables[:1]
	}
	var newest int64
	for _, table := range tables {
		var last int64
		if err := h.nodes[0].query(ctx, "SELECT max(time_us) FROM "+s.layout.whole(table)+" WHERE "+where, into(&last)); err != nil {
			return err
		}
		newest = max(newest, last)
	}
	if newest == 0 {
		return nil
	}
	end := (newest/dayMicros + 1) * dayMicros
	if end > h.notes.mark(kind) {
		if err := inParallel(s.owners(h), func(n *node) error { return n.addNotes(ctx, newMark(kind, end)) }); err != nil {
			return err
		}
		if err := s.probe(ctx); !s.Available() {
			return err
		}
		if s.sole == nil {
			time.Sleep(noticeTime)
		}
	}
	return inParallel(s.owners(h), func(n *node) error {
		for _, table := range tables {
			dropped, err := n.dropPartitions(ctx, s.layout.table(table), fmt.Sprint(where, " AND time_us < ", end))
			if dropped > 0 {
				droppedMetric.WithLabelValues(z.flag).Add(float64(dropped))
				klog.InfoS("Dropped records", "flag", "--"+z.flag, "before", formatDay(end), "routineOnly", z.routineOnly, "partitions", dropped)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// dropPartitions drops each partition that has a row for which the condition holds, and returns how many.
func (n *node) dropPartitions(ctx context.Context, table, condition string) (int, error) {
	var partitions []string
	if err := n.query(ctx, "SELECT groupUniqArray(_partition_id) FROM "+table+" WHERE "+condition, into(&partitions)); err != nil {
		return 0, err
	}
	for i, partition := range partitions {
		dropping, cancel := context.WithTimeout(ctx, schemaTimeout)
		err := n.exec(clickhouse.Context(dropping, clickhouse.WithSettings(clickhouse.Settings{"max_partition_size_to_drop": 0})),
			"ALTER TABLE "+table+" DROP PARTITION ID "+literal(partition))
		if cancel(); err != nil {
			return i, err
		}
	}
	return len(partitions), nil
}
