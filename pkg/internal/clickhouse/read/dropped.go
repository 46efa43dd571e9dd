package read

import (
	"strings"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqlgen"
	"kubeaudits.io/kube-audits/pkg/query"
)

// Dropped returns a warning if the query reaches back to records that are gone, and else "".
func (r *Reader) Dropped(q *query.Query) string {
	h := r.nodes.Health()
	var gone []string
	all, routine := h.Mark(nodes.MarkDropped), h.Mark(nodes.MarkDroppedRoutine)
	if q.Since < all {
		gone = append(gone, "retention has dropped records from before "+schema.FormatDay(all))
	}
	if q.Since < routine && routine > all && !sqlgen.NeverRoutine(q.Where...) {
		gone = append(gone, "retention has dropped routine records (reads and heartbeats of system: users) from before "+schema.FormatDay(routine))
	}
	if lost := h.LastLoss(); q.Since < lost {
		gone = append(gone, "ClickHouse lost records that it had stored by "+schema.FormatDay(lost))
	}
	if len(gone) == 0 {
		return ""
	}
	return "the answer may be incomplete: " + strings.Join(gone, ", and ") + " (UTC)"
}
