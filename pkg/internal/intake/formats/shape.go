package formats

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// member is a field of audit.k8s.io, and how its value is restored. One without a function is taken as it is.
type member struct {
	name, alias string
	restorer    func(*part) (string, error)
	// nests is set if stores may flatten the value into several fields.
	nests bool
}

var (
	userShape = objectOf("username",
		member{name: "username", restorer: text}, member{name: "uid", restorer: text},
		member{name: "groups", restorer: texts, nests: true}, member{name: "extra", restorer: extras, nests: true})

	objectRefShape = objectOf("resource",
		member{name: "resource"}, member{name: "namespace", restorer: text}, member{name: "name", restorer: text},
		member{name: "uid", restorer: text}, member{name: "apiGroup"}, member{name: "apiVersion"},
		member{name: "resourceVersion", restorer: text}, member{name: "subresource"})

	statusShape = objectOf("code",
		member{name: "code", restorer: number}, member{name: "status"}, member{name: "message"}, member{name: "reason"},
		member{name: "kind"}, member{name: "apiVersion"},
		member{name: "metadata", restorer: detail, nests: true}, member{name: "details", restorer: detail, nests: true})

	eventShape = []member{
		{name: "kind"}, {name: "apiVersion"}, {name: "level"}, {name: "auditID"}, {name: "stage"}, {name: "requestURI"},
		{name: "verb"}, {name: "userAgent"}, {name: "timestamp"}, {name: "metadata"}, {name: "additionalFields"}, {name: "gke"},
		{name: "requestReceivedTimestamp", alias: "RequestReceivedTime"}, {name: "stageTimestamp", alias: "StageReceivedTime"},
		{name: "user", restorer: userShape, nests: true}, {name: "impersonatedUser", restorer: userShape, nests: true},
		{name: "sourceIPs", restorer: addresses, nests: true}, {name: "objectRef", restorer: objectRefShape, nests: true},
		{name: "responseStatus", restorer: statusShape, nests: true}, {name: "annotations", restorer: annotations, nests: true},
		{name: "requestObject", restorer: body, nests: true}, {name: "responseObject", restorer: body, nests: true},
		{name: "authenticationMetadata", restorer: detail, nests: true},
	}

	errNoObject = errors.New("it is neither an object nor one written as JSON")
	errNoList   = errors.New("it is neither a list nor one written as JSON")

	numberText = regexp.MustCompile(`^"\s*([1-9]\d{0,8}|0)(\.0+)?\s*"$`)
	listSuffix = regexp.MustCompile(`(\{\}|\.\d+|\[\d*\])$`)
)

// part is all that a record holds of one member.
type part struct {
	member
	value string
	// flat are the fields into which it was flattened, under the rest of their names.
	flat fields
	// mangled is set if those names are not joined by dots, and so cannot be told from the keys in them.
	mangled bool
}

func (p *part) restore() (string, error) {
	if p.restorer == nil {
		return p.value, nil
	}
	if p.nests && isBlank(p.value) {
		if p.value = ""; len(p.flat) == 0 {
			return "", nil
		}
	}
	return p.restorer(p)
}

// gather sorts fields by the member that they belong to. Of two spellings the exact one wins, unless it is blank.
func gather(f fields, shape []member) (parts []*part, unknown fields) {
	for _, candidate := range f {
		m, rest, ok := findMember(strings.TrimSuffix(candidate.name, "{}"), shape)
		if !ok {
			unknown = append(unknown, candidate)
			continue
		}
		i := slices.IndexFunc(parts, func(p *part) bool { return p.name == m.name })
		if i < 0 {
			i, parts = len(parts), append(parts, &part{member: m})
		}
		switch p := parts[i]; {
		case rest != "":
			p.mangled = p.mangled || rest[0] != '.' && rest[0] != '['
			name := strings.TrimPrefix(candidate.name[len(strings.TrimSuffix(candidate.name, "{}"))-len(rest):], ".")
			if p.mangled {
				name = strings.TrimLeft(name, separators)
			}
			p.flat = append(p.flat, field{name, candidate.value})
		case isBlank(p.value) || candidate.name == m.name && !isBlank(candidate.value):
			p.value = candidate.value
		}
	}
	return parts, unknown
}

// separators are what stores put between the names of a path.
const separators = "._-/:[{ "

