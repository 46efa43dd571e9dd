package write

import (
	"context"
	"fmt"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
	"k8s.io/component-base/metrics"
	"k8s.io/component-base/metrics/legacyregistry"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
)

const (
	retentionInterval = time.Minute
	retentionRetry    = 10 * time.Second
	retentionTimeout  = 10 * time.Minute
)

// dropRoom is the free disk that ClickHouse needs to note a drop and make it.
const dropRoom = 4 << 20

var droppedMetric = metrics.NewCounterVec(&metrics.CounterOpts{
	Name: "kube_audits_retention_dropped_partitions_total", Help: "Days of routine or other records that were dropped, by the flag that asked for it.",
}, []string{"flag"})

func init() {
	legacyregistry.MustRegister(droppedMetric)
}

// Retention drops old records. A limit of 0 is none.
type Retention struct {
	Nodes           *nodes.Set
	Age, RoutineAge time.Duration
	Bytes           int64
	Reserve         disk.Reserve
	// Archived, unless it is nil, returns a version. A day that has a later arrival is kept, and so are those after it.
	Archived func() int64
}

// OldestKept returns the time, in Unix microseconds, before which records are past the retention.
func (r Retention) OldestKept() int64 {
	return ago(r.Age)
}

// MayLack returns the times before which retention explains a missing record, and a missing routine one. Whoever can
// delete records can also write the marks of a drop, so those count only where the limits cannot tell.
func (r Retention) MayLack() (all, routine int64) {
	all, routine = ago(r.Age), ago(r.RoutineAge)
	if h, today := r.Nodes.Health(), time.Now().UnixMicro()/schema.Day*schema.Day; r.Bytes > 0 {
		all, routine = max(all, min(h.Mark(nodes.MarkDropped), today)), max(routine, min(h.Mark(nodes.MarkDroppedRoutine), today))
	}
	return all, max(all, routine)
}

// held moves a cutoff back to the first record that is not archived.
func (r Retention) held(ctx context.Context, h *nodes.Health, c cutoff) (cutoff, error) {
	if r.Archived == nil || c.before == 0 {
		return c, nil
	}
	table := "records"
	where := fmt.Sprintf("time_us < %d AND minus_arrival < %d", c.before/schema.Day*schema.Day, -r.Archived())
	if !h.Moved {
		table = "moving_rows"
	} else if c.routineOnly {
		where += " AND routine = 1"
	}
	var first int64
	err := h.Nodes[0].Query(ctx, "SELECT min(time_us) FROM "+r.Nodes.Layout.Whole(table)+" WHERE "+where, conn.Into(&first))
	if first > 0 {
		c.before = first
	}
	return c, err
}

func ago(age time.Duration) int64 {
	if age == 0 {
		return 0
	}
	return time.Now().Add(-age).UnixMicro()
}

// Run drops partitions itself rather than through a TTL, so the retention is no part of
// the schema and a change rewrites nothing.
func (r Retention) Run(ctx context.Context) {
	for {
		wait := retentionRetry
		if h := r.Nodes.Health(); h.Outage == nil {
			if err := r.DropExpired(ctx, h); err == nil {
				wait = retentionInterval
			} else if ctx.Err() == nil {
				conn.CountError("retention", conn.ErrFailed)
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

// cutoff asks to drop the days before a time, or only their routine records.
type cutoff struct {
	flag        string
	before      int64
	routineOnly bool
}

// DropExpired is one round of Run.
func (r Retention) DropExpired(ctx context.Context, h *nodes.Health) error {
	ctx, cancel := context.WithTimeout(ctx, retentionTimeout)
	defer cancel()
	for _, c := range []cutoff{{"retention", r.OldestKept(), false}, {"routine-retention", ago(r.RoutineAge), true}} {
		if err := r.dropBefore(ctx, h, c); err != nil {
			return err
		}
	}
	// The old table does not keep routine records apart, and while both have a day its size is misleading.
	if r.Bytes == 0 || !h.Moved {
		return nil
	}
	cutoffs, err := r.oversize(ctx, h)
	for _, c := range cutoffs {
		if err := r.dropBefore(ctx, h, c); err != nil {
			return err
		}
	}
	return err
}

// oversize returns what has to go for the rest to fit. The current day never does.
func (r Retention) oversize(ctx context.Context, h *nodes.Health) ([]cutoff, error) {
	parts := "system.parts"
	if r.Nodes.Layout.Cluster != "" {
		parts = "cluster('" + r.Nodes.Layout.Cluster + "', system.parts)"
	}
	// A partition's ID is its day and its class, as in 20458-1.
	sql := fmt.Sprintf("SELECT toInt64(splitByChar('-', partition_id)[1]) AS day, toBool(endsWith(partition_id, '-1')) AS routine, toInt64(sum(bytes_on_disk))"+
		" FROM %s WHERE active AND database = %s AND table = 'records' GROUP BY day, routine ORDER BY routine DESC, day", parts, sqltext.Quote(r.Nodes.Layout.Database))
	type partition struct {
		day, bytes int64
		routine    bool
	}
	var all []partition
	excess := -r.Bytes
	err := h.Nodes[0].Query(ctx, sql, func(rows driver.Rows) error {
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
		if end := (p.day + 1) * schema.Day; excess > 0 && end <= time.Now().UnixMicro() {
			before[p.routine], excess = end, excess-p.bytes
		}
	}
	if excess > 0 {
		klog.InfoS("The records of the current day alone are larger than --retention-size, and are kept", "excessBytes", excess)
	}
	return []cutoff{{"retention-size", before[true], true}, {"retention-size", before[false], false}}, nil
}

// dropBefore notes how far it goes before it drops anything, so that no answer lacks both the records and the warning.
func (r Retention) dropBefore(ctx context.Context, h *nodes.Health, c cutoff) error {
	c, err := r.held(ctx, h, c)
	if err != nil || c.before == 0 {
		return err
	}
	where, kind, tables := fmt.Sprint("time_us < ", c.before/schema.Day*schema.Day), nodes.MarkDropped, []string{"records", "events"}
	if c.routineOnly {
		where, kind, tables = where+" AND routine = 1", nodes.MarkDroppedRoutine, tables[:1]
	}
	var newest int64
	for _, table := range tables {
		var last int64
		if err := h.Nodes[0].Query(ctx, "SELECT max(time_us) FROM "+r.Nodes.Layout.Whole(table)+" WHERE "+where, conn.Into(&last)); err != nil {
			return err
		}
		newest = max(newest, last)
	}
	if newest == 0 {
		return nil
	}
	end := (newest/schema.Day + 1) * schema.Day
	r.Reserve.MakeRoom(dropRoom)
	if end > h.Mark(kind) {
		if err := r.Nodes.AddMark(ctx, kind, end, r.Nodes.Owners(h)...); err != nil {
			return err
		}
		if err := r.Nodes.Announce(ctx); err != nil {
			return err
		}
	}
	return conn.InParallel(r.Nodes.Owners(h), func(n *conn.Node) error {
		for _, table := range tables {
			dropped, err := n.DropPartitions(ctx, r.Nodes.Layout.Table(table), fmt.Sprint(where, " AND time_us < ", end))
			if dropped > 0 {
				droppedMetric.WithLabelValues(c.flag).Add(float64(dropped))
				klog.InfoS("Dropped records", "flag", "--"+c.flag, "before", schema.FormatDay(end), "routineOnly", c.routineOnly, "partitions", dropped)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}
