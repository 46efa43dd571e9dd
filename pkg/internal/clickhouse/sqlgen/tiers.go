package sqlgen

import (
	"fmt"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// Nine records in ten are routine, and most questions cannot match one. This file tells which, by trying a question
// on what is known of all records of a tier. Where it cannot tell, the tier is read.

// known is what some records have in common. All of them are system: users' requests that did not fail.
type known struct {
	// A column has the value in "is", or else none of those in isNot.
	is    map[string]string
	isNot map[string][]string
}

var unnotable = known{is: map[string]string{"scope": record.ScopeSystem}, isNot: map[string][]string{"result": {record.ResultFailure}}}

// Each routine record is of one of these kinds. schema/2.sql defines them.
var routineKinds = func() (kinds []known) {
	add := func(is map[string]string) {
		is["scope"], is["result"], is["impersonated_name"] = record.ScopeSystem, record.ResultSuccess, ""
		kinds = append(kinds, known{is: is, isNot: map[string][]string{
			"user_name": {"system:admin", "system:anonymous"}, "resource": {"secrets", "certificatesigningrequests"},
			"subresource": {"token", "exec", "attach", "portforward", "proxy"},
		}})
	}
	for _, verb := range []string{"get", "head", "list", "watch"} {
		add(map[string]string{"verb": verb})
		add(map[string]string{"verb": verb, "user_name": "system:anonymous", "resource": ""})
	}
	for _, verb := range []string{"create", "update", "patch"} {
		add(map[string]string{"verb": verb, "subresource": "status"})
		add(map[string]string{"verb": verb, "subresource": "status", "user_name": "system:anonymous", "resource": ""})
		for _, resource := range []string{"leases", "events", "endpoints", "endpointslices"} {
			add(map[string]string{"verb": verb, "resource": resource})
		}
	}
	return kinds
}()

// OnlyNotable reports whether the conditions can hold together only for records of the notableTier.
func OnlyNotable(conditions ...query.Condition) bool {
	return !unnotable.allows(conditions)
}

// NeverRoutine reports whether the conditions hold together for no routine record.
func NeverRoutine(conditions ...query.Condition) bool {
	return !slices.ContainsFunc(routineKinds, func(k known) bool { return k.allows(conditions) })
}

// tierHint returns a term that leaves out the tiers in which no record meets the conditions.
func tierHint(conditions []query.Condition) []string {
	switch {
	case OnlyNotable(conditions...):
		return []string{fmt.Sprint("slot >= ", notableTier.firstBucket)}
	case NeverRoutine(conditions...):
		return []string{fmt.Sprint("slot >= ", otherTier.firstBucket)}
	}
	return nil
}

func (k known) allows(conditions []query.Condition) bool {
	return joined(conditions, true, func(c query.Condition) bool { return k.mayGive(c, true) })
}

// joined reports whether all the parts pass a test, or else any.
func joined[T any](parts []T, all bool, test func(T) bool) bool {
	return slices.ContainsFunc(parts, func(part T) bool { return test(part) != all }) != all
}

// mayGive is false only if a condition has the other result for each of the records.
func (k known) mayGive(condition query.Condition, result bool) bool {
	const firstFailure = 400
	switch c := condition.(type) {
	case query.Not:
		return k.mayGive(c.Condition, !result)
	case query.AnyOf:
		return joined(c, !result, func(c query.Condition) bool { return k.mayGive(c, result) })
	case query.Equal:
		return c.IgnoreCase || c.Field.Type != query.Text || k.mayBeAmong(c.Field.Column, c.Values, result)
	case query.HasCode:
		return !result || c.Code < firstFailure
	case query.LabelBeyond:
		return !result || c.Field.Type != query.Code || c.Below || c.Bound < firstFailure-1
	case *query.Term:
		switch c.Op {
		case query.OpConstant:
			return c.Value != !result
		case query.OpNot:
			return k.mayGive(c.Args[0], !result)
		case query.OpAnd, query.OpOr:
			return joined(c.Args, (c.Op == query.OpAnd) == result, func(t *query.Term) bool { return k.mayGive(t, result) })
		}
		if len(c.Args) != 2 || c.Args[0].Op != query.OpColumn || c.Args[1].Op != query.OpConstant {
			return true
		}
		column := c.Args[0].Value.(string)
		switch value := c.Args[1].Value.(type) {
		case int64:
			return !result || c.Op != query.OpEqual || column != "code" || value < firstFailure
		case string:
			if c.Op == query.OpStartsWith && column == "user_name" {
				return result || !strings.HasPrefix("system:", value)
			}
			return c.Op != query.OpEqual || k.mayBeAmong(column, []string{value}, result)
		}
	}
	return true
}

func (k known) mayBeAmong(column string, values []string, result bool) bool {
	if value, ok := k.is[column]; ok {
		return slices.Contains(values, value) == result
	}
	return !result || slices.ContainsFunc(values, func(value string) bool {
		return !slices.Contains(k.isNot[column], value) && (column != "user_name" || strings.HasPrefix(value, "system:"))
	})
}
