package sqlgen

import (
	"slices"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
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
// the patterns that need a word in a body, one for those on the text of the status, and one that reads only small columns.
// A row can be in both.
func (t Table) Candidates(q *query.Query, patterns [][]query.Condition, more ...string) (clauses []string) {
	var plain [][]query.Condition
	var withWords, withStatus, statuses []string
	var searches []*query.Term
	for _, p := range patterns {
		if needed := searchesOf(p); needed != nil {
			withWords, searches = append(withWords, Cheaply(p)), append(searches, needed...)
		} else if status := Condition(prefilter(p, isCheapOrStatus)); status != Cheaply(p) {
			withStatus, statuses = append(withStatus, Cheaply(p)), append(statuses, status)
		} else {
			plain = append(plain, p)
		}
	}
	if len(plain) > 0 {
		clauses = append(clauses, t.Rows(q, append(slices.Clip(more), roughly(plain)), sqltext.Or(distinct(sqltext.Map(plain, Cheaply))...)))
	}
	if len(withStatus) > 0 {
		clauses = append(clauses, t.Rows(q, append(slices.Clip(more), sqltext.Or(withStatus...)), sqltext.Or(statuses...)))
	}
	if len(withWords) > 0 {
		clauses = append(clauses, t.Rows(q, append(slices.Clip(more), sqltext.Or(distinct(withWords)...)), anySearchSQL(searches)))
	}
	return clauses
}

var writeVerbs = []string{"create", "update", "patch", "delete", "deletecollection"}

// roughly holds for every record that fits one of the patterns. It has far fewer terms than they, and each term is tried on every row.
func roughly(patterns [][]query.Condition) string {
	var terms []string
	resources := map[string][]string{}
	for _, p := range patterns {
		named, verbs, subresources := match.Implied("resource", p...), match.Implied("verb", p...), match.Implied("subresource", p...)
		shape := "1"
		switch {
		case named == nil:
			terms = append(terms, Cheaply(p))
			continue
		case subresources != nil && !slices.Contains(subresources, ""):
			shape = "subresource != ''"
		case verbs != nil && !slices.ContainsFunc(verbs, func(verb string) bool { return !slices.Contains(writeVerbs, verb) }):
			shape = Condition(query.FieldNamed("verb").Is(writeVerbs...))
		}
		resources[shape] = append(resources[shape], named...)
	}
	for shape, named := range resources {
		terms = append(terms, sqltext.And(Condition(query.FieldNamed("objectRef.resource").Is(distinct(named)...)), shape))
	}
	return sqltext.Or(distinct(terms)...)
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

func isCheapOrStatus(condition query.Condition) bool {
	t, ok := condition.(*query.Term)
	if !ok {
		return isCheap(condition)
	} else if t.Op == query.OpColumn {
		return t.Value == "status" || isCheap(t)
	}
	return !slices.ContainsFunc(t.Args, func(arg *query.Term) bool { return !isCheapOrStatus(arg) })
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
