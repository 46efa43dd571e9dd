package store

import (
	"context"
	"fmt"
	"slices"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/query"
)

// cheapColumns cost little to read for every record.
var cheapColumns = []string{"cluster", "verb", "stage", "level", "code", "result", "scope", "user_name", "api_group", "resource", "subresource", "namespace"}

// rowsOf returns the FROM clause of a query's rows that satisfy one of the first terms and one of the last.
func (s *Store) rowsOf(q *query.Query, first, last []string) string {
	return s.rows(append([]string{conditionSQL(roughAll(q.Where, isCheap)), or(first...)}, timeSQL(q.Since, q.Until)...), or(last...))
}

// lead tells where the records that fit a pattern can be: first by cheap columns, and then by words in the request.
type lead struct {
	pattern     int
	cheap, word string
}

func leadsOf(patterns []Pattern) (leads []lead) {
	for i, p := range patterns {
		word := roughAll(p.Where, func(c query.Condition) bool { return isCheap(c) || isSearch(c) })
		leads = append(leads, lead{i, conditionSQL(roughAll(p.Where, isCheap)), conditionSQL(word)})
	}
	return leads
}

// Touched returns the indexes of the patterns that may have gained a match in a span, among the records
// since a time. It parses no body, and so can name too many.
func (s *Store) Touched(ctx context.Context, patterns []Pattern, since int64, span Span) (touched []int, err error) {
	if err := s.flush(ctx); err != nil || len(patterns) == 0 || s.sole.quietSince(span.From) {
		return nil, err
	}
	sql := "SELECT DISTINCT " + patternSQL(leadsOf(patterns), func(l lead) string { return l.word }) +
		s.rows(append([]string{span.sql()}, timeSQL(since, query.Forever)...)) + " ORDER BY pattern"
	err = s.read(ctx, statement{operation: "arrivals", lane: s.lanes.watch, sql: sql}, func(rows driver.Rows) error {
		var i int64
		err := rows.Scan(&i)
		touched = append(touched, int(i))
		return err
	})
	return touched, err
}

// fewCandidates is how many a lead can name, so that the bodies of all the others are not read again.
const fewCandidates = 500

// findLeads leaves out the patterns that no record can fit. That is most of them, and ClickHouse takes
// longer to analyse them all in full than to find it out.
func (s *Store) findLeads(ctx context.Context, q *query.Query, patterns []Pattern) (found []lead, err error) {
	all := leadsOf(patterns)
	if len(all) == 0 {
		return nil, nil
	}
	sql := fmt.Sprintf("SELECT %s, count(), groupArray(%d)(time_us) %s GROUP BY pattern ORDER BY pattern",
		patternSQL(all, func(l lead) string { return l.word }), fewCandidates, s.rowsOf(q, mapSQL(all, func(l lead) string { return l.cheap }), anySearchSQL(patterns)))
	err = s.read(ctx, statement{operation: "findings", lane: s.lanes.scan, sql: sql}, func(rows driver.Rows) error {
		var (
			i     int64
			count uint64
			times []int64
		)
		if err := rows.Scan(&i, &count, &times); err != nil || count < uint64(patterns[i].Burst) {
			return err
		}
		l := all[i]
		if count <= fewCandidates {
			l.cheap = inSQL("time_us", times)
			l.word = l.cheap
		}
		found = append(found, l)
		return nil
	})
	return found, err
}

// roughAll holds wherever all the conditions do, and has only those of their parts that are usable.
func roughAll(conditions []query.Condition, usable func(query.Condition) bool) query.Condition {
	var violations query.AnyOf
	for _, c := range conditions {
		if term, ok := c.(*query.Term); ok {
			if rough := roughTerm(term, usable); rough != nil {
				violations = append(violations, query.Not{Condition: rough})
			}
		} else if usable(c) {
			violations = append(violations, query.Not{Condition: c})
		}
	}
	return query.Not{Condition: violations}
}

// roughTerm returns nil if the usable parts rule nothing out.
func roughTerm(t *query.Term, usable func(query.Condition) bool) *query.Term {
	if usable(t) {
		return t
	} else if t.Op != query.OpAnd && t.Op != query.OpOr {
		return nil
	}
	rough := &query.Term{Op: t.Op}
	for _, arg := range t.Args {
		if part := roughTerm(arg, usable); part != nil {
			rough.Args = append(rough.Args, part)
		} else if t.Op == query.OpOr {
			return nil
		}
	}
	if len(rough.Args) == 0 {
		return nil
	}
	return rough
}

func isCheap(condition query.Condition) bool {
	switch c := condition.(type) {
	case *query.Term:
		if c.Op == query.OpColumn {
			return slices.Contains(cheapColumns, c.Value.(string))
		}
		return !slices.ContainsFunc(c.Args, func(arg *query.Term) bool { return !isCheap(arg) })
	case query.Not:
		return isCheap(c.Condition)
	case query.Equal:
		return slices.Contains(cheapColumns, c.Field.Column)
	}
	return false
}
