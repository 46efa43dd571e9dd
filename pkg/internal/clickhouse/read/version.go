package read

import (
	"context"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/query"
)

// Version returns the current resourceVersion: no record will appear at or before it.
func (r *Reader) Version(ctx context.Context) (int64, error) {
	version, _, err := r.config.Writer.Version(ctx)
	return version, err
}

// ListVersion is Version for a list of the query's records. If the newest cannot be read it is from before them,
// so that a watch which goes on from the list gets them.
func (r *Reader) ListVersion(ctx context.Context, q *query.Query) (int64, error) {
	version, err := r.Version(ctx)
	if err != nil {
		return 0, err
	}
	lacksFrom, err := r.flush(ctx, matching(q))
	if lacksFrom > 0 {
		version = min(version, lacksFrom-1)
	}
	return version, err
}

// VersionFrom returns the current version, which is not before one that a client holds. It returns
// ErrVersionGone if the store cannot continue from that one.
func (r *Reader) VersionFrom(ctx context.Context, held int64) (int64, error) {
	h := r.nodes.Health()
	if h.Outage != nil {
		return 0, h.Outage
	}
	if held < h.Created.Add(-schema.ClockSlack).UnixNano() || held/int64(time.Microsecond) < r.config.OldestKept() {
		return 0, conn.ErrVersionGone
	}
	ctx, cancel := context.WithTimeout(ctx, r.nodes.QueryTimeout())
	defer cancel()
	return nodes.AwaitVersion(ctx, r.config.Writer.Version, held)
}
