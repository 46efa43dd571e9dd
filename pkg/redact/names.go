package redact

import (
	"regexp"
	"slices"
	"strings"
)

// A valueTest reports whether a value under a credential's name is one. variable is set for the name of a
// variable, header, flag or setting, and not for a field of an API, which often only names a Secret.
type valueTest func(value string, variable bool) bool

func always(string, bool) bool { return true }

func never(string, bool) bool { return false }

func unlessNamesObject(value string, _ bool) bool { return !namesObject(value) }

func unlessFieldNamesObject(value string, variable bool) bool { return variable || !namesObject(value) }

// ifRandom asks more of an API's field, which may hold an ID.
func ifRandom(value string, variable bool) bool {
	return looksRandom(value) && !strings.ContainsAny(value, " \n:") && (variable || keyMaterial.MatchString(value))
}

func ifHookURL(value string, _ bool) bool { return hookStart(value) > 0 }

// hookStart returns where the path of a URL starts to look random, or 0.
func hookStart(url string) int {
	origin := urlOrigin.FindString(url)
	if start, end := randomSteps(url[len(origin):]); origin != "" && start < end {
		return len(origin) + start
	}
	return 0
}

// randomSteps returns the part of the path at the start of text that begins with its first random step.
func randomSteps(text string) (start, end int) {
	path := urlPath.FindString(text[:min(len(text), longestName)])
	for step := range strings.SplitSeq(path, "/") {
		if looksRandom(step) {
			return start, len(path)
		}
		start += len(step) + 1
	}
	return 0, 0
}

// secretStart returns where the credential starts in a value that isSecret.
func secretStart(name, value string) int {
	if slices.ContainsFunc(hookNames, func(suffix string) bool { _, ok := foldedSuffix(name, suffix); return ok }) {
		return hookStart(value)
	}
	return 0
}

func isHolder(name string) bool {
	const shortest = len("secureJsonData")
	return len(name) >= shortest && slices.Contains(builtIn.holders, name)
}

// isSecret reports whether a value is a credential by its name.
func isSecret(name, value string, variable bool) bool {
	test := testOf(name)
	return test != nil && value != "" && (variable || name != "key") && !isReference(value) && test(value, variable || spelledAsVariable(name))
}

func isCredential(name string) bool { return testOf(name) != nil }

// testOf returns the test for the values of a name, or nil if it is no credential's.
func testOf(name string) (test valueTest) {
	longest := 0
	for _, c := range builtIn.names[builtIn.endings[ending(name)]] {
		const shortWord = 4
		if start, ok := foldedSuffix(name, c.suffix); ok && len(c.suffix) > longest && (len(c.suffix) > shortWord || startsWord(name, start)) {
			test, longest = c.test, len(c.suffix)
		}
	}
	return test
}

// ending packs the last three letters of a name. It spares nearly every field the full comparison.
func ending(name string) (letters uint16) {
	for i, n := len(name)-1, 0; i >= 0 && n < 3; i-- {
		if c := name[i]; isLetter(c) {
			letters, n = letters<<5|uint16(c&31), n+1
		}
	}
	return letters
}

// foldedSuffix returns where suffix starts in name, blind to letter case, separators and digits.
func foldedSuffix(name, suffix string) (start int, ok bool) {
	i := len(name)
	for k := len(suffix) - 1; k >= 0; k-- {
		for i--; i >= 0 && (isSeparator(name[i]) || isDigit(name[i]) || name[i] == '[' || name[i] == ']'); {
			i--
		}
		if i < 0 || name[i]|0x20 != suffix[k] {
			return 0, false
		}
	}
	return i, true
}

func equalFolded(name, want string) bool {
	if name == "" || name[0]|0x20 != want[0] {
		return false
	}
	start, ok := foldedSuffix(name, want)
	return ok && start == 0
}

func startsWord(name string, i int) bool {
	return i == 0 || !isLetter(name[i-1]) || name[i-1] >= 'a' && name[i] <= 'Z'
}

