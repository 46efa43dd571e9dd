package redact

import (
	"errors"
	"regexp"
	"strings"
)

// The parts of an event that a path can start with.
const (
	partRequest     = "requestObject"
	partResponse    = "responseObject"
	partAnnotations = "annotations"
	partAdditional  = "additionalFields"
)

// path is an operator's rule.
type path struct {
	// resource limits the rule to one resource, unless it is empty.
	resource string
	// part is where steps start. Empty means both bodies.
	part  string
	steps []string
}

var (
	resourcePattern = regexp.MustCompile(`^([a-z][a-z0-9-]*):`)
	// A step is .name, ["name"] or ['name']. [*] and [] are allowed for looks: arrays are always entered.
	stepPattern = regexp.MustCompile(`^(?:\.([^.\[\]\s"'*{}]+|\*)|\.?\["([^"]+)"\]|\.?\['([^']+)'\]|\[\*?\])`)
)

func parsePath(text string) (path, error) {
	var p path
	rest := strings.TrimSpace(text)
	if match := resourcePattern.FindStringSubmatch(rest); match != nil {
		p.resource, rest = match[1], rest[len(match[0]):]
	}
	if strings.HasPrefix(rest, "/") {
		return p, errors.New("separate fields with dots, as in spec.credentials.key")
	}
	if rest = strings.TrimPrefix(rest, "$"); !strings.HasPrefix(rest, ".") && !strings.HasPrefix(rest, "[") {
		rest = "." + rest
	}
	for rest != "" {
		match := stepPattern.FindStringSubmatch(rest)
		if match == nil {
			return p, errors.New(`write fields as in spec.users[*].key, data.* or metadata.annotations["example.com/key"]`)
		}
		if step := match[1] + match[2] + match[3]; step != "" {
			p.steps = append(p.steps, step)
		}
		rest = rest[len(match[0]):]
	}
	if len(p.steps) == 0 {
		return p, errors.New("it names no field")
	}
	switch p.steps[0] {
	case partRequest, partResponse, partAnnotations, partAdditional:
		p.part, p.steps = p.steps[0], p.steps[1:]
	case "user", "impersonatedUser", "objectRef", "sourceIPs", "userAgent", "requestURI", "responseStatus":
		return p, errors.New("only bodies, annotations and additionalFields can be masked; for a field of this name in a body, start with requestObject or responseObject")
	}
	return p, nil
}

func (p *path) appliesTo(resource, part string) bool {
	return (p.resource == "" || p.resource == resource) &&
		(p.part == part || p.part == "" && (part == partRequest || part == partResponse))
}
