package sqlgen

import (
	"fmt"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/row"
	"kubeaudits.io/kube-audits/pkg/query"
)

// requestSQL is equal for the stages of one request, and for the copies of a record. The audit ID
// would not do by itself, because a client can send the same one again.
func requestSQL() string {
	return "sipHash64(cluster, time_us, " + row.ColumnSQL("audit_id") + ")"
}

// Totals returns the count, the failures, and the first and last time, in the unit that the query counts.
func Totals(q *query.Query) string {
	if !q.Requests {
		return "count() AS records, countIf(outcome = 'failure'), min(time_us), max(time_us)"
	}
	return fmt.Sprintf("uniqExact(%[1]s) AS records, uniqExactIf(%[1]s, %[2]s = 'failure'), min(time_us), max(time_us)", requestSQL(), row.ColumnSQL("result"))
}
