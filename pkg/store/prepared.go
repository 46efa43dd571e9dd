package store

import (
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/query"
)

var bodyColumns = []string{"request_object", "response_object"}

// preparedColumns name the bodies, and their readable forms. Written out at each of their hundreds of
// uses, they take ClickHouse seconds to analyse.
func preparedColumns() string {
	return strings.Join(mapSQL(bodyColumns, func(name string) string {
		return columnSQL(name) + " AS text_" + name + ", " + readableSQL("text_"+name) + " AS readable_" + name
	}), ", ")
}

// preparedSQL is conditionSQL for rows that have the preparedColumns.
func preparedSQL(condition query.Condition) string {
	switch c := condition.(type) {
	case *query.Term:
		return termSQL(preparedTerm(c))
	case query.Not:
		return "NOT (" + preparedSQL(c.Condition) + ")"
	}
	return conditionSQL(condition)
}

func preparedTerm(t *query.Term) *query.Term {
	body, prefix := t, "text_"
	if t.Op == query.OpReadable {
		body, prefix = t.Args[0], "readable_"
	}
	if name, _ := body.Value.(string); body.Op == query.OpColumn && slices.Contains(bodyColumns, name) {
		return &query.Term{Op: query.OpColumn, Value: prefix + name}
	}
	prepared := &query.Term{Op: t.Op, Value: t.Value}
	for _, arg := range t.Args {
		prepared.Args = append(prepared.Args, preparedTerm(arg))
	}
	return prepared
}
