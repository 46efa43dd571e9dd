package redact

import (
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

const (
	lastApplied = "kubectl.kubernetes.io/last-applied-configuration"
	ownPrefix   = "kubeaudits.io/"
	// maxEmbedding limits JSON in a string in JSON in a string.
	maxEmbedding = 4
)

// place is what is known of a value from the way that leads to it.
type place struct {
	// name is the field that holds the value, or its array.
	name string
	// masked is set if every value from here down is masked, and base64 if the mask must be that.
	masked, base64 bool
	// secret is set in a Secret, and metadata in its metadata, where a key "data" is only a label.
	secret, metadata bool
	// patch is set at the top of a patch to a Secret. A misplaced value is as secret as any.
	patch bool
	// event is set at the top of the event's annotations, where the server keeps notes of its own.
	event bool
	// paths are the steps that remain of the operator's paths, and rootPaths those paths in full.
	paths, rootPaths [][]string
	embedding        int
}

func (p place) field(name string) place {
	if p.event && strings.HasPrefix(name, ownPrefix) {
		return place{}
	}
	if p.masked {
		// A directive of a strategic merge patch says what was done, and holds no value.
		if name == "$patch" {
			return place{}
		}
		return p
	}
	next := place{name: name, secret: p.secret, metadata: p.metadata, rootPaths: p.rootPaths, embedding: p.embedding}
	if p.secret && !p.metadata {
		next.metadata = name == "metadata"
		next.base64 = strings.EqualFold(name, "data")
		next.masked = next.base64 || strings.EqualFold(name, "stringData") || p.patch && !isOpenSecretField(name)
	}
	for _, steps := range p.paths {
		if steps[0] == name || steps[0] == "*" {
			next.masked = next.masked || len(steps) == 1
			next.paths = append(next.paths, steps[1:])
		}
	}
	// The objects of a list or table are matched as if each were the body.
	if p.name == "" && name == "items" || p.name == "rows" && name == "object" {
		next.paths = append(next.paths, p.rootPaths...)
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
	target := place{secret: p.secret, patch: p.secret, paths: p.rootPaths, rootPaths: p.rootPaths, embedding: p.embedding}
	if pointer == "" {
		return target
	}
	for step := range strings.SplitSeq(strings.TrimPrefix(pointer, "/"), "/") {
		next := target.field(pointerEscapes.Replace(step))
		if !next.masked && (step == "-" || strings.Trim(step, "0123456789") == "") {
			next.name, next.paths = target.name, append(next.paths, target.paths...)
		}
		if target = next; target.masked {
			break
		}
	}
	return target
}

// walker copies JSON, masking as it goes.
type walker struct {
	out     []byte
	changes int
	// removed are the strings that were masked, which an error message may repeat.
	removed []string
}

// document returns value itself if there is nothing to mask.
func (w *walker) document(value string, at place) string {
	if value == "" {
		return ""
	}
	mark, changes := len(w.out), w.changes
	// A body that is one string is an undecoded request.
	at.masked = at.masked || at.secret && value[0] == '"'
	w.value(value, at)
	if w.changes > changes {
		value = string(w.out[mark:])
	}
	w.out = w.out[:mark]
	return value
}

func (w *walker) value(value string, at place) {
	switch value[0] {
	case '{':
		w.object(value, at)
	case '[':
		w.out = append(w.out, '[')
		for element := range jsonscan.Elements(value) {
			w.value(element, at)
			w.out = append(w.out, ',')
		}
		w.close(']')
	case '"':
		w.text(value, at)
	default:
		if value != "null" && (at.masked || isCredential(at.name) && value != "true" && value != "false") {
			w.mask(value, at)
		} else {
			w.out = append(w.out, value...)
		}
	}
}

func (w *walker) close(bracket byte) {
	if w.out[len(w.out)-1] == ',' {
		w.out = w.out[:len(w.out)-1]
	}
	w.out = append(w.out, bracket)
}

func (w *walker) object(object string, at place) {
	type member struct{ name, value string }
	members := make([]member, 0, 8)
	var isOperation, namesCredential bool
	var pointer string
	for name, value := range jsonscan.Members(object) {
		members = append(members, member{name, value})
		switch name {
		case "kind":
			if isSecretKind(jsonscan.Text(value)) {
				at.secret, at.metadata = true, false
			}
		case "op":
			isOperation = !at.masked && jsonscan.Text(value) != ""
		case "path":
			pointer = jsonscan.Text(value)
		case "name":
			namesCredential = isCredential(jsonscan.Text(value))
		}
	}
	w.out = append(w.out, '{')
	for _, m := range members {
		next := at.field(m.name)
		switch {
		case isOperation && m.name == "value":
			next = at.pointer(pointer)
			next.masked = next.masked || next.patch && m.value[0] != '{'
		case isOperation && (m.name == "op" || m.name == "path" || m.name == "from"):
			next = place{embedding: at.embedding}
		case namesCredential && m.name == "value":
			next.name = "password"
		}
		w.out = append(jsonscan.AppendString(w.out, m.name), ':')
		w.value(m.value, next)
		w.out = append(w.out, ',')
	}
	w.close('}')
}

func (w *walker) text(value string, at place) {
	text := jsonscan.Text(value)
	if text != "" && (at.masked || isCredential(at.name)) {
		w.mask(value, at)
		return
	}
	masked := maskURL(text)
	if document, ok := embeddedJSON(text); ok && at.embedding < maxEmbedding {
		inner := place{secret: at.secret, rootPaths: at.rootPaths, paths: at.paths, embedding: at.embedding + 1}
		if at.name == lastApplied {
			inner.paths = at.rootPaths
		}
		if result := w.document(document, inner); result != document {
			masked = result + text[len(strings.TrimRight(text, "\n")):]
		}
	} else if at.secret && at.name == lastApplied && text != "" {
		masked = Mask
	}
	if masked == text {
		w.out = append(w.out, value...)
		return
	}
	w.changes++
	w.out = jsonscan.AppendString(w.out, masked)
}

func (w *walker) mask(value string, at place) {
	text := jsonscan.Text(value)
	if text == Mask || text == maskBase64 {
		w.out = append(w.out, value...)
		return
	}
	w.changes++
	w.removed = appendSpellings(w.removed, text, at.base64)
	if at.base64 {
		w.out = jsonscan.AppendString(w.out, maskBase64)
	} else {
		w.out = jsonscan.AppendString(w.out, Mask)
	}
}

// embeddedJSON returns the tidy form of a string that holds a JSON object or array.
func embeddedJSON(text string) (string, bool) {
	if !strings.HasPrefix(text, "{") && !strings.HasPrefix(text, "[") {
		return "", false
	}
	if document := strings.TrimRight(text, "\n"); isReadable(document) {
		return document, true
	}
	document, err := jsonscan.Tidy([]byte(text))
	return document, err == nil && isReadable(document)
}

func isReadable(document string) bool {
	c := jsonscan.NewCursor(document)
	c.Skip()
	return c.Done()
}
