package jsonscan

import (
	"encoding/binary"
	"math/bits"
	"unicode/utf16"
	"unicode/utf8"
	"unsafe"
)

// MaxDepth is the deepest nesting that a Cursor reads.
const MaxDepth = 200

// Cursor reads and validates tidy JSON in one pass. On anything else, or past MaxDepth, it fails: it
// returns zero values from then on, every loop ends, and Done is false. kube-apiserver writes tidy
// JSON, so callers try a Cursor first and Tidy only after a failure.
//
//	for more := c.Open('{'); more; more = c.Next('}') {
//		key := c.Key()
//		// Read the value.
//	}
type Cursor struct {
	text       string
	pos, depth int
}

// NewCursor returns a Cursor at the start of text.
func NewCursor(text string) Cursor { return Cursor{text: text} }

func (c *Cursor) fail() { c.pos = len(c.text) + 1 }

// Done reports whether all of the text was read without failure.
func (c *Cursor) Done() bool { return c.pos == len(c.text) && c.pos > 0 }

// Pos returns a mark for Since.
func (c *Cursor) Pos() int { return c.pos }

// Since returns the text read since the mark.
func (c *Cursor) Since(mark int) string {
	if c.pos > len(c.text) {
		return ""
	}
	return c.text[mark:c.pos]
}

// Peek returns the first byte of the next value, or 0.
func (c *Cursor) Peek() byte {
	if uint(c.pos) < uint(len(c.text)) {
		return c.text[c.pos]
	}
	return 0
}

// Open enters an object or array, and reports whether it has content.
func (c *Cursor) Open(bracket byte) bool {
	if c.Peek() != bracket || c.depth == MaxDepth {
		c.fail()
		return false
	}
	if c.pos++; c.Peek() == bracket+2 {
		c.pos++
		return false
	}
	c.depth++
	return true
}

// Next reports whether another member or element follows, and else leaves the object or array.
func (c *Cursor) Next(closing byte) bool {
	next := c.Peek()
	if c.pos++; next == ',' {
		return true
	}
	if c.depth--; next != closing {
		c.fail()
	}
	return false
}

// Key reads the name of a member and its colon.
func (c *Cursor) Key() string {
	text, start := c.text, c.pos+1
	if end := asciiRun(text, start); end+1 < len(text) && text[start-1] == '"' && text[end] == '"' && text[end+1] == ':' {
		c.pos = end + 2
		return text[start:end]
	}
	key, escaped := c.RawString()
	if c.Peek() != ':' {
		c.fail()
		return ""
	}
	if c.pos++; escaped {
		return unescape(key)
	}
	return key
}

// Text reads a string. The result is a substring of the input unless it had escapes.
func (c *Cursor) Text() string {
	raw, escaped := c.RawString()
	if escaped {
		return unescape(raw)
	}
	return raw
}

// RawString reads a string, and returns what is between its quotes and whether that has escapes.
func (c *Cursor) RawString() (raw string, escaped bool) {
	text, start := c.text, c.pos+1
	if c.Peek() != '"' {
		c.fail()
		return "", false
	}
	for i := asciiRun(text, start); i < len(text); i = asciiRun(text, i) {
		if text[i] == '"' {
			c.pos = i + 1
			return text[start:i], escaped
		}
		size := characterSize(text[i:])
		if size == 0 {
			break
		}
		escaped = escaped || text[i] == '\\'
		i += size
	}
	c.fail()
	return "", false
}

// asciiRun returns the index of the first byte from i that is not plain ASCII in a string, or one of the last eight.
func asciiRun(text string, i int) int {
	data := unsafe.Slice(unsafe.StringData(text), len(text))
	for ; i+8 <= len(data); i += 8 {
		word := binary.LittleEndian.Uint64(data[i : i+8])
		if found := special(word) | word&highBits; found != 0 {
			return i + bits.TrailingZeros64(found)>>3
		}
	}
	return i
}

// characterSize returns the bytes of the character or escape that text starts with, or 0 if it is not tidy.
func characterSize(text string) int {
	if text[0] != '\\' {
		r, size := utf8.DecodeRuneInString(text)
		if r < ' ' || r == utf8.RuneError && size == 1 {
			return 0
		}
		return size
	}
	if len(text) > 1 && unescaped[text[1]] != 0 {
		return 2
	}
	if len(text) > 1 && text[1] == 'u' {
		if r := hex4(text[2:]); r >= 0 && !utf16.IsSurrogate(r) {
			return 6
		}
	}
	return 0
}

// Scalar reads a number, true, false or null, and returns it as written.
func (c *Cursor) Scalar() string {
	start, digits := c.pos, true
	for b := c.Peek(); isWord(b); b = c.Peek() {
		digits = digits && isDigit(b)
		c.pos++
	}
	const shortInteger = 20
	switch word := c.Since(start); {
	case word == "":
	case word == literal(word[0]), digits && len(word) < shortInteger && (word[0] != '0' || len(word) == 1):
		return word
	case validate([]byte(word)) == nil && !overflows(word):
		return word
	}
	c.fail()
	return ""
}

// Skip reads any value, and returns it as written.
func (c *Cursor) Skip() string {
	start := c.pos
	switch c.Peek() {
	case '"':
		c.RawString()
	case '{':
		for more := c.Open('{'); more; more = c.Next('}') {
			// Plain names and strings are most of all input, and are read without a call.
			text, end := c.text, asciiRun(c.text, c.pos+1)
			if end+2 >= len(text) || text[c.pos] != '"' || text[end] != '"' || text[end+1] != ':' {
				c.Key()
			} else if c.pos = end + 2; text[c.pos] == '"' {
				if end = asciiRun(text, c.pos+1); end < len(text) && text[end] == '"' {
					c.pos = end + 1
					continue
				}
			}
			c.Skip()
		}
	case '[':
		for more := c.Open('['); more; more = c.Next(']') {
			c.Skip()
		}
	default:
		c.Scalar()
	}
	return c.Since(start)
}
