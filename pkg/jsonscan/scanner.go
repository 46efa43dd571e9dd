// Package jsonscan reads JSON without reflection: Stream cuts input into records and survives broken
// ones, Tidy brings a value into one plain form, and Cursor and Members read that form.
//
// No error of this package quotes its input, which may hold secrets.
package jsonscan

import (
	"encoding/binary"
	"errors"
	"math/bits"
)

var (
	errCut     = errors.New("invalid JSON: the record is cut short")
	errValue   = errors.New("invalid JSON: expected a value")
	errKey     = errors.New("invalid JSON: expected a quoted field name")
	errColon   = errors.New("invalid JSON: expected ':' after a field name")
	errComma   = errors.New("invalid JSON: expected ',' or a closing bracket")
	errControl = errors.New("invalid JSON: a string holds a control character")
	errEscape  = errors.New("invalid JSON: a string holds an unknown escape")
	errNumber  = errors.New("invalid JSON: malformed number")
)

// scanner validates JSON of any depth. Its methods take an index into buf, and return the index
// after what they read or, with an error, that of the offending byte.
type scanner struct {
	buf []byte
	// more, if set, appends to buf and reports whether it could.
	more func() bool
	// objects has one bit for each open bracket, set for '{'.
	objects []uint64
}

// at returns the byte at i, or 0 past the end of the input.
func (s *scanner) at(i int) byte {
	if i < len(s.buf) {
		return s.buf[i]
	}
	return s.fetch(i)
}

//go:noinline
func (s *scanner) fetch(i int) byte {
	for i >= len(s.buf) {
		if s.more == nil || !s.more() {
			return 0
		}
	}
	return s.buf[i]
}

// token skips white space.
func (s *scanner) token(i int) (int, byte) {
	for {
		if c := s.at(i); c > ' ' || !isSpace(c) {
			return i, c
		}
		i++
	}
}

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\r' || c == '\t' }
func isDigit(c byte) bool { return c-'0' < 10 }
func isHex(c byte) bool   { return isDigit(c) || (c|0x20)-'a' < 6 }

func (s *scanner) fail(i int, err error) (int, error) {
	if c := s.at(i); c == 0 || c == '\n' || c == '\r' {
		return min(i, len(s.buf)), errCut
	}
	return i, err
}

func (s *scanner) value(i int) (int, error) {
	depth, inObject := 0, false
	for {
		var err error
		if inObject {
			// Plain names and strings are most of all input, and are read without a call.
			if end := plainRun(s.buf, i+1); end+1 < len(s.buf) && s.buf[i] == '"' && s.buf[end] == '"' && s.buf[end+1] == ':' {
				i = end + 2
			} else if i, err = s.key(i); err != nil {
				return i, err
			}
		}
		c := s.at(i)
		if c <= ' ' {
			i, c = s.token(i)
		}
		switch c {
		case '"':
			if i = plainRun(s.buf, i+1); i < len(s.buf) && s.buf[i] == '"' {
				i++
			} else {
				i, err = s.text(i)
			}
		case '{', '[':
			next, first := s.token(i + 1)
			if first != c+2 { // The closing bracket is two code points after the opening one.
				inObject = c == '{'
				s.push(depth, inObject)
				i, depth = next, depth+1
				continue
			}
			i = next + 1
		default:
			i, err = s.scalar(i, c)
		}
		if err != nil {
			return i, err
		}
		for {
			if depth == 0 {
				return i, nil
			}
			inObject = s.objects[(depth-1)>>6]>>((depth-1)&63)&1 != 0
			if c = s.at(i); c <= ' ' {
				i, c = s.token(i)
			}
			if c == ',' {
				i++
				break
			}
			if inObject && c != '}' || !inObject && c != ']' {
				return s.fail(i, errComma)
			}
			i, depth = i+1, depth-1
		}
	}
}

func (s *scanner) push(depth int, object bool) {
	if depth>>6 == len(s.objects) {
		s.objects = append(s.objects, 0)
	}
	s.objects[depth>>6] &^= 1 << (depth & 63)
	if object {
		s.objects[depth>>6] |= 1 << (depth & 63)
	}
}

// key reads a field name and its colon.
func (s *scanner) key(i int) (int, error) {
	c := s.at(i)
	if c != '"' {
		if i, c = s.token(i); c != '"' {
			return s.fail(i, errKey)
		}
	}
	i, err := s.text(i + 1)
	if err != nil {
		return i, err
	}
	if s.at(i) != ':' {
		if i, c = s.token(i); c != ':' {
			return s.fail(i, errColon)
		}
	}
	return i + 1, nil
}

const (
	lowBits  = 0x0101010101010101
	highBits = 0x8080808080808080
)

// special sets the high bit of the first of eight bytes that is a quote, a backslash or a control
// character. Bits after that one mean nothing.
func special(word uint64) uint64 {
	return ((word ^ lowBits*0x02 - lowBits*0x21) | (word ^ lowBits*'\\' - lowBits)) &^ word & highBits
}

// plainRun returns the index of the first byte from i that a string cannot hold as it is.
func plainRun(buf []byte, i int) int {
	for ; i+8 <= len(buf); i += 8 {
		if found := special(binary.LittleEndian.Uint64(buf[i : i+8])); found != 0 {
			return i + bits.TrailingZeros64(found)>>3
		}
	}
	for i < len(buf) && buf[i] >= ' ' && buf[i] != '"' && buf[i] != '\\' {
		i++
	}
	return i
}

// text reads the rest of a string.
func (s *scanner) text(i int) (int, error) {
	for {
		i = plainRun(s.buf, i)
		switch c := s.at(i); {
		case c == '"':
			return i + 1, nil
		case c == '\\':
			var err error
			if i, err = s.escape(i + 1); err != nil {
				return i, err
			}
		case c < ' ':
			return s.fail(i, errControl)
		}
	}
}

func (s *scanner) escape(i int) (int, error) {
	if c := s.at(i); c != 'u' {
		if unescaped[c] == 0 {
			return s.fail(i, errEscape)
		}
		return i + 1, nil
	}
	for k := i + 1; k < i+5; k++ {
		if !isHex(s.at(k)) {
			return s.fail(k, errEscape)
		}
	}
	return i + 5, nil
}

func (s *scanner) scalar(i int, first byte) (int, error) {
	word := literal(first)
	if word == "" {
		return s.number(i)
	}
	for k := range len(word) {
		if s.at(i+k) != word[k] {
			return s.fail(i+k, errValue)
		}
	}
	return i + len(word), nil
}

func literal(first byte) string {
	switch first {
	case 't':
		return "true"
	case 'f':
		return "false"
	case 'n':
		return "null"
	}
	return ""
}

func (s *scanner) number(i int) (_ int, err error) {
	if c := s.at(i); c == '-' {
		i++
	} else if !isDigit(c) {
		return s.fail(i, errValue)
	}
	if s.at(i) == '0' {
		i++
	} else {
		i, err = s.digits(i)
	}
	if err == nil && s.at(i) == '.' {
		i, err = s.digits(i + 1)
	}
	if err != nil || s.at(i)|0x20 != 'e' {
		return i, err
	}
	if c := s.at(i + 1); c == '+' || c == '-' {
		i++
	}
	return s.digits(i + 1)
}

func (s *scanner) digits(i int) (int, error) {
	if !isDigit(s.at(i)) {
		return s.fail(i, errNumber)
	}
	for isDigit(s.at(i)) {
		i++
	}
	return i, nil
}
