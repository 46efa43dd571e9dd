package formats

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// maxKey is more than the length of any key of a label or an annotation.
const maxKey = 512

var (
	errBeyondRepair = errors.New("it is cut or flattened beyond repair")

	// mapFields hold keys that may have dots, such as tls.key. Masking depends on getting those right.
	mapFields = []string{
		"data", "stringData", "binaryData", "annotations", "labels", "matchLabels", "nodeSelector", "extra",
		"limits", "requests", "capacity", "allocatable", "hard", "used", "parameters",
	}
	index = regexp.MustCompile(`^\[(\d+)\]`)
)

// body restores a request or response. What cannot be restored is an error, since it could not be masked.
func body(p *part) (string, error) {
	value := parsed(p.value)
	switch text := strings.TrimSpace(jsonscan.Text(value)); {
	case p.mangled && startsJSON(value): // The other fields are a copy of it, or about it.
		return value, nil
	case p.mangled, startsJSON(text), text == "skipped-too-big-size-object": // The last is from Log Analytics.
		return "", errBeyondRepair
	case len(p.flat) == 0:
		return value, nil
	}
	nested, err := nest(p.flat, "", 0)
	if err != nil || !strings.HasPrefix(value, "{") {
		return nested, err
	}
	whole, taken := fieldsOf(value), map[string]bool{}
	for _, f := range whole {
		taken[f.name] = true
	}
	return append(whole, slices.DeleteFunc(fieldsOf(nested), func(f field) bool { return taken[f.name] })...).String(), nil
}

// nest builds the value of the field parent from paths such as spec.ports.0.name or spec.ports[0].name.
func nest(flat fields, parent string, depth int) (string, error) {
	if slices.Contains(mapFields, parent) {
		return flat.String(), nil
	}
	if depth == jsonscan.MaxDepth/2 {
		return "", errBeyondRepair
	}
	var object fields
	inner, position := map[string]fields{}, map[string]int{}
	for _, f := range flat {
		key, rest := cutKey(f.name)
		// Splunk puts "{}" after the name of a list, and pools the fields of all its entries.
		if rest == "{}" && f.value[0] != '[' {
			f.value = "[" + f.value + "]"
		} else if rest != "{}" && strings.HasPrefix(rest, "{}") {
			return "", errBeyondRepair
		}
		if _, ok := position[key]; !ok {
			position[key], object = len(object), append(object, field{name: key})
		}
		if rest == "" || rest == "{}" {
			object[position[key]].value = f.value
		} else {
			inner[key] = append(inner[key], field{strings.TrimPrefix(rest, "."), f.value})
		}
	}
	for i, f := range object {
		if len(inner[f.name]) > 0 {
			var err error
			if object[i].value, err = nest(inner[f.name], f.name, depth+1); err != nil {
				return "", err
			}
		}
	}
	return arrayOrObject(object)
}

func cutKey(path string) (key, rest string) {
	if match := index.FindStringSubmatch(path); match != nil {
		return match[1], path[len(match[0]):]
	}
	for i := range len(path) {
		if path[i] == '.' || strings.HasPrefix(path[i:], "{}") || path[i] == '[' && index.MatchString(path[i:]) {
			return path[:i], path[i:]
		}
	}
	return path, ""
}

// arrayOrObject makes an array of fields whose names are all numbers. One with a gap is an error.
func arrayOrObject(f fields) (string, error) {
	entries := make([]string, len(f))
	for _, entry := range f {
		if i, err := strconv.Atoi(entry.name); err != nil {
			return f.String(), nil
		} else if i >= 0 && i < len(entries) {
			entries[i] = entry.value
		}
	}
	if slices.Contains(entries, "") {
		return "", errBeyondRepair
	}
	return array(entries), nil
}
