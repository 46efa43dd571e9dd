package sqlgen

import (
	"maps"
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

// Candidates returns FROM clauses that together have the query's rows that may fit one of the patterns. Each is for
// the patterns that need the same tiers, and the same of these: a word in a body, the text of the status, or only small
// columns. A row can be in several.
func (t Table) Candidates(q *query.Query, patterns [][]query.Condition, more ...string) (clauses []string) {
	byTier := map[string][][]query.Condition{}
	for _, p := range patterns {
		hint := sqltext.And(tierHint(p)...)
		byTier[hint] = append(byTier[hint], p)
	}
	for _, hint := range slices.Sorted(maps.Keys(byTier)) {
		var plain [][]query.Condition
		var withWords, withStatus, statuses []string
		var searches []*query.Term
		for _, p := range byTier[hint] {
			if needed := searchesOf(p); needed != nil {
				withWords, searches = append(withWords, Cheaply(p)), append(searches, needed...)
			} else if status := Condition(prefilter(p, isCheapOrStatus)); status != Cheaply(p) {
				withStatus, statuses = append(withStatus, Cheaply(p)), append(statuses, status)
			} else {
				plain = append(plain, p)
			}
		}
		add := func(first, last string) {
			clauses = append(clauses, t.Rows(q, append(slices.Clip(more), hint, first), last))
		}
		if len(plain) > 0 {
			add(roughly(plain), sqltext.Or(distinct(sqltext.Map(plain, Cheaply))...))
		}
		if len(withStatus) > 0 {
			add(sqltext.Or(withStatus...), sqltext.Or(statuses...))
		}
		if len(withWords) > 0 {
			add(sqltext.Or(distinct(withWords)...), anySearchSQL(searches))
		}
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

// CheaplyAny is Cheaply for one of several patterns.
func CheaplyAny(patterns [][]query.Condition) string {
	anyOf := query.AnyOf(sqltext.Map(patterns, func(p []query.Condition) query.Condition { return prefilter(p, isCheap) }))
	return sqltext.And(append(tierHint([]query.Condition{anyOf}), Condition(anyOf))...)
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

func isCheap(c query.Condition) bool {
	return readsOnly(cheapColumns, c)
}

func isCheapOrStatus(c query.Condition) bool {
	return readsOnly(append(slices.Clip(cheapColumns), "status"), c)
}

// readsOnly reports whether a condition needs none but these columns.
func readsOnly(columns []string, condition query.Condition) bool {
	switch c := condition.(type) {
	case *query.Term:
		if c.Op == query.OpColumn {
			return slices.Contains(columns, c.Value.(string))
		}
		return c.Op != query.OpStageTime && c.Op != query.OpHasStageTime && joined(c.Args, true, func(arg *query.Term) bool { return readsOnly(columns, arg) })
	case query.Not:
		return readsOnly(columns, c.Condition)
	case query.AnyOf:
		return joined(c, true, func(c query.Condition) bool { return readsOnly(columns, c) })
	case query.Equal:
		return slices.Contains(columns, c.Field.Column)
	case query.HasCode:
		return slices.Contains(columns, "code")
	}
	return false
}
