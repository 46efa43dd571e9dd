package store

import (
	"fmt"

	"kubeaudits.io/kube-audits/pkg/query"
)

// requestSQL is equal for the stages of one request, and for the copies of a record. The audit ID
// would not do by itself, because a client can send the same one again.
func requestSQL() string {
	return "sipHash64(cluster, time_us, " + columnSQL("audit_id") + ")"
}

// totalsSQLFor returns the columns of Totals, in the unit that the query counts.
func totalsSQLFor(q *query.Query) string {
	if !q.Requests {
		return totalsSQL
	}
	return fmt.Sprintf("uniqExact(%[1]s) AS records, uniqExactIf(%[1]s, %[2]s = 'failure'), min(time_us), max(time_us)", requestSQL(), columnSQL("result"))
}
