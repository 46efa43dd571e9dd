// Package redact masks secrets in the parts of an audit event. A mask is never masked again.
//
// Record names do not depend on these rules, as long as no rule touches what pkg/record/identity.go hashes.
package redact

import (
	"fmt"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

const (
	// Mask replaces a value.
	Mask = "REDACTED"
	// maskBase64 is Mask for the data of a Secret, which then still decodes.
	maskBase64 = "UkVEQUNURUQ="
)

// Rules are the built-in rules and an operator's own. They are safe for concurrent use.
type Rules struct {
	paths         []path
	execArguments bool
}

// New adds paths, and the arguments of exec if asked, to the built-in rules.
func New(paths []string, execArguments bool) (*Rules, error) {
	rules := &Rules{execArguments: execArguments}
	for _, text := range paths {
		p, err := parsePath(text)
		if err != nil {
			return nil, fmt.Errorf("invalid redaction path %q: %w", text, err)
		}
		rules.paths = append(rules.paths, p)
	}
	return rules, nil
}

// Target is what a request was about.
type Target struct{ Verb, APIGroup, Resource string }

// Content is what can hold a secret. All but URI and Name is tidy JSON, or empty.
type Content struct {
	URI, Status, Request, Response, Annotations, Additional string
	// Name is that of the object.
	Name string
}

// Apply returns content with its secrets masked. suspect tells whether Suspect was true of any string
// or number in it, an element of an array having the name of the array.
func (r *Rules) Apply(target Target, content Content, suspect bool) Content {
	size := len(content.URI) + len(content.Status) + len(content.Request) + len(content.Response) + len(content.Annotations) + len(content.Additional)
	w := walker{budget: min(inflationFactor*size, maxInflated)}
	if target.Resource == "" {
		target = targetOf(target.Verb, content.URI)
	}
	rule, secret := builtIn.byResource[target.Resource], target.Resource == "secrets" && target.APIGroup == ""
	content.URI = w.requestURI(content.URI, target.Resource, rule, r.execArguments)
	if rule != nil && rule.namedByToken && content.Name != "" && !isHashedToken(content.Name) {
		w.removed, content.Name = appendSpellings(w.removed, content.Name, false), Mask
	}
	if r.execArguments {
		content.Annotations = withoutArguments(content.Annotations)
	}
	// A Secret that was only read, and logged without bodies, is an ordinary event.
	if secret && (content.Request != "" || content.Response != "" || content.Additional != "" ||
		strings.Contains(content.Status, "message") || strings.Contains(content.Annotations, `":"{`)) {
		suspect = true
	}
	if suspect || rule != nil || w.removed != nil || hasFlatKeys(content.Additional) ||
		slices.ContainsFunc(r.paths, func(p path) bool { return p.resource == "" || p.resource == target.Resource }) {
		r.maskDocuments(&w, &content, target, place{secret: secret}.within(rule))
	}
	return content
}

// maskDocuments masks the parts that are JSON. object is the place at the top of the target.
func (r *Rules) maskDocuments(w *walker, content *Content, target Target, object place) {
	start := func(part string) place {
		at := object
		for i := range r.paths {
			if p := &r.paths[i]; p.appliesTo(target.Resource, part) {
				at.paths = append(slices.Clip(at.paths), p.steps)
				at.masked = at.masked || len(p.steps) == 0
			}
		}
		at.rootPaths = at.paths
		return at
	}
	request, response, annotations := start(partRequest), start(partResponse), start(partAnnotations)
	request.patch = object.secret && target.Verb == "patch"
	annotations.metadata, annotations.event = true, true
	// A generated name is the name of the target, by which all copies of a record must be found.
	if target.Verb == "create" && content.Name == "" && !object.token {
		response.spared = []string{"metadata", "name"}
	}
	content.Response = w.document(content.Response, response)
	content.Request = w.document(content.Request, request)
	content.Additional = w.additional(content.Additional, start(partAdditional), request, response)
	content.Annotations = w.document(content.Annotations, annotations)

	messages := newMessageMasker(w.removed, object.secret)
	content.Status = w.document(messages.status(content.Status), place{token: object.token})
	if jsonscan.Get(content.Response, "kind") == `"Status"` {
		content.Response = messages.status(content.Response)
	}
}

// targetOf stands in for a missing objectRef, as far as the rules need one.
func targetOf(verb, uri string) Target {
	path, _, _ := strings.Cut(uri, "?")
	if strings.HasPrefix(path, "/api/") && strings.Contains(path, "/secrets") {
		return Target{Verb: verb, Resource: "secrets"}
	}
	for step := range strings.SplitSeq(path, "/") {
		if builtIn.byResource[step] != nil {
			return Target{Verb: verb, Resource: step}
		}
	}
	return Target{Verb: verb}
}

// gkeCommand is where GKE logs the command of an exec.
const gkeCommand = "command.gke.io/command"

func withoutArguments(annotations string) string {
	if !strings.Contains(annotations, gkeCommand) {
		return annotations
	}
	command := jsonscan.Get(annotations, gkeCommand)
	program, arguments, _ := strings.Cut(jsonscan.Text(command), " ")
	if arguments == "" {
		return annotations
	}
	return strings.ReplaceAll(annotations, ":"+command, ":"+string(jsonscan.AppendString(nil, program+" "+Mask)))
}

// hasFlatKeys may be wrong only by saying true.
func hasFlatKeys(additional string) bool {
	return strings.Contains(additional, "Object.")
}

// additional masks the unknown fields of an event. A collector may have put its bodies there, under keys such
// as requestObject.data.dsn.
func (w *walker) additional(fields string, at, request, response place) string {
	var out jsonscan.Object
	changed := false
	for name, value := range jsonscan.Members(fields) {
		next := at.field(name)
		body := request
		_, path, isFlat := strings.Cut(name, partRequest+".")
		if !isFlat {
			body = response
			_, path, isFlat = strings.Cut(name, partResponse+".")
		}
		if isFlat && !next.masked {
			next = body.follow(path, ".")
			// The names that belong to these values are in another field, or lost.
			next.masked = next.masked || next.name == "value" && (body.secret || strings.Contains(path, "env"))
			next.name, next.base64 = path, false
		}
		masked := w.member(value, next)
		changed = changed || masked != value
		out.Add(name, masked)
	}
	if !changed {
		return fields
	}
	return out.String()
}
