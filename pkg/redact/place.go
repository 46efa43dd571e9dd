package redact

import (
	"slices"
	"strings"
)

const (
	lastApplied = "kubectl.kubernetes.io/last-applied-configuration"
	ownPrefix   = "kubeaudits.io/"
)

// place is what is known of a value from the way that leads to it.
type place struct {
	// name is the field that holds the value, or its array. With variable, it is the name of a variable or flag.
	name     string
	variable bool
	// parent is the field around that one.
	parent string
	// held is set within one of the holders, and script in a text that a shell may run.
	held, script bool
	// masked is set if every value from here down is masked, and base64 if the mask must be that.
	masked, base64 bool
	// secret is set in a Secret, and metadata in its metadata, where a key "data" is only a label.
	secret, metadata bool
	// patch is set at the top of a patch to a Secret. A misplaced value is as secret as any.
	patch bool
	// token is set in an object whose name is a token.
	token bool
	// copy is set where a document may be a copy of the whole object: in an annotation, or encoded.
	copy bool
	// event is set at the top of the event's annotations, where the server keeps notes of its own.
	event bool
	// paths are the steps that remain of the paths to mask, and rootPaths those paths in full.
	paths, rootPaths [][]string
	// spared, unless it is nil, are the steps that remain to a string that is never masked.
	spared []string
	// embedding counts the strings and encodings that the value is inside of.
	embedding int
}

// root returns the place at the top of an object like that of p.
func (p place) root() place {
	return place{secret: p.secret, token: p.token, paths: p.rootPaths, rootPaths: p.rootPaths, embedding: p.embedding}
}

// within returns p under the rule for a resource or kind, if there is one.
func (p place) within(rule *resourceRule) place {
	if rule != nil {
		p.token, p.paths, p.rootPaths = p.token || rule.namedByToken, withPaths(p.paths, rule.paths), withPaths(p.rootPaths, rule.paths)
	}
	return p
}

// withPaths adds no path twice, or nested objects could make the list grow without bound.
func withPaths(paths, more [][]string) [][]string {
	paths = slices.Clip(paths)
	for _, steps := range more {
		if !slices.ContainsFunc(paths, func(have []string) bool { return slices.Equal(have, steps) }) {
			paths = append(paths, steps)
		}
	}
	return paths
}

func (p place) field(name string) place {
	next := p.step(name)
	if next.spared = nil; len(p.spared) > 0 && p.spared[0] == name {
		next.spared = p.spared[1:]
	}
	return next
}

func (p place) step(name string) place {
	// A directive of a strategic merge patch says what was done, and holds no value.
	if p.masked && name == "$patch" || p.event && strings.HasPrefix(name, ownPrefix) {
		return place{embedding: p.embedding}
	}
	if p.masked {
		p.event = false
		return p
	}
	next := p.root()
	next.name, next.metadata, next.copy, next.paths = name, p.metadata, p.name == "annotations", nil
	next.parent, next.held, next.script = p.name, p.held || isHolder(name), p.event && name == gkeCommand
	if p.secret && !p.metadata {
		next.metadata = name == "metadata"
		next.base64 = strings.EqualFold(name, "data")
		next.masked = next.base64 || strings.EqualFold(name, "stringData") || p.patch && !isOpenSecretField(name)
	}
	if p.secret && next.copy && name != lastApplied && name != "$patch" && !builtIn.harmless[name] {
		next.masked = true
	}
	for _, steps := range p.paths {
		if len(steps) > 0 && (steps[0] == name || steps[0] == "*") {
			next.masked = next.masked || len(steps) == 1
			next.paths = append(next.paths, steps[1:])
		}
	}
	// The objects of a list or table are matched as if each were the body.
	if p.name == "" && name == "items" || p.name == "rows" && name == "object" {
		next.paths = withPaths(next.paths, p.rootPaths)
	}
	return next
}

func isOpenSecretField(name string) bool {
	switch name {
	case "kind", "apiVersion", "metadata", "type", "immutable":
		return true
	}
	return strings.HasPrefix(name, "$")
}

var pointerEscapes = strings.NewReplacer("~1", "/", "~0", "~")

// pointer returns the place that a JSON patch operation writes to.
func (p place) pointer(pointer string) place {
	target := p.root()
	if target.patch = p.secret; pointer == "" {
		return target
	}
	return target.follow(strings.TrimPrefix(pointer, "/"), "/")
}

// follow goes down a path whose steps are names of fields, or indexes.
func (p place) follow(path, separator string) place {
	for step := range strings.SplitSeq(path, separator) {
		next := p.field(pointerEscapes.Replace(step))
		if !next.masked && (step == "-" || strings.Trim(step, "0123456789") == "") {
			next.name, next.parent, next.paths = p.name, p.parent, withPaths(next.paths, p.paths)
		}
		if p = next; p.masked {
			break
		}
	}
	return p
}

// hides reports whether a string or number here is masked whole.
func (p place) hides(text string) bool {
	return p.masked || p.held && !isReference(text) || isSecret(p.name, text, p.variable) ||
		p.token && (p.name == "name" || p.name == "selfLink") && !isHashedToken(text)
}

// isEvidence reports whether a string here says what was run or granted, whatever it looks like.
func (p place) isEvidence(text string) bool {
	return !p.masked && !p.held && slices.ContainsFunc(builtIn.evidence, func(path string) bool {
		parent, ok := strings.CutSuffix(path, p.name)
		return ok && (parent == "" || parent[:len(parent)-1] == p.parent)
	}) && (p.name != "image" || imageReference.MatchString(text))
}

// isHashedToken reports whether the name of an OpenShift token is only its hash, as it is since 4.6.
func isHashedToken(name string) bool { return strings.Contains(name, "sha256~") }
