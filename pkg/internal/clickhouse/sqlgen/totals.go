package sqlgen

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
)

const (
	// requestSQL is equal for the stages of one request, and for the copies of a record. The audit ID
	// would not do by itself, because a client can send the same one again.
	requestSQL = "sipHash64(cluster, time_us, audit_uuid, audit_text)"

	hour, hourSQL = int64(time.Hour / time.Microsecond), "intDiv(time_us, 3600000000)"
	recordTotals  = "count() AS records, countIf(outcome = 'failure') AS failures, min(time_us) AS first, max(time_us) AS last"
)

// Rollup is the name of the projection that has the totals of each hour by rollupColumns, and RollupSQL is its
// definition. Both are part of the stored format.
const (
	Rollup    = "by_hour"
	RollupSQL = Rollup + " (SELECT " + rollupKeys + ", count(), countIf(outcome = 'failure'), min(time_us), max(time_us) GROUP BY " + rollupKeys + ")"

	rollupKeys = hourSQL + ", cluster, user_name, impersonated_name"
)

var rollupColumns = []string{"cluster", "user_name", "impersonated_name"}

// Summary is the pieces of a statement that describes the records of a query, maybe by its fields or by time.
type Summary struct {
	// Totals are the count, which is named "total", the failures, and the first and last time, in the unit that the query counts.
	Totals string
	// Bucket is the number of a record's interval.
	Bucket string
	From   string
}

// Summary takes the width of the intervals in microseconds, or 0 if there are none.
func (t Table) Summary(q *query.Query, width int64) Summary {
	s := Summary{Bucket: fmt.Sprintf("intDiv(time_us, %d)", width), From: t.Records(q)}
	switch {
	case q.Requests:
		s.Totals = fmt.Sprintf("uniqExact(%[1]s) AS total, uniqExactIf(%[1]s, outcome = 'failure'), min(time_us), max(time_us)", requestSQL)
	case width%hour == 0 && t.rollupCovers(q):
		return Summary{"sum(records) AS total, sum(failures), min(first), max(last)", fmt.Sprintf("intDiv(hour, %d)", width/hour), t.byHour(q, width > 0)}
	default:
		s.Totals = "count() AS total, countIf(outcome = 'failure'), min(time_us), max(time_us)"
	}
	return s
}

func (t Table) rollupCovers(q *query.Query) bool {
	where := t.confine(q).Where
	return t.RolledUp && t.Moved && t.NoCopies && min(q.Until, time.Now().UnixMicro())-q.Since > 2*schema.Day && tierHint(where) == nil &&
		!slices.ContainsFunc(where, func(c query.Condition) bool { return !readsOnly(rollupColumns, c) }) &&
		!slices.ContainsFunc(q.By, func(f *query.Field) bool { return !slices.Contains(rollupColumns, f.Column) })
}

// byHour counts the whole hours of a query in a form that ClickHouse takes from the rollup, in the parts that have
// it, and the hours at both ends from their rows.
func (t Table) byHour(q *query.Query, byTime bool) string {
	keys := sqltext.Map(q.By, func(f *query.Field) string { return f.Column })
	if byTime {
		keys = append(keys, hourSQL+" AS hour")
	}
	if len(keys) == 0 {
		keys = []string{"cluster"} // Without a key, a part with no records would give a row of zeros.
	}
	since, list := max(q.Since, 0), strings.Join(distinct(keys), ", ")
	inside := t.Rows(&query.Query{Until: query.Forever, Where: q.Where}, []string{fmt.Sprintf("%s > %d AND %[1]s < %[3]d", hourSQL, since/hour, q.Until/hour)})
	ends := t.Rows(q, []string{BucketsAt([]int64{since, q.Until}), sqltext.In(hourSQL, []int64{since / hour, q.Until / hour})})
	return fmt.Sprintf(" FROM (SELECT %s, %s%s GROUP BY ALL UNION ALL SELECT %[1]s, %[2]s%[4]s GROUP BY ALL)", recordTotals, list, inside, ends)
}
