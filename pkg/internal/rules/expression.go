package rules

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"
	"github.com/google/cel-go/interpreter"
	"go.yaml.in/yaml/v3"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
)

// longestRun stops loops over our own functions, which CEL's cost limit counts as one step each.
const longestRun = 2 * time.Second

// Expression is CEL over what a request did, in the dialect of a ValidatingAdmissionPolicy.
type Expression struct {
	source  string
	program func() (compiled, error)
}

type compiled struct {
	cel.Program
	result *cel.Type
}

// UnmarshalYAML takes the text of the expression.
func (e *Expression) UnmarshalYAML(node *yaml.Node) error {
	e.program = sync.OnceValues(func() (compiled, error) {
		ast, issues := language().Compile(e.source)
		if issues.Err() != nil {
			first := issues.Errors()[0]
			return compiled{}, fmt.Errorf("line %d, column %d: %.300s", first.Location.Line(), first.Location.Column()+1, first.Message)
		}
		program, err := language().Program(ast, cel.InterruptCheckFrequency(1))
		return compiled{program, ast.OutputType()}, err
	})
	return node.Decode(&e.source)
}

// check compiles the expression, which may be nil, for a key of a rule.
func (e *Expression) check(key string) error {
	if e == nil {
		return nil
	}
	c, err := e.program()
	wanted, name := []types.Kind{types.DynKind, types.StringKind, types.ListKind}, "a text or a list of texts"
	if key == "when" {
		wanted, name = []types.Kind{types.DynKind, types.BoolKind}, "true or false"
	}
	if err == nil && !slices.Contains(wanted, c.result.Kind()) {
		return fmt.Errorf("it must give %s, not %s", name, c.result)
	}
	return err
}

// Variables returns the value of a variable, which is worked out only if an expression gets to it.
type Variables func(name string) (any, error)

// ResolveName is for cel.Activation.
func (v Variables) ResolveName(name string) (any, bool) {
	if variables[name] == nil {
		return nil, false
	}
	value, err := v(name)
	if object, ok := value.(map[string]any); err != nil {
		return types.WrapErr(err), true
	} else if value == nil || ok && object == nil {
		return types.NullValue, true
	}
	return value, true
}

// Parent is for cel.Activation.
func (Variables) Parent() cel.Activation { return nil }

// evaluate returns match.ErrTooCostly past the limits of admission policies.
func (e *Expression) evaluate(v Variables) (ref.Val, error) {
	c, err := e.program()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), longestRun)
	defer cancel()
	value, _, err := c.ContextEval(ctx, v)
	if err != nil && (ctx.Err() != nil || errors.As(err, &interpreter.EvalCancelledError{})) {
		return nil, match.ErrTooCostly
	}
	return value, err
}

// Holds evaluates a "when".
func (e *Expression) Holds(v Variables) (bool, error) {
	value, err := e.evaluate(v)
	return err == nil && value == types.True, err
}

// Texts evaluates "gains" or a "message".
func (e *Expression) Texts(v Variables) (texts []string, err error) {
	value, err := e.evaluate(v)
	if err != nil {
		return nil, err
	}
	list, ok := value.(traits.Lister)
	if !ok {
		list = types.NewRefValList(types.DefaultTypeAdapter, []ref.Val{value})
	}
	for items := list.Iterator(); items.HasNext() == types.True; {
		if text, _ := items.Next().ConvertToType(types.StringType).(types.String); text != "" {
			texts = append(texts, string(text))
		}
	}
	return texts, nil
}
