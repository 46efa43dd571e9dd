package formats

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

var (
	// runTogether are the inner fields that can be told without a separator, as in objectRefName.
	runTogether = regexp.MustCompile(`^(?i:username|uid|groups|resource|namespace|name|apiGroup|apiVersion|resourceVersion|subresource|code|status|message|reason|metadata)$`)
	// typeSuffixes end the names of fields in stores that tell their type so: Elasticsearch, OVHcloud and Log Analytics.
	typeSuffixes = []string{".keyword", "_date", "_int", "_long", "_num", "_float", "_double", "_bool", "_ip", "_s", "_d", "_g", "_t", "_b"}

	inBrackets  = regexp.MustCompile(`^\w*(\[[^\[\]]+\])+$`)
	bracketStep = regexp.MustCompile(`\[['"]?([^\[\]]*?[^\d\[\]'"][^\[\]]*?)['"]?\]`)
)

// member is a field of audit.k8s.io, and how its value is restored. One without a function is taken as it is.
type member struct {
	name, alias string
	restorer    func(*part) (string, error)
	// nests is set if stores may flatten the value into several fields.
	nests bool
}

// part is all that a record holds of one member.
type part struct {
	member
	*mending
	value string
	// flat are the fields into which it was flattened, under the rest of their names.
	flat fields
	// separator joins the steps of those names.
	separator string
}

func (p *part) isBody() bool { return p.name == "requestObject" || p.name == "responseObject" }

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

// members returns the fields of a part that should be an object.
func (p *part) members() (fields, error) {
	value := parsed(p.value)
	if value != "" && value[0] != '{' {
		return nil, errNoObject
	}
	return append(fieldsOf(value), p.flat...), nil
}

// gather sorts fields by the member that they belong to. Of two spellings the exact one wins, unless it is blank.
func (m *mending) gather(f fields, shape []member) (parts []*part, unknown fields) {
	for _, candidate := range f {
		name := withoutBrackets(candidate.name)
		if whole, isCopy := strings.CutSuffix(name, ".keyword"); isCopy && f.get(whole) != "" {
			continue
		}
		found, rest, ok := findMember(name, shape)
		if !ok {
			unknown = append(unknown, candidate)
			continue
		}
		i := slices.IndexFunc(parts, func(p *part) bool { return p.name == found.name })
		if i < 0 {
			i, parts = len(parts), append(parts, &part{member: found, mending: m, separator: "."})
		}
		switch p := parts[i]; {
		case rest != "":
			if separator := separatorOf(rest); separator != "" {
				p.separator, rest = separator, rest[len(separator):]
			}
			p.flat = append(p.flat, field{rest, candidate.value})
		case isBlank(p.value) || name == found.name && !isBlank(candidate.value):
			p.value = candidate.value
		}
	}
	return parts, unknown
}

// withoutBrackets turns user[username] and Logstash's [user][username] into user.username.
func withoutBrackets(name string) string {
	if !strings.HasSuffix(name, "]") || !inBrackets.MatchString(name) {
		return name
	}
	return strings.TrimPrefix(bracketStep.ReplaceAllString(name, ".$1"), ".")
}

// separatorOf returns the separator that the rest of a name starts with, or "". Any sign is one, alone or repeated.
func separatorOf(rest string) string {
	sign, size := utf8.DecodeRuneInString(rest)
	switch {
	case rest == "" || unicode.IsLetter(sign) || unicode.IsDigit(sign) || sign == '[' || sign == '{':
		return ""
	case sign == '.':
		return "."
	case strings.HasPrefix(rest, "->"), strings.HasPrefix(rest, "=>"):
		return rest[:2]
	case len(rest) > 3 && rest[0] == ' ' && rest[2] == ' ' && !isAlphanumeric(rest[1]):
		return rest[:3]
	}
	return rest[:len(rest)-len(strings.TrimLeft(rest, rest[:size]))]
}

// findMember returns the member that a field is or, with the rest of its name, is a part of.
func findMember(name string, shape []member) (found member, rest string, ok bool) {
	for _, m := range shape {
		after, isPrefix := cutName(name, m.name)
		switch {
		case m.alias != "" && same(name, m.alias):
			return m, "", true
		case !isPrefix:
		case after == "", after == "{}", after == "[]", slices.Contains(typeSuffixes, after):
			return m, "", true
		case m.nests && (after[0] == '[' || after[0] == '{' || separatorOf(after) != "" || after[0] <= 'Z' && runTogether.MatchString(after)):
			found, rest, ok = m, after, true
		}
	}
	return found, rest, ok
}

// unprefixed returns the fields of an event whose names all have something in front, such as "audit." or "_".
func (f fields) unprefixed() (prefix string, event fields) {
	for _, candidate := range f {
		before, ok := prefixBefore(candidate.name)
		if ok && (prefix == "" || len(before) < len(prefix)) {
			if inner := f.after(before); inner.has("verb") && isEvent(inner, scope{}) {
				prefix, event = before, inner
			}
			// A record of many such fields would otherwise be read once for each.
			if prefix == "" {
				return "", nil
			}
		}
	}
	return prefix, event
}

var (
	endsInEventField = regexp.MustCompile(`(?i)^(.*?[^a-z\d])(audit_?id|request_?uri|request_?received_?timestamp|stage_?timestamp)(_[a-z]+)?$`)
	// What a client sent is never taken for an event.
	withinBody = regexp.MustCompile(`(?i)(request|response).?(object|body)|protopayload|annotations|(^|[^a-z])(spec|stringdata)[^a-z]`)
)

func prefixBefore(name string) (string, bool) {
	if len(name) <= len("auditID") || len(name) > maxKey {
		return "", false
	}
	match := endsInEventField.FindStringSubmatch(name)
	if match == nil || withinBody.MatchString(match[1]) {
		return "", false
	}
	return match[1], true
}

func (f fields) after(prefix string) (inner fields) {
	for _, candidate := range f {
		if rest, ok := strings.CutPrefix(candidate.name, prefix); ok {
			inner = append(inner, field{rest, candidate.value})
		}
	}
	return inner
}