func findMember(name string, shape []member) (found member, rest string, ok bool) {
	for _, m := range shape {
		after, isPrefix := cutName(name, m.name)
		switch {
		case isPrefix && after == "", m.alias != "" && same(name, m.alias):
			return m, "", true
		case isPrefix && m.nests && strings.Contains(separators, after[:1]):
			found, rest, ok = m, after, true
		}
	}
	return found, rest, ok
}

// members returns the fields of a part that should be an object.
func (p *part) members() (fields, error) {
	value := parsed(p.value)
	if value != "" && value[0] != '{' {
		return nil, errNoObject
	}
	return append(fieldsOf(value), p.flat...), nil
}

// objectOf restores an object, and refuses one that has unknown fields in place of its essential one.
func objectOf(essential string, shape ...member) func(*part) (string, error) {
	return func(p *part) (string, error) {
		f, err := p.members()
		if err != nil {
			return "", err
		}
		parts, unknown := gather(f, shape)
		var object fields
		for _, inner := range parts {
			value, err := inner.restore()
			if err != nil {
				return "", fmt.Errorf("in its %s: %w", inner.name, err)
			}
			object = append(object, field{inner.name, value})
		}
		if !object.has(essential) && slices.ContainsFunc(unknown, func(u field) bool { return !isBlank(u.value) }) {
			return "", fmt.Errorf("it has no %s, but fields of other names", essential)
		}
		return object.String(), nil
	}
}

// text takes back a name that a store mistook for a whole number.
func text(p *part) (string, error) {
	if p.value != "" && strings.Trim(p.value, "0123456789") == "" {
		return quote(p.value), nil
	}
	return p.value, nil
}

func number(p *part) (string, error) {
	if match := numberText.FindStringSubmatch(p.value); match != nil {
		return match[1], nil
	}
	if isBlank(p.value) {
		return "", nil
	}
	return p.value, nil
}

// texts restores a list of strings. Splunk writes a list of one as its entry, and in CSV one entry a line.
func texts(p *part) (string, error) { return listOf(p, "\r\n") }

func addresses(p *part) (string, error) { return listOf(p, "\r\n, ") }

func listOf(p *part, between string) (string, error) {
	value := parsed(p.value)
	if value == "" {
		value, _ = nest(p.flat, "", 0) // A failure leaves no list.
	}
	if strings.HasPrefix(value, "[") {
		return value, nil
	}
	text := jsonscan.Text(value)
	if text == "" || startsJSON(text) {
		return "", errNoList
	}
	var entries []string
	for entry := range strings.FieldsFuncSeq(text, func(c rune) bool { return strings.ContainsRune(between, c) }) {
		entries = append(entries, quote(entry))
	}
	return array(entries), nil
}

func extras(p *part) (string, error) {
	f, err := p.members()
	var keys []string
	entries := map[string][]string{}
	for _, extra := range leaves(f, "", 0) {
		key := extra.name
		if extra.value[0] != '[' || strings.HasSuffix(key, "{}") {
			key = listSuffix.ReplaceAllString(key, "")
		}
		if _, ok := entries[key]; !ok {
			keys, entries[key] = append(keys, key), nil
		}
		if value := parsed(extra.value); value[0] == '[' {
			entries[key] = slices.AppendSeq(entries[key], jsonscan.Elements(value))
		} else if value != "null" {
			entries[key] = append(entries[key], value)
		}
	}
	var out fields
	for _, key := range keys {
		out = append(out, field{key, array(entries[key])})
	}
	return out.String(), err
}

// annotations restores an object of strings.
func annotations(p *part) (string, error) {
	f, err := p.members()
	f = leaves(f, "", 0)
	for i, annotation := range f {
		if annotation.value[0] != '"' && annotation.value != "null" {
			f[i].value = quote(annotation.value)
		}
	}
	return f.String(), err
}

// leaves joins the keys that a store split at their dots, as Elasticsearch does.
func leaves(f fields, prefix string, depth int) (joined fields) {
	const mostDots = 16
	for _, inner := range f {
		if inner.value[0] == '{' && depth < mostDots && len(prefix) < maxKey {
			joined = append(joined, leaves(fieldsOf(inner.value), prefix+inner.name+".", depth+1)...)
		} else {
			joined = append(joined, field{prefix + inner.name, inner.value})
		}
	}
	return joined
}

// detail restores what a record can do without.
func detail(p *part) (string, error) {
	value, _ := body(p) // A failure leaves it out.
	return cmp.Or(value, "null"), nil
}
