package sqlgen

import (
	"slices"

	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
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

// OnlyNotable reports whether a condition can hold only for records of the notableTier.
func OnlyNotable(condition query.Condition) bool {
	const firstFailure = 400
	switch c := condition.(type) {
	case query.AnyOf:
		return !slices.ContainsFunc(c, func(c query.Condition) bool { return !OnlyNotable(c) })
	case query.HasCode:
		return c.Code >= firstFailure
	case query.LabelBeyond:
		return c.Field.Type == query.Code && !c.Below && c.Bound >= firstFailure-1
	case query.Equal:
		return !c.IgnoreCase && !slices.ContainsFunc(c.Values, func(value string) bool {
			asUser := record.Record{User: record.User{Name: value}}
			notable := c.Field.Column == "user_name" && asUser.Scope() == record.ScopeUser ||
				c.Field.Column == "scope" && value == record.ScopeUser ||
				c.Field.Column == "result" && value == record.ResultFailure
			return !notable
		})
	}
	return false
}
