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
	// script is set if a shell may run the text. limits are then its scriptLimits, once they are needed.
	script, triedCommands bool
	limits                []int32
}

var inWord = func() (table [256]bool) {
	for c := range table {
		table[c] = isLetter(byte(c)) || isDigit(byte(c))
	}
	return table
}()

// findSecrets returns spans in no order, which may overlap. For ordinary text it allocates nothing.
func findSecrets(text string, script bool) []span {
	if len(text) < len("pwd=x") {
		return nil
	}
	s, pairs := scanner{text: text, script: script || strings.HasPrefix(text, "#!")}, &builtIn.pairs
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
			if i == 0 || isBlank(text[i-1]) || isQuote(text[i-1]) {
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
		if f.trigger[0]|0x20 != s.text[i]|0x20 || s.tried[n>>6]&(1<<(n&63)) != 0 || !f.isTriggeredBy(s.text[i:]) {
			continue
		}
		s.tried[n>>6] |= 1 << (n & 63)
		if f.pattern == nil { // It is a program's subcommand.
			s.commands()
		} else if strings.Contains(s.text, f.needs) {
			s.search(f)
		}
	}
}

func (f *textFormat) isTriggeredBy(text string) bool {
	return strings.HasPrefix(text, f.trigger) || f.anyCase && len(text) > len(f.trigger) && strings.EqualFold(text[:len(f.trigger)], f.trigger)
}

func (s *scanner) search(f *textFormat) {
	for _, match := range f.pattern.FindAllStringSubmatchIndex(s.text, -1) {
		for match[len(match)-1] < 0 { // The last group that took part counts.
			match = match[:len(match)-2]
		}
		start, end := match[len(match)-2], match[len(match)-1]
		if f.narrow != nil {
			from, to := f.narrow(s.text[start:])
			start, end = start+from, start+to
		} else if end-start > 1 && isQuote(s.text[start]) && s.text[end-1] == s.text[start] {
			start, end = start+1, end-1
		}
		if !isReference(s.text[start:end]) {
			s.add(start, end)
		}
	}
}

// add notes a secret, and returns where it ends.
func (s *scanner) add(start, end int) int {
	if start < end {
		end = min(end, s.limit(start))
	}
	if start < end && s.text[start:end] != Mask {
		s.found = append(s.found, span{start: start, end: end})
	}
	return end
}

// freeText masks the secrets in a text, and keeps every other byte.
func (w *walker) freeText(text string, at place) string {
	found := findSecrets(text, at.script)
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
