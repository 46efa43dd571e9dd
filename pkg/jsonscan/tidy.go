package jsonscan

import (
	"errors"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

var errTrailing = errors.New("invalid JSON: text follows the value")

var unescaped = [256]byte{'"': '"', '\\': '\\', '/': '/', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}

func validate(data []byte) error {
	s := scanner{buf: data}
	end, err := s.value(0)
	if err != nil {
		return err
	}
	if end, _ = s.token(end); end < len(data) {
		return errTrailing
	}
	return nil
}

// Tidy validates one JSON value and returns it in the form that Cursor and Members read, and that
// every JSON and YAML library takes: no white space, valid UTF-8 (U+FFFD replaces what is not), no
// escaped surrogates, and a string in place of a number that overflows a float64.
func Tidy(data []byte) (string, error) {
	if err := validate(data); err != nil {
		return "", err
	}
	var out strings.Builder
	out.Grow(len(data))
	s := scanner{buf: data}
	for i := 0; i < len(data); {
		switch c := data[i]; {
		case c == '"':
			i = tidyString(&out, data, i)
		case c == '-' || isDigit(c):
			end, _ := s.number(i)
			if number := string(data[i:end]); overflows(number) {
				out.WriteString(`"` + number + `"`)
			} else {
				out.WriteString(number)
			}
			i = end
		case isSpace(c):
			i++
		default:
			out.WriteByte(c)
			i++
		}
	}
	if out.Len() < len(data)*3/4 {
		return strings.Clone(out.String()), nil
	}
	return out.String(), nil
}

func overflows(number string) bool {
	const safeDigits = 300
	if len(number) < safeDigits && !strings.ContainsAny(number, "eE") {
		return false
	}
	_, err := strconv.ParseFloat(number, 64)
	return err != nil
}

func tidyString(out *strings.Builder, data []byte, i int) int {
	out.WriteByte('"')
	for i++; ; {
		end := plainRun(data, i)
		if run := data[i:end]; utf8.Valid(run) {
			out.Write(run)
		} else {
			for _, r := range string(run) {
				out.WriteRune(r)
			}
		}
		if i = end; data[i] == '"' {
			out.WriteByte('"')
			return i + 1
		}
		if data[i+1] != 'u' || !utf16.IsSurrogate(hex4(data[i+2:])) {
			out.Write(data[i : i+2])
			i += 2
			continue
		}
		r := utf8.RuneError
		if data[i+6] == '\\' && data[i+7] == 'u' {
			r = utf16.DecodeRune(hex4(data[i+2:]), hex4(data[i+8:]))
		}
		out.WriteRune(r)
		if i += 6; r != utf8.RuneError {
			i += 6
		}
	}
}

// hex4 reads four hexadecimal digits. It returns -1 if there are fewer.
func hex4[T string | []byte](digits T) rune {
	var r rune
	for i := range 4 {
		if i == len(digits) || !isHex(digits[i]) {
			return -1
		}
		r = r<<4 | rune(digits[i]&15+digits[i]>>6*9)
	}
	return r
}

// AppendUnescaped appends the text that a tidy string stands for. The string comes without its quotes.
func AppendUnescaped(out []byte, raw string) []byte {
	for {
		i := strings.IndexByte(raw, '\\')
		if i < 0 {
			return append(out, raw...)
		}
		out = append(out, raw[:i]...)
		if c := raw[i+1]; c == 'u' {
			out, raw = utf8.AppendRune(out, hex4(raw[i+2:])), raw[i+6:]
		} else {
			out, raw = append(out, unescaped[c]), raw[i+2:]
		}
	}
}

func unescape(raw string) string {
	var small [256]byte
	return string(AppendUnescaped(small[:0], raw))
}

// AppendString appends text as a JSON string, which is tidy if text is valid UTF-8.
func AppendString(out []byte, text string) []byte {
	const hex = "0123456789abcdef"
	plain := asciiRun(text, 0)
	for plain < len(text) && text[plain] >= ' ' && text[plain] != '"' && text[plain] != '\\' {
		plain++
	}
	out = append(append(out, '"'), text[:plain]...)
	for i := plain; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"' || c == '\\':
			out = append(out, '\\', c)
		case c == '\n':
			out = append(out, '\\', 'n')
		case c < ' ':
			out = append(out, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		default:
			out = append(out, c)
		}
	}
	return append(out, '"')
}
