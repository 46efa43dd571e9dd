// Package printable makes text from audit logs safe to show in a terminal or an HTTP header.
package printable

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Line writes control characters, line breaks, invisible formatting such as direction overrides, and
// invalid UTF-8 as Go escapes. Everything else stays as it is.
func Line(s string) string {
	var out strings.Builder
	done := 0
	for i := 0; i < len(s); {
		r, size := utf8.DecodeRuneInString(s[i:])
		if !unicode.IsGraphic(r) || (r == utf8.RuneError && size == 1) {
			quoted := strconv.QuoteToASCII(s[i : i+size])
			out.WriteString(s[done:i])
			out.WriteString(quoted[1 : len(quoted)-1])
			done = i + size
		}
		i += size
	}
	if done == 0 {
		return s
	}
	return out.String() + s[done:]
}
