package query

import (
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/internal/answers/spelling"
)

// usualSpelling gives, by field, the value that records have for what someone typed. Each of these fields is one whose
// values hold no comma, so a comma between values means any of them.
var usualSpelling = map[string]func(string) string{
	"cluster":             func(name string) string { return name },
	"verb":                strings.ToLower,
	"objectRef.resource":  spelling.Plural,
	"objectRef.namespace": strings.ToLower,
	"objectRef.apiGroup": func(group string) string {
		group, _, _ = strings.Cut(strings.ToLower(group), "/")
		if group == "core" || group == "v1" {
			return ""
		}
		return group
	},
	"objectRef.subresource": func(name string) string {
		if name = strings.ReplaceAll(strings.ToLower(name), "-", ""); name == "logs" {
			return "log"
		}
		return name
	},
}

// spellings returns the values that a typed one stands for. It is the first itself, so it keeps every match that it has.
func (f *Field) spellings(typed string) []string {
	if i := slices.IndexFunc(f.Values, func(value string) bool { return strings.EqualFold(value, typed) }); i >= 0 {
		return f.Values[i : i+1]
	}
	const most = 20
	values := []string{typed}
	if usual := usualSpelling[f.Name]; usual != nil {
		for _, part := range strings.SplitN(typed, ",", most) {
			if part = strings.TrimSpace(part); part != "" && !slices.Contains(values, usual(part)) {
				values = append(values, usual(part))
			}
		}
	}
	return values
}

// qualifiedResource reads a resource with its group or subresource, such as deployments.apps or pods/exec.
func qualifiedResource(typed string) Condition {
	name, group, subresource, hasGroup := spelling.SplitResource(typed)
	is := func(field, value string) Condition {
		return Not{Condition: Equal{Field: FieldNamed(field), Values: FieldNamed(field).spellings(value)}}
	}
	violations := AnyOf{is("objectRef.resource", name)}
	if hasGroup {
		violations = append(violations, is("objectRef.apiGroup", group))
	}
	if subresource != "" {
		violations = append(violations, is("objectRef.subresource", subresource))
	}
	return Not{Condition: violations}
}

// sameAsMeant is same, but a constant that is compared with a field stands for its spellings.
func sameAsMeant(a, b value) *Term {
	if b.field != nil {
		a, b = b, a
	}
	text := b.content[kindText]
	if a.field == nil || text == nil || text.Op != OpConstant {
		return same(a, b)
	}
	var matches []*Term
	for _, value := range a.field.spellings(text.Value.(string)) {
		matches = append(matches, same(a, scalar(kindText, always, constant(value))))
	}
	return or(matches...)
}
