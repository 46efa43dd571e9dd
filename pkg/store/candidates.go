package store

import (
	"slices"

	"kubeaudits.io/kube-audits/pkg/query"
)

// cheapColumns cost little to read for every record.
var cheapColumns = []string{"cluster", "verb", "stage", "level", "code", "result", "scope", "user_name", "api_group", "resource", "subresource", "namespace"}

// Candidates holds for every record that fits one of the patterns, and is quick to test. It decides
// whose bodies are read.
func Candidates(patterns []Pattern) query.Condition {
	var candidates query.AnyOf
	for _, p := range patterns {
		candidates = append(candidates, roughAll(p.Where))
	}
	return candidates
}

// roughAll holds wherever all the conditions do, and reads only cheap columns.
func roughAll(conditions []query.Condition) query.Condition {
	var violations query.AnyOf
	for _, c := range conditions {
		if term, ok := c.(*query.Term); ok {
			violations = append(violations, query.Not{Condition: roughTerm(term)})
		} else if isCheap(c) {
			violations = append(violations, query.Not{Condition: c})
		}
	}
	return query.Not{Condition: violations}
}

func roughTerm(t *query.Term) *query.Term {
	if isCheap(t) {
		return t
	} else if t.Op != query.OpAnd && t.Op != query.OpOr {
		return &query.Term{Op: query.OpConstant, Value: true}
	}
	rough := &query.Term{Op: t.Op}
	for _, arg := range t.Args {
		rough.Args = append(rough.Args, roughTerm(arg))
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
