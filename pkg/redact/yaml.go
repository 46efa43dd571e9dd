package redact

import (
	"regexp"
	"strings"
)

// yamlState is what the scanner remembers of earlier lines, for manifests that are kept as text.
type yamlState struct {
	// variable is the value of the setting before, if that was "name: DB_PASSWORD".
	variable string
	// secret is set if the document that ends at documentEnd has a Secret, whose data ends at dataEnd.
	secret               bool
	documentEnd, dataEnd int
	// heldEnd is where the values of one of the holders end.
	heldEnd int
}

var (
	blockScalar = regexp.MustCompile(`^[|>][-+0-9]{0,2}$`)
	secretKind  = regexp.MustCompile(`kind: +["']?Secret["']?\s*(?:\n|$)`)
)

// wants reports whether a setting at i matters although its name is no credential's.
func (y *yamlState) wants(name string, i int) bool {
	switch name {
	case "name", "Name", "data", "stringData", "param-name":
		return true
	case "value", "Value", "param-value":
		return y.variable != "" || i < max(y.dataEnd, y.heldEnd)
	}
	return i < max(y.dataEnd, y.heldEnd) && name != "" || isHolder(name)
}

// inYAML decides on a value if the lines around it can. It may give the setting the name that they have for it.
func (s *scanner) inYAML(set *setting, value string) (secret, decided bool) {
	y, variable := &s.yaml, s.yaml.variable
	y.variable = ""
	switch {
	case set.separator == ':' && set.value < y.dataEnd:
		return value != "", true
	case set.separator == ':' && set.value < y.heldEnd:
		return value != "" && !isReference(value), true
	case strings.EqualFold(set.name, "name"), set.name == "param-name":
		y.variable = value
		return false, true
	case strings.EqualFold(set.name, "key"):
		y.variable = value
	case strings.EqualFold(set.name, "value"), set.name == "param-value":
		set.name = variable
		return isSecret(variable, value, true), true
	case set.separator != ':':
	case isHolder(set.name):
		if _, y.heldEnd = indented(s.text, set.value, set.column); strings.HasPrefix(value, "{") {
			flow, _, _ := strings.Cut(s.text[set.value:min(len(s.text), set.value+16*glance)], "}")
			y.heldEnd = set.value + len(flow)
		}
		return false, true
	case (set.name == "data" || set.name == "stringData") && set.before == '\n' && s.inSecret(set.value):
		_, y.dataEnd = indented(s.text, set.value, set.column)
		return value != "" && value != "{}", true
	}
	return false, false
}

// inSecret reports whether the document around i has a Secret. Its kind may come after its data.
func (s *scanner) inSecret(i int) bool {
	const separator = "\n---"
	if y := &s.yaml; i >= y.documentEnd {
		start := y.documentEnd + max(0, strings.LastIndex(s.text[y.documentEnd:i], separator))
		rest, _, _ := strings.Cut(s.text[i:], separator)
		y.documentEnd = i + len(rest)
		y.secret = secretKind.MatchString(s.text[start:y.documentEnd])
	}
	return s.yaml.secret
}

// indented returns the lines after that of i which are indented further than column, without the blanks around them.
func indented(text string, i, column int) (start, end int) {
	first, rest, _ := strings.Cut(text[i:], "\n")
	at := i + len(first) + 1
	start, end = i, i
	for line := range strings.Lines(rest) {
		if content := strings.TrimSpace(line); content != "" {
			indent := strings.Index(line, content)
			if indent <= column {
				break
			}
			if end == i {
				start = at + indent
			}
			end = at + indent + len(content)
		}
		at += len(line)
	}
	return start, end
}
