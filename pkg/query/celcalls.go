package query

import (
	"math"
	"strings"
	"time"

	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/operators"
	"github.com/google/cel-go/common/overloads"
	"github.com/google/cel-go/common/types"
)

var textTests = map[string]Op{overloads.StartsWith: OpStartsWith, overloads.EndsWith: OpEndsWith, overloads.Contains: OpContains}

func (c *compiler) call(e ast.Expr) value {
	name, args := e.AsCall().FunctionName(), e.AsCall().Args()
	if e.AsCall().IsMemberFunction() {
		args = append([]ast.Expr{e.AsCall().Target()}, args...)
	}
	switch name {
	case operators.LogicalAnd:
		return both(c.compile(args[0]), c.compile(args[1]))
	case operators.LogicalOr:
		return both(c.compile(args[0]).negated(), c.compile(args[1]).negated()).negated()
	case operators.LogicalNot:
		return c.compile(args[0]).negated()
	case operators.Equals:
		return c.equality(e, c.compile(args[0]), c.compile(args[1]))
	case operators.NotEquals:
		return c.equality(e, c.compile(args[0]), c.compile(args[1])).negated()
	case operators.Less:
		return c.order(e, OpLess, args[0], args[1])
	case operators.LessEquals:
		return c.order(e, OpLessOrEqual, args[0], args[1])
	case operators.Greater:
		return c.order(e, OpLess, args[1], args[0])
	case operators.GreaterEquals:
		return c.order(e, OpLessOrEqual, args[1], args[0])
	case operators.In:
		return c.membership(args[0], args[1])
	case operators.Index:
		return c.index(args[0], args[1])
	case overloads.StartsWith, overloads.EndsWith, overloads.Contains:
		return textTest(textTests[name], c.compile(args[0]), c.compile(args[1]))
	case overloads.Matches:
		return textTest(OpMatches, c.compile(args[0]), c.pattern(args[1]))
	case setsFunction:
		return c.sets(args[0], args[1], args[2:])
	case overloads.Size:
		return size(c.compile(args[0]))
	case overloads.TypeConvertTimestamp, overloads.TypeConvertDuration:
		return c.timeConstant(name, args[0])
	}
	return c.refuse(e, "%s is not supported; the functions are startsWith, endsWith, contains, matches, sets, size, has, exists, all, timestamp and duration",
		quote(strings.ReplaceAll(name, "_", "")))
}

// both is CEL's &&, where false wins over an error on either side.
func both(a, b value) value {
	return truth(and(a.is(kindTrue), b.is(kindTrue)), or(a.is(kindFalse), b.is(kindFalse)))
}

func (c *compiler) equality(e ast.Expr, a, b value) value {
	c.checkComparable(e, a, b)
	equal := sameAsMeant(a, b)
	result := truth(equal, and(a.valid, b.valid, not(equal)))
	result.valid = and(a.valid, b.valid)
	return result
}

func (c *compiler) checkComparable(e ast.Expr, a, b value) {
	if a.can(kindList) && b.can(kindList) || a.can(kindMap) && b.can(kindMap) {
		c.refuse(e, "two values that can be lists or maps cannot be compared; compare one with a constant")
	}
	for _, pair := range [][2]value{{a, b}, {b, a}} {
		text, field := pair[0].content[kindText], pair[1].field
		if field == nil || text == nil || text.Op != OpConstant {
			continue
		}
		if err := field.checkValue(text.Value.(string)); err != nil {
			c.refuse(e, "%v", err)
		}
	}
}

func (c *compiler) order(e ast.Expr, op Op, left, right ast.Expr) value {
	a, b := c.compile(left), c.compile(right)
	if a.can(kindTrue) && b.can(kindTrue) {
		return c.refuse(e, "one side must be a string, number, timestamp or duration that is not from a body")
	}
	alike, holds := compared(op, a, b)
	return truth(holds, and(alike, not(holds)))
}

