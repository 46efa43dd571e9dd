package write

import (
	"context"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
)

// MergeOne merges one partition into one part, and reports whether any was worth that. A statement pays for each
// part that it touches, and ClickHouse itself waits an hour. It is for a store on one node.
//
// A partition is merged when a fifth of it is outside its largest part. So the merges of a day that keeps growing
// write it five times at most.
func MergeOne(ctx context.Context, s *nodes.Set) (merged bool, err error) {
	h := s.Health()
	if !h.Moved || h.LowOnDisk {
		return false, nil
	}
	var newest string
	err = h.Nodes[0].Query(ctx, "SELECT max(partition_id) FROM (SELECT partition_id FROM system.parts WHERE active AND table = 'records' AND database = "+
		sqltext.Quote(s.Layout.Database)+" GROUP BY partition_id HAVING max(rows) <= 0.8 * sum(rows) AND (count() > 5 OR sum(rows) > 20000))", conn.Into(&newest))
	if err != nil || newest == "" {
		return false, err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Hour)
	defer cancel()
	err = h.Nodes[0].Exec(ctx, "OPTIMIZE TABLE "+s.Layout.Table("records")+" PARTITION ID "+sqltext.Quote(newest)+" FINAL SETTINGS optimize_throw_if_noop = 1")
	return err == nil, err
}