// spelledAsVariable tells JWT_SECRET and app.secret from tlsSecret and example.com/auth-secret.
func spelledAsVariable(name string) bool {
	return !strings.Contains(name, "/") && (strings.ContainsAny(name, "-_.") || name == strings.ToUpper(name))
}

func isCredentialParameter(name, value string) bool {
	return isSecret(name, value, true) || slices.ContainsFunc(builtIn.parameters, func(want string) bool { return equalFolded(name, want) })
}

var (
	switches = []string{"true", "false", "yes", "no", "on", "off", "0", "1", "null", "nil", "none", "~", "enabled", "disabled", "required", "optional"}
	// A key in base64 can start with a slash too, but is not all in lower case.
	pathOrVariable = regexp.MustCompile(`^(?:\$[A-Z_][A-Z0-9_]*|(?:[.~]?/[a-z0-9_.-]+){2,}|(?:\.|/etc|/var|/run|/mnt|/opt|/home|/tmp)/[\w./-]+)$`)
	objectName     = regexp.MustCompile(`^(?:[a-z0-9._/-]+|[A-Z]+(?:_[A-Z]+)+|[a-z]+(?:Key|Token))$`)
	keyMaterial    = regexp.MustCompile(`^(?:[A-Za-z0-9]{16,}|[\w+/-]{22,}==?|[\w+/-]*[A-Z][\w+/-]{30,})$`)
	urlOrigin      = regexp.MustCompile(`^https?://[\w.:-]+/`)
	urlPath        = regexp.MustCompile(`^[\w@/~=%.-]*`)
	imageReference = regexp.MustCompile(`^[\w.-]+(?::\d+)?[\w./-]*(?::[\w.-]+)?(?:@sha\d+:[0-9a-f]+)?$`)
	// defaulted is ${DB_PASSWORD:-value}.
	defaulted = regexp.MustCompile(`^\$\{([\w.-]+):[^}?]`)
)

// longestName is the most that the name of an object or key, or a path, is taken to have.
const longestName = 253

// isReference reports whether a value is a switch, or says only where a credential is.
func isReference(value string) bool {
	value = strings.TrimPrefix(strings.TrimPrefix(value, "Bearer "), "Basic ")
	if slices.ContainsFunc(builtIn.references, func(prefix string) bool { return strings.HasPrefix(value, prefix) }) {
		match := defaulted.FindStringSubmatch(value)
		return match == nil || !isCredential(match[1])
	}
	return slices.ContainsFunc(switches, func(s string) bool { return strings.EqualFold(s, value) }) ||
		len(value) <= longestName && pathOrVariable.MatchString(value)
}

// namesObject reports whether a value looks like the name of a Secret, or of a key in one.
func namesObject(value string) bool {
	return len(value) <= longestName && objectName.MatchString(value) && !looksRandom(value)
}

// looksRandom reports whether a value has many digits, as a UUID has, or a long word with a digit in it.
func looksRandom(value string) bool {
	const manyDigits, longWord = 12, 16
	digits, word, hasDigit := 0, 0, false
	for i := range len(value) {
		switch c := value[i]; {
		case isDigit(c):
			digits, word, hasDigit = digits+1, word+1, true
		case isLetter(c):
			word++
		default:
			word, hasDigit = 0, false
		}
		if digits >= manyDigits || word >= longWord && hasDigit {
			return true
		}
	}
	return false
}

func isSecretKind(kind string) bool {
	return strings.EqualFold(kind, "Secret") || strings.EqualFold(kind, "SecretList")
}

func isLetter(c byte) bool    { return c|0x20-'a' < 26 }
func isDigit(c byte) bool     { return c-'0' < 10 }
func isSeparator(c byte) bool { return c == '-' || c == '_' || c == '.' }
func isBlank(c byte) bool     { return c == ' ' || c == '\t' }
func isQuote(c byte) bool     { return c == '"' || c == '\'' }
