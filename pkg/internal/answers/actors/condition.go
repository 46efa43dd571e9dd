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

// nameIs starts from the last group, so that each earlier one overrules those after it. Neighbours with the same
// outcome are tested as one, since ClickHouse takes long to analyse each test.
func (t *Table) nameIs(name *query.Term, kinds []Kind) *query.Term {
	wanted := slices.Contains(kinds, Person)
	result, run := constant(wanted), group{}
	finish := func() {
		if wanted {
			result = apply(query.OpOr, run.term(name), result)
		} else {
			result = apply(query.OpAnd, apply(query.OpNot, run.term(name)), result)
		}
	}
	for _, g := range slices.Backward(t.orBuiltin().groups) {
		if slices.Contains(kinds, g.kind) != wanted {
			finish()
			wanted, run = !wanted, group{}
		}
		run.names, run.patterns = append(run.names, g.names...), append(run.patterns, g.patterns...)
	}
	finish()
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

// apply leaves out of an And or an Or the constants that make no difference.
func apply(op query.Op, args ...*query.Term) *query.Term {
	if op == query.OpAnd || op == query.OpOr {
		args = slices.DeleteFunc(args, func(arg *query.Term) bool { return arg.Op == query.OpConstant && arg.Value == (op == query.OpAnd) })
		if len(args) == 0 {
			return constant(op == query.OpAnd)
		} else if len(args) == 1 {
			return args[0]
		}
	}
	return &query.Term{Op: op, Args: args}
}
