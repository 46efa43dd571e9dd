package redact

import (
	"regexp"
	"strings"
)

// glance is how far the scanner looks around a separator before it knows of a secret. It keeps the cost linear.
const glance = 128

// setting is a name with a value in free text: key=value, key: value, --key value or <key>value</key>.
type setting struct {
	name      string
	separator byte
	// before is the nearest byte before the name that is no blank, and '\n' if the name leads its line.
	before byte
	// column is that of the name, if it leads its line.
	column int
	// quoted is set if the name is in quotes of its own, and spaced if a blank follows the separator.
	quoted, spaced bool
	// value is where the value starts.
	value int
}

func inName(c byte) bool { return inWord[c] || isSeparator(c) || c == '/' }

// settingAt masks the value after the separator at i, if the name before it is a credential's.
func (s *scanner) settingAt(i int) {
	text, end := s.text, i
	if i < s.afterValue {
		return
	}
	for end > 0 && (isBlank(text[end-1]) || isQuote(text[end-1]) || text[end-1] == '\\') {
		end--
	}
	start := end
	for start > 0 && inName(text[start-1]) {
		start--
	}
	name := text[start:end]
	if !isCredential(name) && !s.yaml.wants(name, i) {
		s.yaml.variable = ""
		return
	}
	set := setting{name: name, separator: text[i], quoted: strings.ContainsAny(text[end:i], `"'`), value: i + 1}
	if set.quoted {
		start = len(strings.TrimRight(text[:start], `"'\`))
	}
	set.before, set.column = s.before(start)
	if pair := text[i : i+2]; pair == "=>" || pair == ":=" {
		set.value++
	}
	for ; set.value < len(text) && isBlank(text[set.value]); set.value++ {
		set.spaced = true
	}
	switch {
	case set.value == len(text), text[i+1] == text[i]:
	case set.separator == '>' && set.before != '<':
	// In PASSWORD= command, the value is empty.
	case set.separator == '=' && set.spaced && end == i && set.before != '\n':
	// Without a blank, a colon also joins the parts of images, users and ARNs.
	case set.separator == ':' && !set.spaced && inName(text[set.value]) && !set.quoted && !isQuote(set.before) && (set.before != '\n' || !isHeader(name)):
	default:
		s.judge(set)
	}
}

func isHeader(name string) bool { return name[0] >= 'A' && name[0] <= 'Z' }

// flagAt masks the word after the flag at i, if that names a credential.
func (s *scanner) flagAt(i int) {
	end := i
	for end < len(s.text) && inName(s.text[end]) {
		end++
	}
	if name := s.text[i:end]; i >= s.afterValue && end+1 < len(s.text) && s.text[end] == ' ' && isCredential(name) && !strings.ContainsAny(s.text[end+1:end+2], `-=:|&;<>\`) {
		s.judge(setting{name: name, separator: ' ', before: ' ', value: end + 1})
	}
}

// before returns the fields of a setting whose name is at i. The dash of a list and the sign of a comment
// count as blanks at the start of a line.
func (s *scanner) before(i int) (before byte, column int) {
	near := s.text[max(0, i-glance):i]
	if line := strings.TrimRight(near, " \t-#"); line == "" && i <= glance || strings.HasSuffix(line, "\n") {
		return '\n', len(near) - len(line)
	}
	near = strings.TrimRight(near, " \t")
	if n := len(near); n > 0 && (!isQuote(near[n-1]) || !isBlank(s.text[i-1])) {
		return near[n-1], 0
	}
	return ' ', 0
}

var plainWord = regexp.MustCompile(`^[A-Za-z][a-z]*[.,:;\]]?$`)

func (s *scanner) judge(set setting) {
	start, end := set.extent(s.text[:min(len(s.text), set.value+glance)])
	value := s.text[start:end]
	secret, decided := s.inYAML(&set, value)
	if !decided {
		// In "cannot get token: connection refused", the colon belongs to a sentence.
		sentence := set.separator == ':' && set.inSentence() && start == set.value && plainWord.MatchString(value)
		variable := set.separator != ':' || set.name == strings.ToLower(set.name) && !strings.Contains(set.name, "/") || isHeader(set.name)
		// An object or list under a credential's name holds references, or settings of its own.
		nested := set.separator != '=' && start == set.value && value != "" && (value[0] == '{' || value[0] == '[')
		secret = !sentence && !nested && isSecret(set.name, value, variable)
	}
	if !secret {
		return
	}
	if start, end = set.extent(s.text); set.separator == ':' && set.before == '\n' && blockScalar.MatchString(value) {
		start, end = s.indented(end, set.column)
	}
	s.add(start, end)
	s.afterValue = end
}

func (set setting) inSentence() bool {
	return !set.quoted && !isQuote(set.before) && set.before != '\n' && set.before != '{'
}

// extent returns where the value is in text, without its quotes.
func (set setting) extent(text string) (start, end int) {
	rest := text[set.value:]
	for _, quote := range [...]string{`"""`, `"`, `'`, `\"`} {
		if strings.HasPrefix(rest, quote) {
			start = set.value + len(quote)
			return start, start + quotedLength(text[start:], quote)
		}
	}
	n := 0
	for n < len(rest) && !set.endsAt(rest[n:]) {
		n++
	}
	return set.value, set.value + len(strings.TrimRight(rest[:n], " \t,;\"'\\"))
}

// quotedLength returns the length of what is before the closing quote or, if there is none, before the end of the line.
func quotedLength(text, quote string) int {
	for i := 0; i < len(text); i++ {
		switch {
		case strings.HasPrefix(text[i:], quote), text[i] == '\n' && quote != `"""`:
			return i
		case text[i] == '\\' && quote != `'`:
			i++
		}
	}
	return len(text)
}

// endsAt reports whether a value without quotes ends where rest starts. A password may hold any byte, so
// a delimiter counts only if the syntax around it says so.
func (set setting) endsAt(rest string) bool {
	switch c := rest[0]; {
	case c == '\n', c == '\r':
		return true
	case set.separator == '>':
		return c == '<'
	case isQuote(c):
		return c == set.before && !set.quoted
	case set.before == '\n' && set.spaced:
		return set.separator == ':' && strings.HasPrefix(rest, " #")
	case c == ',' || c == '}':
		return set.separator == ':' && (set.quoted || set.before == '{' || set.before == ',') || c == ',' && startsSetting(rest[1:], false)
	case c == '&' || c == ';':
		return startsSetting(rest[1:], c == ';') || strings.HasPrefix(rest, "&&")
	case isBlank(c):
		// A shell's word ends at a blank. A line of properties, a connection string and a header go on.
		goesOn := set.before == ';' || isQuote(set.before) && set.separator == ':' || set.before == '\n' && set.name != strings.ToUpper(set.name)
		return !goesOn || strings.HasPrefix(rest, " -") || startsSetting(rest[1:], false)
	}
	return false
}

// startsSetting reports whether text starts with a name and '='. With blanks, the name may hold some.
func startsSetting(text string, blanks bool) bool {
	n := 0
	for n < min(len(text), 32) && (inName(text[n]) || blanks && text[n] == ' ') {
		n++
	}
	return n > 0 && n+1 < len(text) && text[n] == '=' && text[n+1] != '=' && text[n+1] > ' '
}
