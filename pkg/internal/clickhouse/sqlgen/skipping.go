package sqlgen

import (
	"slices"

	"kubeaudits.io/kube-audits/pkg/query"
)

// SkipsRows reports whether the order of rows or an index spare ClickHouse most rows of a search with
// this condition. It only sizes the search's windows.
func SkipsRows(condition query.Condition) bool {
	switch c := condition.(type) {
	case query.AnyOf:
		return !slices.ContainsFunc(c, func(c query.Condition) bool { return !SkipsRows(c) })
	case query.FromNetwork:
		return c.Prefix.IsSingleIP()
	case query.Equal:
		if column := c.Field.Column; column == "audit_id" || column == "object_name" {
			return !c.IgnoreCase && slices.ContainsFunc(c.Values, func(value string) bool { return value != "" })
		}
	}
	return OnlyNotable(condition)
}
