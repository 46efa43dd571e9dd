package query

import (
	"errors"
	"fmt"
	"strings"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common"
	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/types"

	"kubeaudits.io/kube-audits/pkg/printable"
)

// The limits on filters. The length and the weight hold for all those of a request together.
const (
	maxFilterBytes = 4096
	maxFilterDepth = 32
	maxWeight      = 4000
)

const filterParameter = "filter"

// filters reads the parameter itself, untrimmed, so that positions refer to the text as it was sent.
func (p *parser) filters([]string) error {
	texts := p.Parameters[filterParameter]
	if n := len(strings.Join(texts, "")); n > maxFilterBytes {
		return fmt.Errorf("it has %d bytes, and the limit is %d", n, maxFilterBytes)
	}
	all := always
	for i, text := range texts {
		if strings.TrimSpace(text) == "" {
			continue
		}
		term, err := compileFilter(text)
		if err != nil && len(texts) > 1 {
			return fmt.Errorf("expression %d, %w", i+1, err)
		} else if err != nil {
			return err
		}
		all = and(all, term)
	}
	if all.weight > maxWeight {
		return errors.New("it is too complex; use fewer comparisons, or shorter regular expressions")
	}
	return p.require(all, nil)
}

// compileFilter returns the term that holds where CEL evaluates the text to true.
func compileFilter(text string) (*Term, error) {
	env, err := celEnvironment()
	if err != nil {
		return nil, err
	}
	parsed, issues := env.Parse(text)
	if issues.Err() != nil {
		return nil, positioned(issues.Errors()[0].Location, issues.Errors()[0].Message)
	}
	checked, issues := env.Check(parsed)
	if issues.Err() != nil {
		first := issues.Errors()[0]
		return nil, positioned(first.Location, explain(first, parsed))
	}
	c := &compiler{source: checked.NativeRep().SourceInfo()}
	root := checked.NativeRep().Expr()
	if t := checked.OutputType(); t.Kind() != types.BoolKind && t.Kind() != types.DynKind {
		c.refuse(root, "a filter must be true or false, and this is of type %s", t)
	}
	result := c.compile(root)
	return result.is(kindTrue), c.err
}

func positioned(at common.Location, message string) error {
	const longest = 600
	message = printable.Line(fmt.Sprintf("%.*s", longest, message))
	if at.Line() < 1 {
		return fmt.Errorf("%s (a filter can be nested %d deep)", message, maxFilterDepth)
	}
	return fmt.Errorf("line %d, column %d: %s", at.Line(), at.Column()+1, message)
}

// explain adds the right names to the type checker's complaint about a wrong one.
func explain(issue *cel.Error, parsed *cel.Ast) string {
	message := strings.TrimSuffix(issue.Message, " (in container '')")
	ast.PreOrderVisit(parsed.NativeRep().Expr(), ast.NewExprVisitor(func(e ast.Expr) {
		switch {
		case e.ID() != issue.ExprID:
		case e.Kind() == ast.IdentKind && strings.HasPrefix(message, "undeclared"):
			message += "; text needs quotes, and the variables are " + strings.Join(celNames(""), ", ")
		case e.Kind() == ast.SelectKind && strings.HasPrefix(message, "undefined field"):
			if part := e.AsSelect().Operand().AsIdent(); part != "" {
				message += "; " + part + " has " + strings.Join(celNames(part), ", ")
			}
		}
	}))
	return message
}

// compiler turns a checked expression into terms. After the first refusal its results mean nothing.
type compiler struct {
	source *ast.SourceInfo
	err    error
	// loop is the innermost exists() or all() that is being compiled.
	loop loop
}

type loop struct {
	depth    int
	variable string
	item     value
}

func (c *compiler) refuse(e ast.Expr, format string, args ...any) value {
	if c.err == nil {
		c.err = positioned(c.source.GetStartLocation(e.ID()), fmt.Sprintf(format, args...))
	}
	return value{valid: never}
}

func (c *compiler) compile(e ast.Expr) value {
	switch e.Kind() {
	case ast.LiteralKind:
		return c.literal(e)
	case ast.IdentKind:
		if e.AsIdent() == c.loop.variable {
			return c.loop.item
		}
		return c.field(e, e.AsIdent()).value
	case ast.SelectKind:
		return c.selection(e)
	case ast.CallKind:
		return c.call(e)
	case ast.ComprehensionKind:
		return c.macro(e)
	}
	return c.refuse(e, `a list can be written only after "in", and a map not at all; to test for an empty one, use size()`)
}

func (c *compiler) literal(e ast.Expr) value {
	const exactInDouble = 1<<53 - 1
	switch v := e.AsLiteral().(type) {
	case types.String:
		return scalar(kindText, always, constant(string(v)))
	case types.Double:
		return scalar(kindNumber, always, constant(float64(v)))
	case types.Int:
		if v < -exactInDouble || v > exactInDouble {
			return c.refuse(e, "an integer can be at most %d in size", int64(exactInDouble))
		}
		return scalar(kindNumber, always, constant(int64(v)))
	case types.Bool:
		if v {
			return decided(always, always)
		}
		return decided(always, never)
	case types.Null:
		return value{valid: always, kinds: map[kind]*Term{kindNull: always}}
	}
	return c.refuse(e, "values of type %s are not supported", e.AsLiteral().Type().TypeName())
}

func (c *compiler) field(e ast.Expr, path string) celField {
	field, ok := celFields()[path]
	switch {
	case c.loop.depth > 0:
		// ClickHouse would copy the field, which can be a body of megabytes, for every item.
		return celField{value: c.refuse(e, "inside this macro only %s can be used; test %s outside it", c.loop.variable, path), set: never}
	case !ok && len(celNames(path)) > 0:
		return celField{value: c.refuse(e, "%s needs one of its fields: %s", path, strings.Join(celNames(path), ", ")), set: never}
	case !ok:
		return celField{value: c.refuse(e, "%s is not a field of a record", path), set: never}
	}
	return field
}

func (c *compiler) selection(e ast.Expr) value {
	s := e.AsSelect()
	if part := s.Operand().AsIdent(); part != "" && part != c.loop.variable && len(celNames(part)) > 0 {
		field := c.field(e, part+"."+s.FieldName())
		if s.IsTestOnly() {
			return decided(always, field.set)
		}
		return field.value
	}
	parent := c.compile(s.Operand())
	if parent.json == nil {
		return c.refuse(e, "this value has no fields")
	}
	child := jsonValue(member(parent.json, s.FieldName()), parent.itemType)
	if s.IsTestOnly() {
		// To cel-go a scalar has no fields, while asking a list for one is an error.
		return truth(child.valid, and(parent.valid, not(parent.is(kindList)), not(child.valid)))
	}
	return child
}
