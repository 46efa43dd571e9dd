package formats

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

var (
	errNoList = errors.New("it is neither a list nor one written as text")

	// builtInGroup shows what a list of groups was joined with, since kube-apiserver gives every user one of the two.
	builtInGroup = regexp.MustCompile(`([,;|\s]*)system:(?:un)?authenticated([,;|\s]+|$)`)
	// namePart is a part of a distinguished name, such as CN=ops.
	namePart   = regexp.MustCompile(`(?i)^\s*(cn|ou|o|dc|c|l|st|uid)=`)
	listSuffix = regexp.MustCompile(`(\{\}|[._/:|>-]+\d{1,3}|\[\d*\])$`)
)

// groups restores the groups of a user.
func groups(p *part) (string, error) { return listOf(p, splitGroups) }

func addresses(p *part) (string, error) {
	return listOf(p, func(text string) []string { return splitAt(text, "\r\n\t,;| ") })
}

// listOf restores a list of strings from JSON in a string, from numbered fields, or from its joined entries.
func listOf(p *part, split func(string) []string) (string, error) {
	value := parsed(p.value)
	p.listsAsText = p.listsAsText || value != p.value
	if value == "" {
		value, _ = nester{separator: p.separator}.nest(p.flat, "", nil, 0) // A failure leaves no list.
	}
	if strings.HasPrefix(value, "[") {
		return value, nil
	}
	text := strings.TrimSpace(jsonscan.Text(value))
	// Go, Java and SQL engines print a list in brackets, without quotes.
	if startsJSON(text) && text[len(text)-1] == text[0]+2 && !strings.ContainsAny(text[1:], `"'{[`) {
		return texts(split(text[1 : len(text)-1])), nil
	}
	if text == "" || startsJSON(text) {
		return "", errNoList
	}
	return texts(split(text)), nil
}

func texts(entries []string) string {
	for i, entry := range entries {
		entries[i] = quote(entry)
	}
	return array(entries)
}

func splitAt(text, between string) []string {
	return strings.FieldsFunc(text, func(c rune) bool { return strings.ContainsRune(between, c) })
}

// splitGroups keeps a distinguished name whole, although it holds commas.
func splitGroups(text string) (entries []string) {
	if strings.ContainsAny(text, "\r\n") {
		return splitAt(text, "\r\n")
	}
	separator := ","
	if match := builtInGroup.FindStringSubmatch(text); match != nil && match[1] != "" {
		separator = match[1]
	} else if match != nil && match[2] != "" {
		separator = match[2]
	}
	before := ""
	for piece := range strings.SplitSeq(text, separator) {
		attribute := ""
		if match := namePart.FindStringSubmatch(piece); match != nil && strings.Contains(separator, ",") {
			attribute = strings.ToLower(match[1])
		}
		// A name runs from its most specific part to its domain or country.
		startsName := attribute == "" || before == "" || before != attribute && (before == "dc" || attribute == "cn" || attribute == "uid")
		if last := len(entries) - 1; last >= 0 && (!startsName || strings.HasSuffix(entries[last], `\`)) {
			entries[last], before = entries[last]+separator+piece, cmp.Or(attribute, before)
		} else if piece = strings.TrimSpace(piece); piece != "" {
			entries, before = append(entries, piece), attribute
		}
	}
	return entries
}

// extras restores an object of lists of strings.
func extras(p *part) (string, error) {
	f, err := p.members()
	var keys []string
	entries := map[string][]string{}
	for _, extra := range leaves(f, "", 0) {
		key, value := extra.name, parsed(extra.value)
		if value[0] != '[' || strings.HasSuffix(key, "{}") {
			key = listSuffix.ReplaceAllString(key, "")
		}
		if key = p.restoredKey(key); entries[key] == nil {
			keys, entries[key] = append(keys, key), []string{}
		}
		if value[0] == '[' {
			entries[key] = slices.AppendSeq(entries[key], jsonscan.Elements(value))
		} else if value != "null" {
			entries[key] = append(entries[key], asText(extra.value))
		}
	}
	var out fields
	for _, key := range keys {
		out = append(out, field{key, array(entries[key])})
	}
	return out.String(), err
}
