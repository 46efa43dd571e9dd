package query

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// A computed field has no column, and is read from a record's annotations or its user's extras.
// Its name is "credential", "annotation:KEY" or "extra:KEY".

const (
	credentialKey    = "credential"
	annotationPrefix = "annotation:"
	extraPrefix      = "extra:"
	textKey          = "text"

	maxKeyBytes = 512
)

// computedNames are for messages.
var computedNames = []string{credentialKey, annotationPrefix + "KEY", extraPrefix + "KEY"}

// Credential is the ID of the token or certificate that a request was made with.
var Credential = &Field{Name: credentialKey}

// shortCredential is the start of a token's or a certificate's ID, as traces and the console show it.
var shortCredential = regexp.MustCompile(`^[0-9a-f]{8}-?[0-9a-f]{4}$`)

// computedField returns nil if there is no such field.
func computedField(name string) *Field {
	if name == credentialKey {
		return Credential
	} else if f := (&Field{Name: name}); f.JSON() != nil && len(name) <= maxKeyBytes {
		return f
	}
	return nil
}

// JSON returns the term of a computed field's value, a JSON string or a list of them. It is nil for a field that has a column.
func (f *Field) JSON() *Term {
	if f.Name == credentialKey {
		return member(column("user_extra"), "authentication.kubernetes.io/credential-id")
	} else if key, ok := strings.CutPrefix(f.Name, extraPrefix); ok && key != "" {
		return member(column("user_extra"), key)
	} else if key, ok := strings.CutPrefix(f.Name, annotationPrefix); ok && key != "" {
		return member(column("annotations"), key)
	}
	return nil
}

// Has returns the condition that a computed field has a value, or none if that is empty.
func (f *Field) Has(value string) Condition {
	if strings.HasPrefix(f.Name, annotationPrefix) {
		return equalsText(apply(OpText, f.JSON()), value)
	}
	values, item := apply(OpElements, f.JSON()), apply(OpText, &Term{Op: OpItem, Value: 0, weight: 1})
	if value == "" {
		return not(exists(values, 0, not(equalsText(item, ""))))
	}
	test := equalsText(item, value)
	if f.Name == credentialKey && !strings.Contains(value, "=") {
		// A selector would need the sign escaped, so the ID may come without its kind.
		test = or(test, equalsText(item, "JTI="+value), equalsText(item, "X509SHA256="+value))
		if shortCredential.MatchString(value) {
			test = or(test, apply(OpStartsWith, item, constant("JTI="+value)), apply(OpStartsWith, item, constant("X509SHA256="+value)))
		}
	}
	return exists(values, 0, test)
}

// Annotated returns the condition that a record has an audit annotation with this value.
func Annotated(key, value string) Condition {
	return (&Field{Name: annotationPrefix + key}).Has(value)
}

// wholeText is every value of a record. It is only ever searched with Contains.
var wholeText = &Field{Name: textKey, Column: "text"}

// hasWords returns the condition that a record holds each of the words, also as JSON and URLs spell them.
func hasWords(text string) (Condition, error) {
	const mostWords, longestWord = 10, 256
	words := strings.Fields(text)
	if len(words) == 0 {
		return nil, errors.New("it needs a word to look for")
	} else if len(words) > mostWords || slices.ContainsFunc(words, func(word string) bool { return len(word) > longestWord }) {
		return nil, fmt.Errorf("it takes at most %d words of %d bytes each", mostWords, longestWord)
	}
	var missing AnyOf
	for _, word := range words {
		word = strings.ToValidUTF8(word, "\uFFFD")
		inJSON, _ := json.Marshal(word) // A string always encodes.
		spellings := []string{word, strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(word), string(inJSON[1 : len(inJSON)-1]), url.QueryEscape(word)}
		slices.Sort(spellings)
		var found AnyOf
		for _, spelling := range slices.Compact(spellings) {
			found = append(found, Contains{Field: wholeText, Value: spelling})
		}
		missing = append(missing, Not{Condition: found})
	}
	return Not{Condition: missing}, nil
}

// computedTerm reports false if the key is none of those that this file has.
func computedTerm(key, value string) (Condition, bool, error) {
	if key == textKey {
		condition, err := hasWords(value)
		return condition, true, err
	} else if field := computedField(key); field != nil {
		return field.Has(value), true, nil
	}
	return nil, false, nil
}

func (p *parser) baseline(value string) error {
	length, ok := parseAge(value)
	if !ok || length <= 0 {
		return fmt.Errorf("%s is not a length of time such as 12h or 30d", quote(value))
	}
	p.query.Baseline = max(p.query.Baseline, length)
	return nil
}
