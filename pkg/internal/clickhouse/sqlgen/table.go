// Package sqlgen turns typed queries into SQL text.
package sqlgen

import (
	"fmt"
	"slices"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
)

// Table is the records as one caller may read them. Every FROM clause of a read comes from it, and has the Scope.
type Table struct {
	Layout schema.Layout
	// Moved is set if the table of schema 1 is known to be empty. Else statements read views, which are always right.
	Moved bool
	// NoCopies is set if each record is known to have one row.
	NoCopies bool
	// RolledUp is set if the table has the projection Rollup.
	RolledUp bool
	Scope    []query.Condition
}

// Rows returns the FROM clause of the query's rows that also satisfy more terms. The last ones are tried after all
// others. A record may have a row for each time that it was sent, until ClickHouse has merged them.
func (t Table) Rows(q *query.Query, more []string, last ...string) string {
	return t.from(Terms(t.confine(q), more...), last)
}

// RowsOf is Rows for a few objects, by their hashes. Most rows that the index leaves are those of their neighbours.
func (t Table) RowsOf(hashes []uint32, q *query.Query, last ...string) string {
	return t.from(append([]string{sqltext.In("place", hashes)}, Terms(t.confine(q))...), last)
}

func (t Table) from(terms, last []string) string {
	if !t.Moved {
		return " FROM " + t.Layout.Whole("moving_rows") + " WHERE " + sqltext.And(slices.Concat(terms, last)...)
	}
	return " FROM " + t.Layout.Whole("records") + clause(" PREWHERE ", terms) + clause(" WHERE ", last)
}

// Records returns the FROM clause that has each record of the query once. Filtering before
// FINAL is right because it is enough that one copy of a record matches.
func (t Table) Records(q *query.Query) string {
	switch {
	case !t.Moved:
		return " FROM " + t.Layout.Whole("moving_records") + clause(" WHERE ", Terms(t.confine(q)))
	case t.NoCopies:
		return t.Rows(q, nil)
	}
	return " FROM " + t.Layout.Whole("records") + " FINAL" + clause(" PREWHERE ", Terms(t.confine(q)))
}

// Count returns the statement that counts the records of a query. If only the time matters, the primary key gives
// the number in the buckets that lie wholly inside the range, and only those at its ends are read.
func (t Table) Count(q *query.Query) string {
	if !t.Moved || !t.NoCopies || len(t.confine(q).Where) > 0 || q.Until-q.Since < schema.Day {
		return "SELECT count()" + t.Records(q)
	}
	inside := sqltext.Or(sqltext.Map(tiers, func(tier tier) string {
		return fmt.Sprintf("slot > %d AND slot < %d", tier.bucket(max(q.Since, 0)), tier.bucket(q.Until))
	})...)
	var ends []int64
	for _, tier := range tiers {
		ends = append(ends, tier.bucket(max(q.Since, 0)), tier.bucket(q.Until))
	}
	return fmt.Sprintf("SELECT sum(n) FROM (SELECT count() AS n%s UNION ALL SELECT count()%s)",
		t.Rows(query.All(), []string{inside}), t.Rows(q, []string{sqltext.In("slot", ends)}))
}

func (t Table) confine(q *query.Query) *query.Query {
	return &query.Query{Since: q.Since, Until: q.Until, Where: slices.Concat(t.Scope, q.Where)}
}

// Terms returns those that select the records of a query, in the order in which ClickHouse should try them: each
// reads its columns only for the rows that the ones before have left. Times are costly to read, and filters in CEL more so.
func Terms(q *query.Query, more ...string) []string {
	var filters []string
	terms := append(tierHint(q.Where), hashHint(q)...)
	for _, condition := range q.Where {
		if _, isFilter := condition.(*query.Term); isFilter {
			filters = append(filters, Condition(condition))
		} else {
			terms = append(terms, Condition(condition))
		}
	}
	return slices.Concat(terms, timeSQL(q.Since, q.Until), more, filters)
}

func clause(keyword string, terms []string) string {
	if len(terms) == 0 {
		return ""
	}
	return keyword + sqltext.And(terms...)
}

// ArrivedBy selects the rows that had arrived at a version. Rows from the future, left by a clock that
// was set back or by a restore on another machine, must not stay hidden until it catches up.
// Nearly all rows pass, so identity spares ClickHouse a search of the index by_arrival.
func ArrivedBy(version int64) string {
	return fmt.Sprintf("identity(minus_arrival >= %d OR minus_arrival < -toUnixTimestamp64Nano(now64(9)) - %d)", -version, schema.ClockSlack)
}
