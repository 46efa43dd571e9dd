package rules

import (
	"fmt"
	"regexp"
	"slices"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/query"
)

// plainWord matches what every JSON encoder writes as it is, so that it can be looked for in the text.
var plainWord = regexp.MustCompile(`^[-A-Za-z0-9_.:/"]{1,100}$`)

// mentionsOne also holds if the request may have one of the words in escapes, since a patch is logged as it was sent.
// It passes over the escapes of <, > and &, which Go writes.
func mentionsOne(words []string) []query.Condition {
	if len(words) == 0 {
		return nil
	}
	one := &query.Term{Op: query.OpOr}
	search := func(column, text string) {
		one.Args = append(one.Args, &query.Term{Op: query.OpContains, Args: []*query.Term{{Op: query.OpColumn, Value: column}, {Op: query.OpConstant, Value: text}}})
	}
	escapes := []string{`\u004`, `\u005`, `\u006`, `\u007`}
	for _, word := range words {
		search("request_object", word)
		search("response_object", word)
		for _, c := range word {
			if c < '@' && c != '"' {
				escapes = append(escapes, fmt.Sprintf(`\u%04x`, c), fmt.Sprintf(`\u%04X`, c))
			}
		}
	}
	for _, escape := range slices.Compact(slices.Sorted(slices.Values(escapes))) {
		search("request_object", escape)
	}
	return []query.Condition{one}
}

// Prefilter returns conditions that hold for at least the records that the rule matches. Every term costs
// ClickHouse time before it reads a row, so of the built-in exceptions it has only the frequent ones.
func (r *Rule) Prefilter() []query.Condition {
	where := slices.Clone(r.terms)
	if len(r.Actor) > 0 {
		where = append(where, r.Actors.Perhaps(r.Actor...))
	}
	for _, e := range r.Exceptions {
		switch filter := e.terms[0].(*query.Term); {
		case e.When != nil || e.isBuiltin && !e.Frequent:
		case len(e.Actor) > 0:
			where = append(where, query.Not{Condition: &query.Term{Op: query.OpAnd, Args: []*query.Term{r.Actors.Surely(e.Actor...), filter}}})
		default:
			where = append(where, query.Not{Condition: filter})
		}
	}
	return where
}

// Resources returns the only resources whose records the rule can match, or nil if its filter does not tell.
func (r *Rule) Resources() []string {
	return match.Implied("resource", r.terms...)
}

// NeedsBodies reports whether the rule looks for something that a log at level Metadata lacks.
func (r *Rule) NeedsBodies() bool {
	return r.Gains != nil || len(r.Mentions) > 0 || needsBody(r.terms[0].(*query.Term)) ||
		r.When != nil && readsObject.MatchString(r.When.source) && !doesWithout.MatchString(r.When.source)
}

// These only guess from the text of a "when", which is enough for a warning.
var (
	readsObject = regexp.MustCompile(`\b(object|oldObject|role|request\.body)\b`)
	doesWithout = regexp.MustCompile(`\bobject == null|^request\.operation == "DELETE" \|\|`)
)

func needsBody(t *query.Term) bool {
	switch t.Op {
	case query.OpColumn:
		return t.Value == "request_object" || t.Value == "response_object"
	case query.OpNot:
		return false
	case query.OpOr:
		return !slices.ContainsFunc(t.Args, func(arg *query.Term) bool { return !needsBody(arg) })
	}
	return slices.ContainsFunc(t.Args, needsBody)
}
