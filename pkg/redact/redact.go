// Package redact masks secrets in the parts of an audit event. Masking twice changes nothing more.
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

// Content is what can hold a secret. All but URI is tidy JSON, or empty.
type Content struct {
	URI, Status, Request, Response, Annotations, Additional string
}

// Suspect reports whether Apply might mask the string text in a field called name. It lets a caller who
// visits every string anyway spare ordinary events a second pass. For a number, text is its digits.
func Suspect(name, text string) bool {
	if text == "" {
		return false
	}
	switch name {
	case "kind":
		return isSecretKind(text) || suspectText(text)
	case "name":
		return isCredential(text) || suspectText(text)
	case "op":
		return true
	}
	return isCredential(name) || suspectText(text)
}

func suspectText(text string) bool {
	switch text[0] {
	case 'h', '/':
		return maskURL(text) != text
	case '{', '[':
		return suspectDocument(text)
	}
	return false
}

func suspectDocument(text string) bool {
	document, ok := embeddedJSON(text)
	if !ok {
		return false
	}
	c := jsonscan.NewCursor(document)
	return suspectValue(&c, "")
}

func suspectValue(c *jsonscan.Cursor, name string) (suspect bool) {
	switch c.Peek() {
	case '{':
		for more := c.Open('{'); more && !suspect; more = c.Next('}') {
			suspect = suspectValue(c, c.Key())
		}
	case '[':
		for more := c.Open('['); more && !suspect; more = c.Next(']') {
			suspect = suspectValue(c, name)
		}
	case '"':
		// A document within a document is left to Apply, which limits how deep that goes.
		text := c.Text()
		suspect = strings.HasPrefix(text, "{") || strings.HasPrefix(text, "[") || Suspect(name, text)
	default:
		suspect = Suspect(name, c.Scalar())
	}
	return suspect
}

// Apply returns content with its secrets masked. suspect tells whether Suspect was true of any string
// or number in it, an element of an array having the name of the array.
func (r *Rules) Apply(target Target, content Content, suspect bool) Content {
	secret := target.Resource == "secrets" && target.APIGroup == "" ||
		target.Resource == "" && strings.HasPrefix(content.URI, "/api/") && strings.Contains(content.URI, "/secrets")
	content.URI = maskQuery(content.URI, r.execArguments, 0)
	if !suspect && !secret && !slices.ContainsFunc(r.paths, func(p path) bool { return p.resource == "" || p.resource == target.Resource }) {
		return content
	}
	var w walker
	start := func(part string, secret bool) place {
		at := place{secret: secret}
		for i := range r.paths {
			if p := &r.paths[i]; p.appliesTo(target.Resource, part) {
				at.paths = append(at.paths, p.steps)
				at.masked = at.masked || len(p.steps) == 0
			}
		}
		at.rootPaths = at.paths
		return at
	}
	request := start(partRequest, secret)
	request.patch = secret && target.Verb == "patch"
	content.Request = w.document(content.Request, request)
	content.Response = w.document(content.Response, start(partResponse, secret))
	content.Additional = w.document(content.Additional, start(partAdditional, false))
	annotations := start(partAnnotations, secret)
	annotations.metadata, annotations.event = true, true
	content.Annotations = w.document(content.Annotations, annotations)

	messages := newMessageMasker(w.removed, secret)
	content.Status = messages.status(w.document(content.Status, place{}))
	if jsonscan.Get(content.Response, "kind") == `"Status"` {
		content.Response = messages.status(content.Response)
	}
	return content
}
