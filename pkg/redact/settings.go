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
	// script is set if a shell may run the text.
	script bool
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
	if end > 3 && text[end-1] == ']' && isDigit(text[end-2]) { // passwords[0]
		if open := strings.LastIndexByte(text[end-4:end], '['); open >= 0 {
			end += open - 4
		}
	}
	start := end
	for start > 0 && inName(text[start-1]) {
		start--
	}
	name := text[start:end]
	if !isCredential(name) && !s.yaml.wants(name, i) {
		// In XML, a closing tag or a description comes between a name and its value.
		if text[i] != '>' {
			s.yaml.variable = ""
		}
		return
	}
	set := setting{script: s.script, name: name, separator: text[i], quoted: strings.ContainsAny(text[end:i], `"'`), value: i + 1}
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
	// The name is that of an element, or an attribute's value as in <entry key="password">.
	case set.separator == '>' && (name[0] == '/' || set.before != '<' && (set.before != '=' || !set.quoted)):
	// In echo 'password: ', the quote ends a text.
	case isQuote(set.before) && !set.quoted && text[set.value] == set.before:
	case set.separator == ':' && !set.spaced && !set.quoted && s.isImage(start, name, set.value):
	// In PASSWORD= command, the value is empty.
	case set.separator == '=' && set.spaced && end == i && set.before != '\n':
	// Without a blank, a colon also joins the parts of images, users and ARNs.
	case set.separator == ':' && !set.spaced && inName(text[set.value]) && !set.quoted && !isQuote(set.before) && (set.before != '\n' || s.line == 0 && !isHeader(name) && !strings.HasSuffix(name, "password")):
	default:
		s.judge(set)
	}
}

// isImage reports whether the name at start and the value are an image and its tag.
func (s *scanner) isImage(start int, name string, value int) bool {
	before := strings.TrimRight(s.text[max(0, start-glance):start], ` "'\:=`)
	_, afterImage := foldedSuffix(before, "image")
	return afterImage || strings.Contains(name, "/") || imageTag.MatchString(s.text[value:min(len(s.text), value+glance)])
}

func isHeader(name string) bool { return name[0] >= 'A' && name[0] <= 'Z' }

// flagAt masks the word after the flag at i, if that names a credential.
func (s *scanner) flagAt(i int) {
	end := i
	for end < len(s.text) && inName(s.text[end]) {
		end++
	}
	// A flag's value may be the next entry of a list.
	if name := s.text[i:end]; mayBeOption(name) || end < len(s.text) && s.text[end] != ' ' && s.text[end] != '=' && isCredential(name) {
		s.commands()
	}
	if name := s.text[i:end]; i >= s.afterValue && end+1 < len(s.text) && s.text[end] == ' ' && isCredential(name) && !strings.ContainsAny(s.text[end+1:end+2], `-=:|&;<>\`) {
		s.judge(setting{script: s.script, name: name, separator: ' ', before: ' ', value: end + 1})
	}
}

// lineBefore masks the second word of the line that ends at i, if it has only two and the first names a
// credential. Fluent Bit, Redis and nginx write their settings so.
func (s *scanner) lineBefore(i int) {
	start := s.line
	s.line = i + 1
	if i < start || start < s.afterValue {
		return
	}
	line := strings.TrimRight(s.text[start:i], " \t\r\n;")
	n := len(line) - len(strings.TrimLeft(line, " \t"))
	from := n
	for n < len(line) && inName(line[n]) {
		n++
	}
	name, value := line[from:n], strings.TrimLeft(line[n:], " \t")
	if len(value) < len(line[n:]) && isCredential(name) && !strings.ContainsAny(value, " \t") && !strings.ContainsAny(value[:1], `-=:{\`) &&
		isSecret(name, strings.Trim(value, `"'`), false) {
		s.add(start+len(line)-len(value), start+len(line))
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

var (
	imageTag  = regexp.MustCompile(`^(?:v?\d+\.\d+|latest\b|[\w.-]+@sha256:)`)
	plainWord = regexp.MustCompile(`^[A-Za-z][a-z]*[.,:;\]]?$`)
	// An object under a credential's name holds references, or settings of its own.
	startsObject = regexp.MustCompile(`^[\s\[{-]*(?:$|[\]}]|\\?"?[\w./-]+\\?"?:(?:[\s"{\\]|$))`)
)

func (s *scanner) judge(set setting) {
	start, end := set.extent(s.text[:min(len(s.text), set.value+glance)])
	value := s.text[start:end]
	isYAML := set.separator == ':' && set.before == '\n'
	secret, decided := s.inYAML(&set, value)
	if !decided && isYAML && value == "" && start == set.value {
		// The value may be on the next line.
		start, end = indented(s.text[:min(len(s.text), set.value+2*glance)], set.value, set.column)
		value, _, _ = strings.Cut(s.text[start:end], "\n")
		if !startsObject.MatchString(value) && !strings.HasPrefix(value, "#") && isSecret(set.name, strings.TrimPrefix(value, "- "), false) {
			if s.limit(set.value) >= start {
				s.afterValue = s.add(indented(s.text[:s.limit(start)], set.value, set.column))
			}
		}
		return
	}
	if !decided {
		// In "cannot get token: connection refused", the colon belongs to a sentence.
		sentence := set.separator == ':' && set.inSentence() && start == set.value && plainWord.MatchString(value)
		variable := set.separator != ':' || set.name == strings.ToLower(set.name) && !strings.Contains(set.name, "/") || isHeader(set.name)
		nested := set.separator != '=' && start == set.value && strings.IndexAny(value, "{[") == 0 && startsObject.MatchString(value)
		secret = !sentence && !nested && isSecret(set.name, value, variable)
	}
	if !secret {
		return
	}
	// In YAML, a value goes on in the lines that are indented further.
	text := s.text[:s.limit(start)]
	if start, end = set.extent(text); isYAML && blockScalar.MatchString(value) {
		start, end = indented(text, end, set.column)
	} else if isYAML && strings.HasPrefix(text[end:], "\n") {
		if from, to := indented(text, end, set.column); !startsObject.MatchString(text[from:to]) {
			end = to
		}
	}
	s.afterValue = s.add(start+secretStart(set.name, text[start:end]), end)
}

func (set setting) inSentence() bool {
	return !set.quoted && !isQuote(set.before) && set.before != '\n' && set.before != '{'
}
