package redact

import (
	"cmp"
	"slices"
	"strings"
)

// span is a part of a text that is a secret or, if it is encoded, may hold one.
type span struct {
	start, end int
	encoded    bool
}

// scanner looks for secrets in free text. It reads each byte a bounded number of times, and each of the
// regular expressions reads the text at most once.
type scanner struct {
	text  string
	found []span
	// tried has a bit for each format that was searched for.
	tried [2]uint64
	// Before these positions, settings and base64 have been dealt with.
	afterValue, afterBase64 int
	// line is where the current line starts.
	line int
	yaml yamlState
}

var inWord = func() (table [256]bool) {
	for c := range table {
		table[c] = isLetter(byte(c)) || isDigit(byte(c))
	}
	return table
}()

// findSecrets returns spans in no order, which may overlap. For ordinary text it allocates nothing.
func findSecrets(text string) []span {
	if len(text) < len("pwd=x") {
		return nil
	}
	s, pairs := scanner{text: text}, &builtIn.pairs
	for i := 0; i < len(text)-1; {
		c, next := text[i], text[i+1]
		if pairs[c][next>>6]&(1<<(next&63)) != 0 {
			s.formatsAt(i)
		}
		if inWord[c] {
			start := i
			for i++; i < len(text) && inWord[text[i]]; {
				i++
			}
			if (i-start >= base64Probe || c == gzipInBase64[0]) && start >= s.afterBase64 {
				s.base64At(start)
			}
			continue
		}
		switch c {
		case '=', ':', '>':
			s.settingAt(i)
		case '\n':
			s.lineBefore(i)
		case '-':
			if i == 0 || isBlank(text[i-1]) {
				s.flagAt(i)
			}
		}
		i++
	}
	// A text of one line is more likely a message than a setting.
	if s.line > 0 || text[len(text)-1] == '\n' {
		s.lineBefore(len(text))
	}
	return s.found
}

// formatsAt searches the whole text for each format whose trigger is at i.
func (s *scanner) formatsAt(i int) {
	for n := range builtIn.formats {
		f := &builtIn.formats[n]
		if f.trigger[0] != s.text[i] || s.tried[n>>6]&(1<<(n&63)) != 0 || !strings.HasPrefix(s.text[i:], f.trigger) {
			continue
		}
		s.tried[n>>6] |= 1 << (n & 63)
		if prefix, _ := f.pattern.LiteralPrefix(); !strings.Contains(s.text, prefix) {
			continue
		}
		for _, match := range f.pattern.FindAllStringSubmatchIndex(s.text, -1) {
			if start, end := match[len(match)-2], match[len(match)-1]; !isReference(strings.Trim(s.text[start:end], `"'`)) {
				s.add(start, end)
			}
		}
	}
}

func (s *scanner) add(start, end int) {
	if start < end && s.text[start:end] != Mask {
		s.found = append(s.found, span{start: start, end: end})
	}
}

// freeText masks the secrets in a text, and keeps every other byte.
func (w *walker) freeText(text string, at place) string {
	found := findSecrets(text)
	if found == nil {
		return text
	}
	slices.SortFunc(found, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	var out strings.Builder
	copied := 0
	for i := 0; i < len(found); {
		s := found[i]
		for i++; i < len(found) && found[i].start <= s.end; i++ {
			s.end, s.encoded = max(s.end, found[i].end), false
		}
		out.WriteString(text[copied:s.start])
		if copied = s.end; s.encoded {
			out.WriteString(w.encoded(text[s.start:s.end], at))
		} else if at.token && isHashedToken(text[s.start:s.end]) {
			// A token and its hash look alike, but here it is the hash.
			out.WriteString(text[s.start:s.end])
		} else {
			w.removed = appendSpellings(w.removed, text[s.start:s.end], false)
			out.WriteString(Mask)
		}
	}
	out.WriteString(text[copied:])
	return out.String()
}
