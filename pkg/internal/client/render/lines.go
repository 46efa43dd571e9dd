package render

import (
	"encoding/binary"
	"fmt"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// JSONLines makes lines of compact JSON safe for a terminal, as JSON does. It returns them as they are if they are safe.
func JSONLines(lines []byte) []byte {
	var out []byte
	done := 0
	for i := plainASCII(lines); i < len(lines); i += plainASCII(lines[i:]) {
		r, size := utf8.DecodeRune(lines[i:])
		if r != '\n' && (!unicode.IsGraphic(r) || r == utf8.RuneError && size == 1) {
			out, done = append(out, lines[done:i]...), i+size
			for _, unit := range utf16.AppendRune(nil, r) {
				out = fmt.Appendf(out, `\u%04x`, unit)
			}
		}
		i += size
	}
	if done == 0 {
		return lines
	}
	return append(out, lines[done:]...)
}

// plainASCII returns how many bytes at the start are from a space to a tilde. It tests eight at once.
func plainASCII(text []byte) (n int) {
	const ones = 0x0101010101010101
	for ; n+8 <= len(text); n += 8 {
		if word := binary.LittleEndian.Uint64(text[n:]); (word|(word+ones)|(word-' '*ones))&(0x80*ones) != 0 {
			break
		}
	}
	for n < len(text) && ' ' <= text[n] && text[n] <= '~' {
		n++
	}
	return n
}
