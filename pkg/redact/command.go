package redact

import (
	"slices"
	"strings"
)

// option is a flag or a subcommand of one program, which a credential follows.
type option struct {
	word string
	// attached and separate say whether the credential may be in the same word, and in a later one.
	attached, separate bool
	// skip counts the other words that come between.
	skip int
	// cut, if set, parts a user's name from the password.
	cut string
}

// command follows the words of a command line, be they the entries of a list, the parameters of an exec or a text.
type command struct {
	options []option
	// inShell is set once a word has named a program that runs text.
	inShell bool
	before  string
	// pending is the option whose credential is still to come.
	pending option
}

func lastStep(path string) string { return path[strings.LastIndexByte(path, '/')+1:] }

func programOf(word string) string {
	if len(word) > longestName {
		return ""
	}
	return strings.TrimSuffix(strings.ToLower(lastStep(word)), ".exe")
}

// startWith takes the name of an image for that of the program which it runs.
func (c *command) startWith(image string) {
	name, _, _ := strings.Cut(image, "@")
	name, _, _ = strings.Cut(lastStep(name), ":")
	c.options = builtIn.programs[name]
}

// isScript reports whether a word may be read by a shell.
func (c *command) isScript(word string) bool {
	if c.inShell {
		return strings.ContainsAny(word, " \t\n;|&`(<>")
	}
	return strings.ContainsAny(word, " \t\n") && word[0] != '-'
}

// next takes the next word. If that ends in a credential, it returns where this starts.
func (c *command) next(word string) (start int, found bool) {
	before, pending := c.before, c.pending
	c.before = word
	isFlag := strings.HasPrefix(word, "--") || len(word) == 2 && word[0] == '-'
	switch {
	case pending.word == "":
	case pending.skip > 0 && !isFlag:
		c.pending.skip--
		return 0, false
	case !isFlag:
		c.pending = option{}
		return pending.credentialIn(word, 0)
	case pending.word[0] == '-' && pending.skip == 0:
		c.pending = option{}
	}
	if isFlagValue(before, word) {
		return 0, true
	}
	for _, o := range c.options {
		rest, isPrefix := strings.CutPrefix(word, o.word)
		switch {
		case o.separate && (word == o.word || o.word[0] != '-' && strings.EqualFold(word, o.word) || o.endsCluster(word)):
			c.pending = o
			return 0, false
		case !o.attached || !isPrefix || rest == "":
		case rest[0] == '=':
			return o.credentialIn(word, len(o.word)+1)
		case len(o.word) == 2:
			return o.credentialIn(word, len(o.word))
		}
	}
	// In "mysql -h redis", the last word is no program.
	if name := programOf(word); slices.Contains(builtIn.shells, name) {
		*c = command{inShell: true}
	} else if options := builtIn.programs[name]; options != nil && (c.options == nil || !strings.HasPrefix(before, "-") || before == "--") {
		c.options = options
	}
	return 0, false
}

// endsCluster is true of -u in curl -fsSu.
func (o option) endsCluster(word string) bool {
	return o.cut != "" && len(o.word) == 2 && len(word) > 2 && word[0] == '-' && word[len(word)-1] == o.word[1] &&
		strings.IndexFunc(word[1:], func(c rune) bool { return c > 'z' || !isLetter(byte(c)) }) < 0
}

func (o option) credentialIn(word string, start int) (int, bool) {
	if o.cut != "" {
		user, _, ok := strings.Cut(word[start:], o.cut)
		if !ok {
			return 0, false
		}
		start += len(user) + len(o.cut)
	}
	value := strings.Trim(word[start:], `"'`)
	return start, value != "" && !isReference(value)
}

// isFlagValue reports whether an argument is a credential by the one before it, as in "--password", "x".
func isFlagValue(before, argument string) bool {
	return isCredentialFlag(before) && !strings.HasPrefix(argument, "-") && isSecret(before, argument, true)
}

func isCredentialFlag(argument string) bool {
	return strings.HasPrefix(argument, "-") && isCredential(argument) && !strings.ContainsAny(argument, "= ")
}

// mayBeOption reports whether a word is an option of any program. It may be wrong only by saying true.
func mayBeOption(word string) bool {
	const longestSubcommand = 20
	if len(word) < 2 {
		return false
	}
	if word[0] != '-' {
		return len(word) <= longestSubcommand && slices.ContainsFunc(builtIn.subcommands[word[0]&31], func(known string) bool { return strings.EqualFold(word, known) })
	}
	name, _, _ := strings.Cut(word, "=")
	return builtIn.flags[name] || word[1] != '-' && (builtIn.flags[word[:2]] || builtIn.flags["-"+word[len(word)-1:]])
}

// argument returns the next word of a command with its secrets masked.
func (w *walker) argument(c *command, word string, at place) string {
	at.script = c.isScript(word)
	inShell := c.inShell
	start, found := c.next(word)
	if !found {
		return w.inside(word, at)
	}
	end := len(word)
	if inShell && at.script {
		end = int(scriptLimits(word)[start])
	}
	if start == end || word[start:end] == Mask {
		return word[:end] + w.inside(word[end:], at)
	}
	w.removed = appendSpellings(w.removed, word[start:end], false)
	return word[:start] + Mask + w.inside(word[end:], at)
}

// commands reads the whole text as command lines, once. Lists of words in YAML count as such.
func (s *scanner) commands() {
	if s.triedCommands {
		return
	}
	s.triedCommands = true
	var c command
	for text, i := s.text, 0; i < len(text); {
		switch rest := text[i:]; {
		case strings.HasPrefix(rest, "\\\n"):
			i += 2
		case rest[0] == '\n' && continuesList(rest[1:min(len(rest), glance)]), strings.IndexByte(" \t\r[],)", rest[0]) >= 0, strings.HasPrefix(rest, "- "):
			i++
		case strings.IndexByte("\n;|&(`", rest[0]) >= 0:
			c, i = command{}, i+1
		default:
			i = s.word(&c, i)
		}
	}
}

func continuesList(line string) bool {
	line = strings.TrimLeft(line, " ")
	return strings.HasPrefix(line, "- ") || strings.HasPrefix(line, "args:")
}

// word reads the word of a command at i, and returns its end.
func (s *scanner) word(c *command, i int) int {
	text, end := s.text, i+1
	// The quotes of an unknown program may hold a command of their own.
	if isQuote(text[i]) && (c.options != nil || isCredentialFlag(c.before)) {
		quote, start := text[i:i+1], i+1
		end = start + quotedLength(text[start:], quote)
		if offset, found := c.next(text[start:end]); found {
			s.add(start+offset, end)
		}
		return min(end+1, len(text))
	}
	for end < len(text) && strings.IndexByte(" \t\r\n;|&(`", text[end]) < 0 {
		end++
	}
	word := strings.TrimLeft(text[i:end], `"'\`)
	start := end - len(word)
	if word == "args:" {
		return end
	}
	offset, found := c.next(strings.TrimRight(word, `"',]\)`))
	if start += offset; !found {
		return end
	}
	if isQuote(text[start]) {
		closing := start + 1 + quotedLength(text[start+1:], text[start:start+1])
		s.add(start+1, closing)
		return max(end, min(closing+1, len(text)))
	}
	value := text[start:end]
	if quote := strings.IndexAny(value, `"'`); quote >= 0 {
		value = value[:quote]
	}
	s.add(start, start+len(strings.TrimRight(value, `,]\)`)))
	return end
}
