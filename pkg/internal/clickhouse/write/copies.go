package write

import (
	"context"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
)

// HasNoCopies reports whether each record that ClickHouse has now has one row. It is for a store on one node.
func HasNoCopies(ctx context.Context, s *nodes.Set) (bool, error) {
	h := s.Health()
	if !h.Moved {
		return false, h.Outage
	}
	// A partition that was merged into one part has none.
	var unmerged []string
	err := h.Nodes[0].Query(ctx, "SELECT groupArray(partition_id) FROM (SELECT partition_id FROM system.parts WHERE active AND table = 'records' AND database = "+
		sqltext.Quote(s.Layout.Database)+" GROUP BY partition_id HAVING count() > 1 OR min(level) = 0)", conn.Into(&unmerged))
	for _, partition := range unmerged {
		var copies uint64
		err := h.Nodes[0].Query(ctx, "SELECT count() FROM (SELECT 1 FROM "+s.Layout.Table("records")+" WHERE _partition_id = "+sqltext.Quote(partition)+
			" GROUP BY slot, place, time_us, id HAVING count() > 1 LIMIT 1) SETTINGS optimize_aggregation_in_order = 1, max_threads = 1", conn.Into(&copies))
		if err != nil || copies > 0 {
			return false, err
		}
	}
	return err == nil, err
}
