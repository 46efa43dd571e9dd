package redact

import (
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// Suspect reports whether Apply might mask the string text in a field called name. It lets a caller who
// visits every string anyway spare ordinary events a second pass. For a number, text is its digits, and for
// an object it is "{".
func Suspect(name, text string) bool {
	if text == "" {
		return false
	}
	if text == "{" {
		return isHolder(name)
	}
	switch name {
	case "kind":
		if isSecretKind(text) || builtIn.byKind[text] != nil {
			return true
		}
	case "name", "key":
		if isCredential(text) {
			return true
		}
	case "op":
		return true
	}
	return isSecret(name, text, false) || isHolder(name) || mayBeOption(text) || suspectText(text)
}

func suspectText(text string) bool {
	switch text[0] {
	case 'h', '/':
		if maskURL(text) != text {
			return true
		}
	case 'd':
		if strings.HasPrefix(text, "data:") && isEscapedData(text) {
			return true
		}
	case '-':
		if isCredentialFlag(text) {
			return true
		}
	case '{', '[', ' ', '\n':
		if document, ok := embeddedJSON(text); ok {
			c := jsonscan.NewCursor(document)
			return suspectValue(&c, "")
		}
	}
	found := findSecrets(text, false)
	if len(found) != 1 || !found[0].encoded {
		return found != nil
	}
	// Most base64 is a bundle of certificates, which is not worth a second pass over the whole event.
	// With no budget, whatever is compressed is left to Apply.
	var w walker
	encoded := text[found[0].start:found[0].end]
	return w.encoded(encoded, place{embedding: 1}) != encoded
}

func suspectValue(c *jsonscan.Cursor, name string) (suspect bool) {
	switch c.Peek() {
	case '{':
		suspect = isHolder(name)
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
		suspect = startsJSON(text) || Suspect(name, text)
	default:
		suspect = Suspect(name, c.Scalar())
	}
	return suspect
}

func startsJSON(text string) bool {
	text = strings.TrimLeft(text, " \n")
	return text != "" && (text[0] == '{' || text[0] == '[')
}
