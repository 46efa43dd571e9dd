package read

import (
	"context"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/query"
)

// NewestBodies returns each cluster of a query's records, and the time of its newest above level Metadata, or 0.
func (r *Reader) NewestBodies(ctx context.Context, q *query.Query) (map[string]int64, error) {
	newest := map[string]int64{}
	sql := "SELECT toString(cluster) AS name, maxIf(time_us, level != 'Metadata')" + r.table().Rows(q, nil) + " GROUP BY cluster"
	return newest, r.read(ctx, r.statement("findings", r.nodes.Queues.Scan, sql), matching(q), func(rows driver.Rows) error {
		var (
			cluster string
			time    int64
		)
		err := rows.Scan(&cluster, &time)
		newest[cluster] = time
		return err
	})
}
