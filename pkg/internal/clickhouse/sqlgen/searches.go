package sqlgen

import (
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/query"
)

// isSearch reports whether a condition looks at the text of a body without parsing it.
func isSearch(c query.Condition) bool {
	t, ok := c.(*query.Term)
	return ok && slices.Contains([]query.Op{query.OpContains, query.OpStartsWith, query.OpMatches}, t.Op) &&
		t.Args[0].Op == query.OpColumn && (t.Args[0].Value == "request_object" || t.Args[0].Value == "response_object") && t.Args[1].Op == query.OpConstant
}

// anySearchSQL returns terms of which one holds for every record that fits a pattern. It looks for the
// words of all patterns in one pass: for each branch of a condition, ClickHouse copies the bodies.
func anySearchSQL(patterns [][]query.Condition) (terms []string) {
	const mostWords = 255 // The limit of multiSearchAny.
	var words, searches []string
	for _, p := range patterns {
		var needed []*query.Term
		for _, c := range p {
			if t, ok := c.(*query.Term); ok && needed == nil {
				needed = neededSearches(prefilterTerm(t, isSearch))
			}
		}
		if needed == nil {
			terms = append(terms, Condition(prefilter(p, isCheap)))
		}
		for _, t := range needed {
			if t.Op == query.OpContains {
				words = append(words, termSQL(t.Args[1]))
			} else {
				searches = append(searches, termSQL(t))
			}
		}
	}
	distinct := func(all []string) []string { return slices.Compact(slices.Sorted(slices.Values(all))) }
	for some := range slices.Chunk(distinct(words), mostWords) {
		searches = append(searches, "multiSearchAny(bodies, ["+strings.Join(some, ", ")+"])")
	}
	return append([]string{strings.Join(append(distinct(searches), "0"), " + ") + " > 0"}, terms...)
}

// neededSearches returns the leaves of a prefilter, which holds only if one of them does.
func neededSearches(usablePart *query.Term) (searches []*query.Term) {
	if usablePart == nil {
		return nil
	} else if isSearch(usablePart) {
		return []*query.Term{usablePart}
	}
	for _, arg := range usablePart.Args {
		searches = append(searches, neededSearches(arg)...)
	}
	return searches
}
