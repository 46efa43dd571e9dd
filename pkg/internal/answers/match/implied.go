package match

import (
	"slices"

	"kubeaudits.io/kube-audits/pkg/query"
)

// Implied returns the values of which a column has one wherever all the conditions hold, or nil if their filters do not tell.
func Implied(column string, conditions ...query.Condition) []string {
	for _, c := range conditions {
		if t, ok := c.(*query.Term); ok {
			if values := implied(column, t); values != nil {
				return slices.Compact(slices.Sorted(slices.Values(values)))
			}
		}
	}
	return nil
}

func implied(column string, t *query.Term) (values []string) {
	switch t.Op {
	case query.OpEqual:
		if value, ok := t.Args[1].Value.(string); ok && t.Args[1].Op == query.OpConstant && t.Args[0].Op == query.OpColumn && t.Args[0].Value == column {
			return []string{value}
		}
	case query.OpAnd:
		for _, arg := range t.Args {
			if values = implied(column, arg); values != nil {
				break
			}
		}
	case query.OpOr:
		for _, arg := range t.Args {
			some := implied(column, arg)
			if some == nil {
				return nil
			}
			values = append(values, some...)
		}
	}
	return values
}
