package redact

import "strings"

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
		case quote == `'` && strings.HasPrefix(text[i:], `''`) && i > 0:
			i++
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
	case startsCommand(rest):
		return true
	case c == ',' || c == '}':
		return set.separator == ':' && (set.quoted || set.before == '{' || set.before == ',') || c == ',' && startsSetting(rest[1:], false)
	case c == '&' || c == ';':
		return startsSetting(rest[1:], c == ';') || strings.HasPrefix(rest, "&&")
	case isBlank(c):
		// A shell's word ends at a blank. A line of properties, a connection string and a header go on.
		goesOn := set.before == ';' || isQuote(set.before) && set.separator == ':' || set.before == '\n' && set.name != strings.ToUpper(set.name)
		return !goesOn || set.script && set.separator == '=' || strings.HasPrefix(rest, " -") || startsSetting(rest[1:], false)
	}
	return false
}

// startsCommand reports whether text goes on as only a shell's command line does.
func startsCommand(text string) bool {
	for _, sign := range [...]string{"; ", " | ", "| ", " || ", " && ", " & ", "$("} {
		if strings.HasPrefix(text, sign) {
			return true
		}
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