func (c *compiler) membership(needle, haystack ast.Expr) value {
	wanted := c.compile(needle)
	if haystack.Kind() == ast.ListKind {
		valid, found := wanted.valid, never
		for _, element := range haystack.AsList().Elements() {
			candidate := c.compile(element)
			c.checkComparable(element, wanted, candidate)
			valid, found = and(valid, candidate.valid), or(found, sameAsMeant(wanted, candidate))
		}
		return decided(valid, found)
	}
	container, depth := c.container(haystack), c.loop.depth+1
	if needle.Kind() != ast.LiteralKind {
		return c.refuse(needle, `only a constant can be looked for in a list or map of the record`)
	} else if c.err != nil {
		return container
	}
	list, item := container.items(depth)
	return decided(container.isContainer(), exists(list, depth, same(item, wanted)))
}

// container compiles what must be a list or a map of the record.
func (c *compiler) container(e ast.Expr) value {
	v := c.compile(e)
	if v.json == nil && v.texts == nil {
		return c.refuse(e, "this is neither a list nor a map of the record")
	}
	return v
}

func (c *compiler) index(parent, key ast.Expr) value {
	container := c.container(parent)
	if c.err != nil {
		return container
	}
	switch k := key.AsLiteral().(type) {
	case types.String:
		if container.json != nil {
			return jsonValue(member(container.json, string(k)), container.itemType)
		}
	case types.Int:
		if k >= 0 && k < math.MaxInt32 {
			return container.at(int64(k))
		}
	}
	return c.refuse(key, "an index must be a constant: a string, or an integer from 0")
}

func textTest(op Op, a, b value) value {
	if !a.can(kindText) || !b.can(kindText) {
		return truth(never, never)
	}
	return decided(and(a.is(kindText), b.is(kindText)), apply(op, a.content[kindText], b.content[kindText]))
}

func (c *compiler) pattern(e ast.Expr) value {
	text, ok := e.AsLiteral().(types.String)
	if !ok {
		return c.refuse(e, "a regular expression must be a constant string")
	}
	pattern, err := explicitPattern(string(text))
	if err != nil {
		return c.refuse(e, "%v", err)
	}
	return scalar(kindText, always, constant(pattern))
}

func size(v value) value {
	switch {
	case v.texts != nil:
		return scalar(kindNumber, always, apply(OpLength, v.texts))
	case v.json != nil:
		return scalar(kindNumber, or(v.is(kindText), v.isContainer()), apply(OpSize, readable(v.json)))
	case v.can(kindText):
		return scalar(kindNumber, v.is(kindText), apply(OpCodePoints, v.content[kindText]))
	}
	return value{valid: never}
}

func (c *compiler) timeConstant(function string, arg ast.Expr) value {
	text, ok := arg.AsLiteral().(types.String)
	if !ok {
		return c.refuse(arg, "%s() takes a constant string", function)
	}
	if function == overloads.TypeConvertDuration {
		d, ok := text.ConvertToType(types.DurationType).(types.Duration)
		if !ok || d.Duration%time.Microsecond != 0 {
			return c.refuse(arg, "%s is not a duration such as 1.5s or 2h30m, in whole microseconds", quote(string(text)))
		}
		return scalar(kindDuration, always, constant(d.Microseconds()))
	}
	t, ok := text.ConvertToType(types.TimestampType).(types.Timestamp)
	if !ok || t.Nanosecond()%int(time.Microsecond) != 0 {
		return c.refuse(arg, "%s is not a time such as 2026-01-31T08:00:00Z, in whole microseconds", quote(string(text)))
	}
	return scalar(kindTimestamp, always, constant(t.UnixMicro()))
}

// macro compiles exists() and all(), which the parser has expanded to folds with || and &&.
func (c *compiler) macro(e ast.Expr) value {
	fold := e.AsComprehension()
	step := fold.LoopStep().AsCall()
	isAll := step.FunctionName() == operators.LogicalAnd
	if !isAll && step.FunctionName() != operators.LogicalOr {
		return c.refuse(e, "of the macros, only has, exists and all are supported")
	}
	container, outer := c.container(fold.IterRange()), c.loop
	if c.err != nil {
		return container
	}
	depth := outer.depth + 1
	list, item := container.items(depth)
	c.loop = loop{depth: depth, variable: fold.IterVar(), item: item}
	test := c.compile(step.Args()[1])
	c.loop = outer

	some := func(test value) value {
		return truth(exists(list, depth, test.is(kindTrue)), and(container.isContainer(), not(exists(list, depth, not(test.is(kindFalse))))))
	}
	if isAll {
		return some(test.negated()).negated()
	}
	return some(test)
}
