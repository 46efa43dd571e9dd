package sqlgen

import (
	"regexp"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
)

// isSearch reports whether a condition looks at the text of a body without parsing it.
func isSearch(c query.Condition) bool {
	t, ok := c.(*query.Term)
	return ok && slices.Contains([]query.Op{query.OpContains, query.OpStartsWith, query.OpMatches}, t.Op) &&
		t.Args[0].Op == query.OpColumn && (t.Args[0].Value == "request_object" || t.Args[0].Value == "response_object") && t.Args[1].Op == query.OpConstant
}

// searchesOf returns searches of which one holds for every record that fits a pattern, or nil if there are none.
func searchesOf(pattern []query.Condition) (needed []*query.Term) {
	for _, c := range pattern {
		if t, ok := c.(*query.Term); ok && needed == nil {
			needed = neededSearches(prefilterTerm(t, isSearch))
		}
	}
	return needed
}

// anySearchSQL holds if one of the searches does. It looks for all words in one pass: for each branch of a
// condition, ClickHouse copies the bodies. With many words, multiMatchAny is ten times as fast as multiSearchAny.
func anySearchSQL(all []*query.Term) string {
	var words, searches []string
	for _, t := range all {
		if t.Op == query.OpContains {
			words = append(words, sqltext.Quote(regexp.QuoteMeta(t.Args[1].Value.(string))))
		} else {
			searches = append(searches, termSQL(t))
		}
	}
	if len(words) > 0 {
		searches = append(searches, "multiMatchAny(bodies, ["+strings.Join(distinct(words), ", ")+"])")
	}
	return strings.Join(distinct(searches), " + ") + " > 0"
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
