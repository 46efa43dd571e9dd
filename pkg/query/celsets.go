package query

import (
	"encoding/json"
	"regexp"
	"strings"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/ast"
	"github.com/google/cel-go/common/types"
)

// setsFunction is our one addition to CEL. requestObject.sets("privileged", true) finds the field
// wherever a kind of workload keeps its containers, and in every kind of patch.
const setsFunction = "sets"

func declareSets() cel.EnvOption {
	return cel.Function(setsFunction,
		cel.MemberOverload("sets_field", []*cel.Type{cel.DynType, cel.StringType}, cel.BoolType),
		cel.MemberOverload("sets_field_to", []*cel.Type{cel.DynType, cel.StringType, cel.DynType}, cel.BoolType))
}

// plainWord matches what every JSON encoder writes as it is, so that it can be looked for in the text.
var plainWord = regexp.MustCompile(`^[-A-Za-z0-9_.:*@ ]+$`)

func (c *compiler) sets(body, field ast.Expr, values []ast.Expr) value {
	document := c.compile(body).json
	name, _ := field.AsLiteral().(types.String)
	if document == nil {
		return c.refuse(body, "sets() is for bodies, such as requestObject")
	} else if !plainWord.MatchString(string(name)) {
		return c.refuse(field, "the field must be a constant of letters, digits and -_.:")
	}
	text := document
	if text.Op == OpReadable {
		text = text.Args[0]
	}
	// Without a value, anything but null will do: in a patch, null removes the field.
	wanted, mentioned := "[^n]", apply(OpContains, text, constant(string(name)))
	if len(values) > 0 {
		wanted = c.valuePattern(values[0])
	}
	matches := func(t *Term, pattern string) *Term {
		explicit, err := explicitPattern(pattern)
		if err != nil {
			c.refuse(field, "%v", err)
		}
		return apply(OpMatches, t, constant(explicit))
	}
	key := regexp.QuoteMeta(string(name))

	// Inside a JSON string a quote has a backslash before it, so only a real key follows { or a comma.
	inObject := matches(apply(OpMember, readable(document)), `[{,]"`+key+`":`+wanted)
	depth := c.loop.depth + 1
	operation := &Term{Op: OpItem, Value: depth, weight: 1}
	inJSONPatch := and(apply(OpStartsWith, text, constant("[")), exists(apply(OpElements, readable(document)), depth, and(
		matches(apply(OpText, member(operation, "path")), "/"+key+`(/-|/[0-9]+)?$`),
		or(matches(member(operation, "op"), `^"(copy|move)"`),
			and(matches(member(operation, "op"), `^"(add|replace)"`), matches(member(operation, "value"), "^"+wanted))))))

	// Parsing is slow, so a search of the text goes first. A patch is logged as it was sent, and can
	// spell the field with escapes.
	return decided(always, and(or(mentioned, apply(OpContains, text, constant(`\u00`))), or(inObject, inJSONPatch)))
}

// valuePattern matches the start of JSON that is one of the constants, or a list of strings that has one.
func (c *compiler) valuePattern(e ast.Expr) string {
	constants := []ast.Expr{e}
	if e.Kind() == ast.ListKind && e.AsList().Size() > 0 {
		constants = e.AsList().Elements()
	}
	var alternatives []string
	for _, element := range constants {
		text, _ := element.AsLiteral().(types.String)
		if _, isBool := element.AsLiteral().(types.Bool); !isBool && !plainWord.MatchString(string(text)) {
			c.refuse(element, "the value must be true, false, a constant of letters, digits and -_.:*@, or a list of those")
			return ""
		}
		encoded, _ := json.Marshal(element.AsLiteral().Value()) // It is a string or a bool.
		alternatives = append(alternatives, regexp.QuoteMeta(string(encoded)))
	}
	return `(\[("([^"\\]|\\.)*",)*)?(` + strings.Join(alternatives, "|") + ")"
}
