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
	wanted := "[^n]"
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
	// The parser writes each operation anew, with no escapes. Its members can be in any order.
	inJSONPatch := exists(apply(OpElements, readable(document)), depth, and(
		matches(operation, `[{,]"path":"([^"\\]|\\.)*/`+key+`(/-|/[0-9]+)?"`),
		matches(operation, `[{,]("value":`+wanted+`|"op":"(copy|move)")`),
		not(equalsText(apply(OpMember, operation, constant("op")), `"test"`))))

	// Parsing is slow, so a search of the text goes first.
	mentioned := or(apply(OpContains, text, constant(`"`+string(name)+`"`)), apply(OpStartsWith, text, constant("[")), apply(OpMatches, text, constant(escapedLetter)))
	return decided(always, and(mentioned, or(inObject, inJSONPatch)))
}

// escapedLetter finds an escape of a character of a plainWord: a patch is logged as it was sent. It
// passes over those of <, > and &, which Go writes. It is plain enough to mean the same to ClickHouse.
const escapedLetter = `\\u00([4-7]|2[^6]|3[^cCeE])`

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
