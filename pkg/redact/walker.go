package redact

import (
	"bytes"
	"encoding/json"
	"net/url"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// maxEmbedding limits JSON in a string, or in base64, in JSON in a string.
const maxEmbedding = 6

// walker copies JSON, masking as it goes.
type walker struct {
	out     []byte
	changes int
	// removed are the strings that were masked, which an error message may repeat.
	removed []string
	// budget is how many more bytes may be decompressed.
	budget int
}

// document returns value itself if there is nothing to mask.
func (w *walker) document(value string, at place) string {
	if value == "" {
		return ""
	}
	// A body that is one string is an undecoded request.
	at.masked = at.masked || at.secret && value[0] == '"'
	return w.member(value, at)
}

// member is document for a value that is not a whole body.
func (w *walker) member(value string, at place) string {
	mark, changes := len(w.out), w.changes
	w.value(value, at)
	if w.changes > changes {
		value = string(w.out[mark:])
	}
	w.out, w.changes = w.out[:mark], changes
	return value
}

func (w *walker) value(value string, at place) {
	switch value[0] {
	case '{':
		w.object(value, at)
	case '[':
		w.array(value, at, new(command))
	case '"':
		w.text(value, at)
	default:
		if value != "null" && at.hides(value) {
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

// array reads the strings of a list as further words of the command c.
func (w *walker) array(array string, at place, c *command) {
	w.out, at.spared = append(w.out, '['), nil
	for element := range jsonscan.Elements(array) {
		if text := jsonscan.Text(element); text == "" || at.hides(text) || at.isEvidence(text) {
			w.value(element, at)
		} else {
			w.replace(element, text, w.argument(c, text, at))
		}
		w.out = append(w.out, ',')
	}
	w.close(']')
}

// commandBefore returns the state in which a container's args begin.
func commandBefore(container string) *command {
	c := new(command)
	words := jsonscan.Get(container, "command")
	if words == "" {
		c.startWith(jsonscan.Text(jsonscan.Get(container, "image")))
	}
	for word := range jsonscan.Elements(words) {
		c.next(jsonscan.Text(word))
	}
	return c
}

func (w *walker) object(object string, at place) {
	type member struct{ name, value string }
	members := make([]member, 0, 8)
	var isOperation bool
	var pointer, variable string
	for name, value := range jsonscan.Members(object) {
		members = append(members, member{name, value})
		switch name {
		case "kind":
			kind := jsonscan.Text(value)
			if at = at.within(builtIn.byKind[kind]); isSecretKind(kind) {
				at.secret, at.metadata = true, false
			}
		case "op":
			isOperation = !at.masked && jsonscan.Text(value) != ""
		case "path":
			pointer = jsonscan.Text(value)
		case "name", "key":
			if text := jsonscan.Text(value); isCredential(text) {
				variable = text
			}
		}
	}
	w.out = append(w.out, '{')
	for _, m := range members {
		next := at.field(m.name)
		switch {
		case isOperation && m.name == "value":
			next = at.pointer(pointer)
			next.masked = next.masked || next.patch && m.value[0] != '{' ||
				// A patch to env/0/value does not name the variable, but the response may have.
				next.name == "value" && slices.Contains(w.removed, jsonscan.Text(m.value))
		case isOperation && (m.name == "op" || m.name == "path" || m.name == "from"):
			next = place{embedding: at.embedding}
		case m.name == "value" && variable != "":
			next.name, next.variable = variable, true
		}
		w.out = append(jsonscan.AppendString(w.out, m.name), ':')
		if m.name == "args" && m.value[0] == '[' {
			w.array(m.value, next, commandBefore(object))
		} else {
			w.value(m.value, next)
		}
		w.out = append(w.out, ',')
	}
	w.close('}')
}

func (w *walker) text(value string, at place) {
	switch text := jsonscan.Text(value); {
	case text == "", at.spared != nil && len(at.spared) == 0, at.isEvidence(text):
		w.out = append(w.out, value...)
	case !at.hides(text):
		w.replace(value, text, w.inside(text, at))
	case !at.masked && secretStart(at.name, text) > 0:
		w.replace(value, text, text[:secretStart(at.name, text)]+Mask)
	default:
		w.mask(value, at)
	}
}

// replace writes a string, which is value as it came and text when decoded.
func (w *walker) replace(value, text, masked string) {
	if masked == text {
		w.out = append(w.out, value...)
	} else {
		w.changes++
		w.out = jsonscan.AppendString(w.out, masked)
	}
}

// inside masks the secrets within a text, which may be a document of its own.
func (w *walker) inside(text string, at place) string {
	document, isJSON := embeddedJSON(text)
	switch {
	case isJSON && at.embedding < maxEmbedding:
		inner := at.root()
		inner.embedding++
		if inner.paths = at.paths; at.copy {
			inner.paths, inner.patch = withPaths(at.paths, at.rootPaths), at.secret && at.name == lastApplied
		}
		if masked := w.document(document, inner); masked != document {
			return laidOutLike(text, masked)
		}
		return text
	case isJSON, at.secret && at.name == lastApplied && text != "":
		return Mask
	case isEscapedData(text) && at.embedding < maxEmbedding:
		at.embedding++
		header, escaped, _ := strings.Cut(text, ",")
		if plain, err := url.PathUnescape(escaped); err == nil {
			if masked := w.inside(plain, at); masked != plain {
				return header + "," + url.PathEscape(masked)
			}
			return text
		}
	}
	if first, _, _ := strings.Cut(text, " "); !at.script || !strings.ContainsAny(first, ";|`(") {
		text = maskURL(text)
	}
	return w.freeText(text, at)
}

// isEscapedData reports whether text is a data: URL with escapes, as the files of an OpenShift MachineConfig are.
func isEscapedData(text string) bool {
	header, escaped, _ := strings.Cut(text, ",")
	return strings.HasPrefix(header, "data:") && strings.Contains(escaped, "%") && !strings.ContainsAny(text, " \n")
}

// laidOutLike gives a masked document lines again if the original had them, so that diffs stay useful.
func laidOutLike(original, masked string) string {
	// Indenting deep nesting could multiply the size.
	const longest, mostGrowth = 64 << 10, 2
	content := strings.TrimRight(original, "\n")
	var indented bytes.Buffer
	if len(masked) <= longest && strings.Contains(content, "\n") &&
		json.Indent(&indented, []byte(masked), "", "  ") == nil && indented.Len() <= mostGrowth*len(original) {
		masked = indented.String()
	}
	return masked + original[len(content):]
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
	if !startsJSON(text) {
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
