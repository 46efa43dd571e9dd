package actors

import (
	"fmt"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/query"
)

var (
	userName         = column("user.username")
	impersonatedName = column("impersonatedUser.username")
	impersonates     = apply(query.OpNot, apply(query.OpEqual, impersonatedName, constant("")))
)

// Is returns the condition that holds for the records to which Of gives this kind. It reads only the two user names.
func (t *Table) Is(kind Kind) *query.Term {
	switch kind {
	case Person:
		return t.either(Person)
	case Workload:
		return apply(query.OpAnd, t.either(Person, Workload), apply(query.OpNot, t.either(Person)))
	}
	return apply(query.OpNot, t.either(Person, Workload))
}

// Select is for query.Request.Actors.
func (t *Table) Select(value string) (query.Condition, error) {
	if !slices.Contains(Kinds, Kind(value)) {
		return nil, fmt.Errorf("%.100q is not one of person, workload, platform", value)
	}
	return t.Is(Kind(value)), nil
}

// either holds if one of a request's names has one of the kinds.
func (t *Table) either(kinds ...Kind) *query.Term {
	return apply(query.OpOr, t.nameIs(userName, kinds), apply(query.OpAnd, impersonates, t.nameIs(impersonatedName, kinds)))
}

// nameIs starts from the last group, so that each earlier one overrules those after it.
func (t *Table) nameIs(name *query.Term, kinds []Kind) *query.Term {
	result := constant(slices.Contains(kinds, Person))
	for _, g := range slices.Backward(t.orBuiltin().groups) {
		if slices.Contains(kinds, g.kind) {
			result = apply(query.OpOr, g.term(name), result)
		} else {
			result = apply(query.OpAnd, apply(query.OpNot, g.term(name)), result)
		}
	}
	return result
}

func (g *group) term(name *query.Term) *query.Term {
	var exact, alternatives []*query.Term
	for _, user := range g.names {
		exact = append(exact, apply(query.OpEqual, name, constant(user)))
	}
	if len(exact) > 0 {
		alternatives = append(alternatives, apply(query.OpOr, exact...))
	}
	// ClickHouse takes far longer to analyse many tests than to run one pattern on the few names that there are.
	if len(g.patterns) > 0 {
		var choices []string
		for _, parts := range g.patterns {
			choices = append(choices, expression(parts))
		}
		alternatives = append(alternatives, apply(query.OpMatches, name, constant(`\A(?:`+strings.Join(choices, "|")+`)\z`)))
	}
	if len(alternatives) == 0 {
		return constant(false)
	}
	return apply(query.OpOr, alternatives...)
}

// expression numbers each character, as query.OpMatches asks.
func expression(parts []string) string {
	var text strings.Builder
	for i, part := range parts {
		if i > 0 {
			text.WriteString(`[\x{0000}-\x{10ffff}]*`)
		}
		for _, r := range part {
			fmt.Fprintf(&text, `[\x{%04x}]`, r)
		}
	}
	return text.String()
}

func column(field string) *query.Term {
	return &query.Term{Op: query.OpColumn, Value: query.FieldNamed(field).Column}
}

func constant(value any) *query.Term {
	return &query.Term{Op: query.OpConstant, Value: value}
}

func apply(op query.Op, args ...*query.Term) *query.Term {
	return &query.Term{Op: op, Args: args}
}
