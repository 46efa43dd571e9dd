package formats

import (
	"errors"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/redact"
)

// pooled follows the name of a list in Splunk, which pools the fields of all its entries.
const pooled = "{}"

var (
	errBeyondRepair = errors.New("it is cut or flattened beyond repair")

	// mapFields hold keys that may have dots, such as tls.key. Masking depends on getting those right. They stand
	// in where the type of an object is not known.
	mapFields = []string{
		"data", "stringData", "binaryData", "annotations", "labels", "matchLabels", "nodeSelector", "extra",
		"limits", "requests", "capacity", "allocatable", "hard", "used", "parameters",
	}
	// topFields tell a flattened body from fields about it, such as response_object_size.
	topFields = regexp.MustCompile(`^(kind|apiVersion|metadata|spec|status|data|stringData|rules|subjects|\[?0)`)
	index     = regexp.MustCompile(`^\[(\d+)\]`)
)

// body restores a request or response. What cannot be restored is an error, since it could not be masked.
func body(p *part) (string, error) {
	if isEmptyCell(p.value) {
		p.value = ""
	}
	if p.separator != "." && len(p.flat) > 0 {
		if startsJSON(parsed(p.value)) { // The other fields are a copy of it, or about it.
			p.flat = nil
		} else if !slices.ContainsFunc(p.flat, func(f field) bool { return topFields.MatchString(f.name) }) {
			return "", errBeyondRepair
		}
	}
	p.newBodies = p.newBodies || p.separator != "." || p.value != "" && len(p.flat) == 0 && p.value != parsed(p.value) ||
		slices.ContainsFunc(p.flat, func(f field) bool { return strings.Contains(f.name, pooled) || endsInIndex.MatchString(f.name) })
	if !p.changed && len(p.flat) == 0 {
		return restoreTree(p, nil)
	}
	return restoreTree(p, p.typeOf(p))
}

// restoreTree restores a part that may hold anything. t is its type, or nil.
func restoreTree(p *part, t reflect.Type) (string, error) {
	value := parsed(p.value)
	// The second is from Log Analytics.
	if text := strings.TrimSpace(jsonscan.Text(value)); startsJSON(text) || text == "skipped-too-big-size-object" {
		return "", errBeyondRepair
	}
	if cells := p.filledCells(p.flat, false); len(cells) > 0 {
		n := nester{separator: p.separator}
		nested, err := n.nest(cells, "", t, 0)
		if err != nil {
			// What was taken for a placeholder may be an entry of a list.
			if nested, err = n.nest(p.filledCells(p.flat, true), "", t, 0); err != nil {
				return "", err
			}
		}
		value = merged(value, nested)
	}
	if value == "" || !p.changed && len(p.flat) == 0 {
		return value, nil
	}
	return p.retype(value, "", t, 0)
}

// merged adds the fields of more to an object that lacks them.
func merged(object, more string) string {
	if !strings.HasPrefix(object, "{") {
		return more
	}
	whole, taken := fieldsOf(object), map[string]bool{}
	for _, f := range whole {
		taken[f.name] = true
	}
	return append(whole, slices.DeleteFunc(fieldsOf(more), func(f field) bool { return taken[f.name] })...).String()
}

// nester builds values from paths such as spec.ports.0.name, spec_ports_0_name or spec.ports[0].name.
type nester struct{ separator string }

// nest returns the value of the field parent, whose type is t if that is known.
func (n nester) nest(flat fields, parent string, t reflect.Type, depth int) (string, error) {
	if isFlatMap(t) || t == nil && slices.Contains(mapFields, parent) && !n.isList(flat) {
		return flat.String(), nil
	}
	if depth == jsonscan.MaxDepth/2 {
		return "", errBeyondRepair
	}
	var object fields
	inner, position := map[string]fields{}, map[string]int{}
	for _, f := range flat {
		key, rest := n.cutKey(f.name)
		if t == nil && n.namesCredential(f, rest) {
			key, rest = f.name, ""
		}
		if _, ok := position[key]; !ok {
			position[key], object = len(object), append(object, field{name: key})
		}
		if rest == "" {
			object[position[key]].value = f.value
		} else {
			inner[key] = append(inner[key], field{strings.TrimPrefix(rest, n.separator), f.value})
		}
	}
	for i, f := range object {
		if len(inner[f.name]) > 0 {
			var err error
			if object[i].value, err = n.nest(inner[f.name], f.name, typeAt(t, f.name), depth+1); err != nil {
				return "", err
			}
		}
	}
	if len(object) == 1 && object[0].name == pooled {
		return unpool(object[0].value)
	}
	return arrayOrObject(object)
}

func (n nester) isList(flat fields) bool {
	return !slices.ContainsFunc(flat, func(f field) bool {
		key, rest := n.cutKey(f.name)
		return rest == "" || key != pooled && strings.Trim(key, "0123456789") != ""
	})
}

// namesCredential reports whether the last two steps of a path are one name, such as api_key, by which masking
// would know the value.
func (n nester) namesCredential(f field, rest string) bool {
	last, ok := strings.CutPrefix(rest, n.separator)
	if !ok || n.separator == "." || strings.Contains(last, n.separator) {
		return false
	}
	value := strings.Trim(f.value, `"`)
	return redact.Suspect(f.name, value) && !redact.Suspect(last, value) && !redact.Suspect("x"+n.separator+last, value)
}

func (n nester) cutKey(path string) (key, rest string) {
	if match := index.FindStringSubmatch(path); match != nil {
		return match[1], path[len(match[0]):]
	}
	if strings.HasPrefix(path, pooled) || strings.HasPrefix(path, "[]") {
		return pooled, path[len(pooled):]
	}
	for i := range len(path) {
		if rest := path[i:]; strings.HasPrefix(rest, n.separator) || strings.HasPrefix(rest, pooled) ||
			rest[0] == '[' && (strings.HasPrefix(rest, "[]") || index.MatchString(rest)) {
			return path[:i], rest
		}
	}
	return path, ""
}

// arrayOrObject makes an array of fields whose names are all numbers. A gap is an error, except in a list of
// strings, since tables leave out empty ones.
func arrayOrObject(f fields) (string, error) {
	const mostEmpty = 2
	entries, filler := make([]string, 0, len(f)), `""`
	for _, entry := range f {
		i, err := strconv.Atoi(entry.name)
		if err != nil || i < 0 {
			return f.String(), nil
		}
		if i >= len(f)+mostEmpty {
			return "", errBeyondRepair
		}
		entries = append(entries, make([]string, max(0, i+1-len(entries)))...)
		if entries[i] = entry.value; entry.value[0] != '"' {
			filler = ""
		}
	}
	for i, entry := range entries {
		if entry == "" && filler == "" {
			return "", errBeyondRepair
		} else if entry == "" {
			entries[i] = filler
		}
	}
	return array(entries), nil
}
