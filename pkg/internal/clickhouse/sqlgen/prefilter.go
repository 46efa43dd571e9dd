package sqlgen

import (
	"slices"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
)

// cheapColumns cost little to read for every record.
var cheapColumns = []string{"cluster", "verb", "stage", "level", "code", "result", "scope", "user_name", "impersonated_name", "user_agent",
	"object_name", "api_group", "resource", "subresource", "namespace"}

// Prefilter holds for every record that fits a pattern, and parses no body to tell.
func Prefilter(pattern []query.Condition) query.Condition {
	return prefilter(pattern, func(c query.Condition) bool { return isCheap(c) || isSearch(c) })
}

// Candidates returns FROM clauses that together have the query's rows that may fit one of the patterns: one for
// the patterns that need a word in a body, and one for the others, which reads no body. A row can be in both.
func (t Table) Candidates(q *query.Query, patterns [][]query.Condition, more ...string) (clauses []string) {
	var plain, withWords []string
	var searches []*query.Term
	for _, p := range patterns {
		if needed := searchesOf(p); needed != nil {
			withWords, searches = append(withWords, Cheaply(p)), append(searches, needed...)
		} else {
			plain = append(plain, Cheaply(p))
		}
	}
	if len(plain) > 0 {
		clauses = append(clauses, t.Rows(q, append(slices.Clip(more), sqltext.Or(distinct(plain)...))))
	}
	if len(withWords) > 0 {
		clauses = append(clauses, t.Rows(q, append(slices.Clip(more), sqltext.Or(distinct(withWords)...)), anySearchSQL(searches)))
	}
	return clauses
}

// Cheaply returns a term that holds for every record that fits a pattern, and reads only small columns.
func Cheaply(pattern []query.Condition) string {
	return Condition(prefilter(pattern, isCheap))
}

func distinct(all []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(all)))
}

// prefilter holds wherever all the conditions do, and has only those of their parts that are usable.
func prefilter(conditions []query.Condition, usable func(query.Condition) bool) query.Condition {
	var violations query.AnyOf
	for _, c := range conditions {
		if term, ok := c.(*query.Term); ok {
			if usablePart := prefilterTerm(term, usable); usablePart != nil {
				violations = append(violations, query.Not{Condition: usablePart})
			}
		} else if usable(c) {
			violations = append(violations, query.Not{Condition: c})
		}
	}
	return query.Not{Condition: violations}
}

// prefilterTerm returns nil if the usable parts rule nothing out.
func prefilterTerm(t *query.Term, usable func(query.Condition) bool) *query.Term {
	if usable(t) {
		return t
	} else if t.Op != query.OpAnd && t.Op != query.OpOr {
		return nil
	}
	usablePart := &query.Term{Op: t.Op}
	for _, arg := range t.Args {
		if part := prefilterTerm(arg, usable); part != nil {
			usablePart.Args = append(usablePart.Args, part)
		} else if t.Op == query.OpOr {
			return nil
		}
	}
	if len(usablePart.Args) == 0 {
		return nil
	}
	return usablePart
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
	case query.AnyOf:
		return !slices.ContainsFunc(c, func(c query.Condition) bool { return !isCheap(c) })
	case query.Equal:
		return slices.Contains(cheapColumns, c.Field.Column)
	case query.HasCode:
		return true
	}
	return false
}
