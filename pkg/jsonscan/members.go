package jsonscan

import (
	"iter"
	"strings"
)

// Members yields the names and values of a tidy object of any depth, and nothing for another value.
func Members(object string) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		if !strings.HasPrefix(object, "{") {
			return
		}
		for i := 1; i < len(object)-1; {
			colon := stringEnd(object, i)
			end := valueEnd(object, colon+1)
			if !yield(Text(object[i:colon]), object[colon+1:end]) {
				return
			}
			i = end + 1
		}
	}
}

// Elements yields the values of a tidy array, and nothing for another value.
func Elements(array string) iter.Seq[string] {
	return func(yield func(value string) bool) {
		if !strings.HasPrefix(array, "[") {
			return
		}
		for i := 1; i < len(array)-1; {
			end := valueEnd(array, i)
			if !yield(array[i:end]) {
				return
			}
			i = end + 1
		}
	}
}

// Get follows field names down from a tidy value. It returns "" if one is missing.
func Get(value string, path ...string) string {
	for _, want := range path {
		object := value
		value = ""
		for name, member := range Members(object) {
			if name == want {
				value = member
				break
			}
		}
	}
	return value
}

// Text returns the text of a tidy string, and "" for another value.
func Text(value string) string {
	if !strings.HasPrefix(value, `"`) {
		return ""
	}
	raw := value[1 : len(value)-1]
	if strings.IndexByte(raw, '\\') < 0 {
		return raw
	}
	return unescape(raw)
}

// Object builds a JSON object. The zero value is empty.
type Object struct{ buf []byte }

// Add appends a member whose value is JSON, unless the value is "".
func (o *Object) Add(name, value string) {
	if value == "" {
		return
	}
	o.buf = append(append(AppendString(append(o.buf, ','), name), ':'), value...)
}

// AddText appends a member whose value is text, unless the text is "".
func (o *Object) AddText(name, text string) {
	if text != "" {
		o.Add(name, string(AppendString(nil, text)))
	}
}

// String returns the object, or "" if it has no members.
func (o *Object) String() string {
	if len(o.buf) == 0 {
		return ""
	}
	return "{" + string(o.buf[1:]) + "}"
}

func stringEnd(text string, i int) int {
	for {
		i += 1 + strings.IndexByte(text[i+1:], '"')
		slashes := 0
		for text[i-1-slashes] == '\\' {
			slashes++
		}
		if slashes%2 == 0 {
			return i + 1
		}
	}
}

// valueEnd returns the index of the comma or bracket after the value at i.
func valueEnd(text string, i int) int {
	for depth := 0; ; i++ {
		switch text[i] {
		case '"':
			i = stringEnd(text, i) - 1
		case '{', '[':
			depth++
		case '}', ']':
			if depth--; depth < 0 {
				return i
			}
		case ',':
			if depth == 0 {
				return i
			}
		}
	}
}
