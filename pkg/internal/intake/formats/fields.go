package formats

import (
	"cmp"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// fields is an object, in order. Its values are tidy JSON.
type fields []field

type field struct{ name, value string }

func fieldsOf(object string) (f fields) {
	for name, value := range jsonscan.Members(object) {
		f = append(f, field{name, value})
	}
	return f
}

// cutName cuts known from the start of name, in any letter case and with or without an underscore or a space
// between its words.
func cutName(name, known string) (rest string, ok bool) {
	i := 0
	for k := range len(known) {
		if k > 0 && known[k] == '_' {
			continue
		}
		if k > 0 && i < len(name) && (name[i] == '_' || name[i] == ' ') {
			i++
		}
		if i == len(name) || lower(name[i]) != lower(known[k]) {
			return "", false
		}
		i++
	}
	return name[i:], true
}

func lower(c byte) byte {
	if c-'A' < 26 {
		return c | 0x20
	}
	return c
}

// same reports whether name is a spelling of known.
func same(name, known string) bool {
	rest, ok := cutName(name, known)
	return ok && rest == ""
}

// isBlank is true of what tables hold in place of nothing. The Azure CLI writes None.
func isBlank(value string) bool {
	return value == "" || value == "null" || value == `""` || value == `"None"` || value == `"null"`
}

// get returns the value of a field in any spelling, or "" if it is absent or null.
func (f fields) get(name string) (value string) {
	for _, candidate := range f {
		switch {
		case candidate.value == "null":
		case candidate.name == name:
			return candidate.value
		case value == "" && same(candidate.name, name):
			value = candidate.value
		}
	}
	return value
}

func (f fields) has(name string) bool    { return !isBlank(f.get(name)) }
func (f fields) text(name string) string { return jsonscan.Text(f.get(name)) }

// word returns a string, a number or a boolean as text, since many stores write them all as strings.
func (f fields) word(name string) string { return strings.Trim(f.get(name), `"`) }

// flattened returns the fields whose names are name, a dot and more, under the rest of their names.
func (f fields) flattened(name string) (inner fields) {
	for _, candidate := range f {
		if rest, ok := cutName(candidate.name, name); ok && strings.HasPrefix(rest, ".") {
			inner = append(inner, field{rest[1:], candidate.value})
		}
	}
	return inner
}

// under returns the fields of an inner object, whether it is an object, JSON in a string, or flattened.
func (f fields) under(name string) fields {
	return append(fieldsOf(parsed(f.get(name))), f.flattened(name)...)
}

// find returns the values at a path of names with dots between them, whether those are nested, JSON in a string or
// flattened. A list on the way gives a value for each entry.
func (f fields) find(path string) (values []string) {
	if value := f.get(path); value != "" {
		return []string{value}
	}
	if flat := f.flattened(path); len(flat) > 0 {
		return []string{flat.String()}
	}
	for i := 0; i < len(path) && len(values) == 0; i++ {
		if path[i] == '.' {
			for _, entry := range entriesOf(parsed(f.get(path[:i]))) {
				values = append(values, fieldsOf(entry).find(path[i+1:])...)
			}
		}
	}
	return values
}

// at returns the first value at a path, or "".
func (f fields) at(path string) string { return cmp.Or(f.find(path)...) }

// entriesOf returns the entries of a list, and any other value as the only entry.
func entriesOf(value string) []string {
	if value == "" || value[0] == '[' {
		return slices.Collect(jsonscan.Elements(value))
	}
	return []string{value}
}

// with replaces an inner object.
func (f fields) with(name string, inner fields) fields {
	f = slices.DeleteFunc(slices.Clone(f), func(candidate field) bool {
		rest, ok := cutName(candidate.name, name)
		return ok && (rest == "" || rest[0] == '.')
	})
	if len(inner) == 0 {
		return f
	}
	return append(f, field{name, inner.String()})
}

func (f fields) String() string {
	var out jsonscan.Object
	for _, member := range f {
		out.Add(member.name, member.value)
	}
	return cmp.Or(out.String(), "{}")
}

// quote returns text as a tidy string.
func quote(text string) string {
	return string(jsonscan.AppendString(nil, strings.ToValidUTF8(text, "\ufffd")))
}

func array(values []string) string { return "[" + strings.Join(values, ",") + "]" }
