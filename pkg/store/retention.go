package store

import (
	"context"
	"fmt"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"k8s.io/klog/v2"
)

const (
	retentionInterval = 10 * time.Minute
	retentionRetry    = 10 * time.Second
)

// OldestKept returns the time, in Unix microseconds, before which records are past the retention.
func (s *Store) OldestKept() int64 {
	if s.config.Retention == 0 {
		return 0
	}
	return time.Now().Add(-s.config.Retention).UnixMicro()
}

// enforceRetention drops partitions itself rather than through a TTL, so the retention is no part of
// the schema and a change rewrites nothing.
func (s *Store) enforceRetention(ctx context.Context) {
	for {
		wait := retentionRetry
		if h := s.health.Load(); h.outage == nil {
			if err := inParallel(h.nodes, func(n *node) error { return s.dropExpired(ctx, n) }); err == nil {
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

// dropExpired drops each day that is past the retention as a whole.
func (s *Store) dropExpired(ctx context.Context, n *node) error {
	ctx, cancel := context.WithTimeout(ctx, retentionInterval)
	defer cancel()
	var partitions []string
	sql := fmt.Sprintf("SELECT groupUniqArray(_partition_id) FROM %s WHERE time_us < %d", s.layout.local(), s.OldestKept()/dayMicros*dayMicros)
	if err := n.query(ctx, sql, into(&partitions)); err != nil {
		return err
	}
	ctx = clickhouse.Context(ctx, clickhouse.WithSettings(clickhouse.Settings{"max_partition_size_to_drop": 0}))
	for _, partition := range partitions {
		if err := n.exec(ctx, "ALTER TABLE "+s.layout.local()+" DROP PARTITION ID "+literal(partition)); err != nil {
			return err
		}
		klog.InfoS("Dropped a partition that is past the retention", "partition", partition)
	}
	return nil
}
