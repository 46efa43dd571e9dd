package redact

import (
	"regexp"
	"slices"
	"strings"
)

// Whoever writes a script could hide a command behind what looks like the start of a secret. So in a script, no mask
// reaches past the point where a shell would go on to another command.

var hereDocument = regexp.MustCompile(`^<<-?[ \t]*['"\\]?(\w+)`)

// scriptLimits returns, for each position of a script, the furthest end of a secret that starts there.
func scriptLimits(text string) []int32 {
	limits := make([]int32, len(text)+1)
	l := lexer{text: text, limits: limits}
	l.read(0, len(text), 0)
	limits[len(text)] = int32(len(text))
	return limits
}

type lexer struct {
	text   string
	limits []int32
}

// limit lets the secrets that start in a stretch of text reach its end.
func (l lexer) limit(start, end int) {
	for i := start; i < end; i++ {
		l.limits[i] = int32(end)
	}
}

// read goes through code. Text in quotes may be code too, as for sh -c, and is read with a depth.
func (l lexer) read(from, to, depth int) {
	text, start, line, ending := l.text[:to], from, from, ""
	// In quotes, a sign without a blank after it is more likely part of a URL or a password.
	lastBlank := from + strings.LastIndexAny(text[from:], " \t\n")
	for i := from; i < to; i++ {
		switch c := text[i]; {
		case c == '\\' && depth == 0:
			i++
		case c == '#' && depth == 0 && (i == from || isBlank(text[i-1]) || text[i-1] == '\n'):
			comment, _, _ := strings.Cut(text[i:], "\n")
			i += len(comment) - 1
		case isQuote(c) && depth < 2:
			l.limit(start, i)
			end := closingQuote(text, i)
			l.limits[i] = int32(i)
			l.read(i+1, end, depth+1)
			// A value that has the quotes to itself holds anything, except what a shell runs even there.
			if i+1 < end && (c == '\'' || !strings.Contains(text[i:end], "$(") && !strings.Contains(text[i:end], "`")) {
				l.limits[i+1] = int32(end)
			}
			l.limits[end] = int32(end)
			i, start = end, end+1
		case c == '`', strings.HasPrefix(text[i:], "$("), strings.IndexByte(";|&", c) >= 0 && (depth == 0 || i < lastBlank),
			depth == 0 && strings.IndexByte("\n<>", c) >= 0:
			l.limit(start, i)
			l.limits[i], start = int32(i), i+1
			if c == '<' && ending == "" {
				if match := hereDocument.FindStringSubmatch(text[i:min(to, i+glance)]); match != nil {
					ending = match[1]
				}
			} else if c == '\n' {
				if ending != "" && !namesShell(text[line:i]) {
					i += documentLength(text[start:], ending)
					l.limit(start, i+1)
					start = i + 1
				}
				line, ending = start, ""
			}
		}
	}
	l.limit(start, to)
}

// closingQuote returns the position of the quote that closes the one at i, or the end of the text.
func closingQuote(text string, i int) int {
	for end := i + 1; end < len(text); end++ {
		if text[end] == text[i] {
			return end
		} else if text[end] == '\\' && text[i] == '"' {
			end++
		}
	}
	return len(text)
}

// documentLength returns the length of a here-document, which is data unless a shell gets it.
func documentLength(text, ending string) (n int) {
	for line := range strings.Lines(text) {
		if strings.TrimSpace(line) == ending {
			break
		}
		n += len(line)
	}
	return n
}

func namesShell(line string) bool {
	return slices.ContainsFunc(strings.FieldsFunc(line, func(c rune) bool { return strings.ContainsRune(" \t|<>;&", c) }), func(word string) bool {
		return slices.Contains(builtIn.shells, programOf(word)) || strings.HasSuffix(word, ".sh")
	})
}

// limit returns the furthest end of a secret that starts at i.
func (s *scanner) limit(i int) int {
	if !s.script {
		return len(s.text)
	}
	if s.limits == nil {
		s.limits = scriptLimits(s.text)
	}
	return int(s.limits[i])
}
