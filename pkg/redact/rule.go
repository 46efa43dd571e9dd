package redact

import (
	"regexp"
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
}

type credentialName struct {
	suffix string
	test   valueTest
}

type textFormat struct {
	trigger string
	pattern *regexp.Regexp
}

type resourceRule struct {
	paths        [][]string
	namedByToken bool
}

func index(rules ...rule) *table {
	t := &table{
		names:      make([][]credentialName, 1),
		byResource: map[string]*resourceRule{}, byKind: map[string]*resourceRule{}, harmless: map[string]bool{},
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
	return func(t *table) {
		t.formats = append(t.formats, textFormat{trigger, regexp.MustCompile(pattern)})
		for second := range 256 {
			if len(trigger) == 1 || trigger[1] == byte(second) {
				t.pairs[trigger[0]][second>>6] |= 1 << (second & 63)
			}
		}
	}
}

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
