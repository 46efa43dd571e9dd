package redact

import (
	"regexp"
	"slices"
	"strings"
)

// A rule is a row of the table builtIn. It enters itself into the indexes that make the table quick to search.
type rule func(*table)

type table struct {
	// endings leads from the last three letters of a name to its place in names, where 0 is empty.
	endings [1 << 15]uint8
	names   [][]credentialName
	// pairs has a bit for the first two bytes of each trigger. A trigger of one byte has them all.
	pairs   [256][4]uint64
	formats []textFormat

	parameters, references []string
	byResource, byKind     map[string]*resourceRule
	harmless               map[string]bool
	holders, evidence      []string

	programs map[string][]option
	shells   []string
	// flags and subcommands are the options of all programs, the latter by their first letter.
	flags       map[string]bool
	subcommands [32][]string
}

type credentialName struct {
	suffix string
	test   valueTest
}

type textFormat struct {
	trigger string
	pattern *regexp.Regexp
	// anyCase is set if the trigger is a keyword, and needs is something else that the text must hold.
	anyCase bool
	needs   string
	// narrow, if set, finds the secret in the text that starts with the pattern's group.
	narrow func(string) (start, end int)
}

type resourceRule struct {
	paths        [][]string
	namedByToken bool
}

func index(rules ...rule) *table {
	t := &table{
		names:      make([][]credentialName, 1),
		byResource: map[string]*resourceRule{}, byKind: map[string]*resourceRule{}, harmless: map[string]bool{},
		programs: map[string][]option{}, flags: map[string]bool{},
	}
	for _, enter := range rules {
		enter(t)
	}
	return t
}

var ignored = regexp.MustCompile(`[-_.0-9]`)

// named masks a value that passes the test, if its name ends in one of the suffixes. They have three letters
// or more, in lower case. Separators and digits do not count. One of up to four letters has to be a word of its own.
func named(test valueTest, suffixes ...string) rule {
	return func(t *table) {
		for _, suffix := range suffixes {
			suffix = ignored.ReplaceAllString(suffix, "")
			slot := &t.endings[ending(suffix)]
			if *slot == 0 {
				*slot, t.names = uint8(len(t.names)), append(t.names, nil)
			}
			t.names[*slot] = append(t.names[*slot], credentialName{suffix, test})
		}
	}
}

// parameters are whole names that mean a credential in the query of a URL, and nothing in a body.
func parameters(names ...string) rule {
	return func(t *table) { t.parameters = append(t.parameters, names...) }
}

// references keeps the values that start so, although their names say credential.
func references(prefixes ...string) rule {
	return func(t *table) { t.references = append(t.references, prefixes...) }
}

// format masks what a regular expression matches or, if it has a group, that. It must start with literal text.
func format(pattern string) rule {
	trigger, _ := regexp.MustCompile(pattern).LiteralPrefix()
	return formatWith(trigger, pattern)
}

// formatWith is format for any expression. It is tried only on text that holds the trigger, other than in
// the middle of a word, since regular expressions are too slow for every string of every event.
func formatWith(trigger, pattern string) rule {
	compiled := regexp.MustCompile(pattern)
	prefix, _ := compiled.LiteralPrefix()
	return textFormat{trigger: trigger, pattern: compiled, needs: prefix}.enter
}

// keyword is format for an expression that starts with a keyword, in any letter case.
func keyword(word, rest string) rule {
	return textFormat{trigger: word, pattern: regexp.MustCompile(`(?i:` + word + `)` + rest), anyCase: true}.enter
}

// formatIn is format for a text that holds the sign of a kind of file.
func formatIn(sign, trigger, pattern string) rule {
	return textFormat{trigger: trigger, pattern: regexp.MustCompile(pattern), needs: sign}.enter
}

// formatAfter masks what narrow finds in the text after each match of the expression.
func formatAfter(trigger, pattern string, narrow func(string) (start, end int)) rule {
	compiled := regexp.MustCompile(pattern + "()")
	prefix, _ := compiled.LiteralPrefix()
	return textFormat{trigger: trigger, pattern: compiled, needs: prefix, narrow: narrow}.enter
}

func (f textFormat) enter(t *table) {
	t.formats = append(t.formats, f)
	for first := range 256 {
		for second := range 256 {
			if f.startsWith(byte(first), 0) && (len(f.trigger) == 1 || f.startsWith(byte(second), 1)) {
				t.pairs[first][second>>6] |= 1 << (second & 63)
			}
		}
	}
}

func (f textFormat) startsWith(c byte, i int) bool {
	return c == f.trigger[i] || f.anyCase && isLetter(c) && c|0x20 == f.trigger[i]
}

// program masks the credentials that follow these options of the programs, whose names have blanks between them.
func program(names string, options ...[]option) rule {
	return func(t *table) {
		for _, o := range slices.Concat(options...) {
			for name := range strings.FieldsSeq(names) {
				t.programs[name] = append(t.programs[name], o)
			}
			if o.word[0] == '-' {
				t.flags[o.word] = true
			} else if known := &t.subcommands[o.word[0]&31]; !slices.Contains(*known, o.word) {
				*known = append(*known, o.word)
				textFormat{trigger: o.word + " ", anyCase: true}.enter(t)
			}
		}
	}
}

// flags take the credential in the same word or the next.
func flags(words string) []option { return option{attached: true, separate: true}.as(words) }

// attachedFlags take it in the same word, and ask for it otherwise.
func attachedFlags(words string) []option { return option{attached: true}.as(words) }

// userFlags take a user's name and the password, with cut between them.
func userFlags(words, cut string) []option {
	return option{attached: true, separate: true, cut: cut}.as(words)
}

// positional options have skip other words between them and the credential.
func positional(words string, skip int) []option { return option{separate: true, skip: skip}.as(words) }

func (o option) as(words string) (options []option) {
	for o.word = range strings.FieldsSeq(words) {
		options = append(options, o)
	}
	return options
}

// shells are the programs that run their arguments as text.
func shells(names string) rule { return func(t *table) { t.shells = strings.Fields(names) } }

// holders are the fields in which every value is a credential, or a reference to one.
func holders(names ...string) rule { return func(t *table) { t.holders = names } }

// evidence are the fields, or a field's fields, that no built-in rule masks: they say what was run or granted.
func evidence(names ...string) rule { return func(t *table) { t.evidence = names } }

// fields masks all at or below these paths, in requests on the resource and in objects of the kind at any depth.
func fields(resource, kind string, paths ...string) rule {
	r := new(resourceRule)
	for _, path := range paths {
		r.paths = append(r.paths, strings.Split(path, "."))
	}
	return r.of(resource, kind)
}

// namedByToken masks the names of a resource, unless they are hashes. It must end in "tokens", or record
// names would depend on them.
func namedByToken(resource, kind string) rule {
	return (&resourceRule{namedByToken: true}).of(resource, kind)
}

func (r *resourceRule) of(resource, kind string) rule {
	return func(t *table) { t.byResource[resource], t.byKind[kind], t.byKind[kind+"List"] = r, r, r }
}

// harmless keeps these annotations of a Secret.
func harmless(prefix string, names ...string) rule {
	return func(t *table) {
		for _, name := range names {
			t.harmless[prefix+name] = true
		}
	}
}
