package formats

import (
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// unpool returns a list whose entries a store has pooled: for each field it has the values of all entries. They can be
// told apart if there is one entry, or if every entry has every field.
func unpool(value string) (string, error) {
	if value[0] != '{' {
		return array(pool(value)), nil
	}
	f := fieldsOf(value)
	// No entry of Kubernetes' lists lacks its name if others have one, and no entry has only lists of objects.
	name := f.get("name")
	if name != "" && len(pool(name)) == 1 || name == "" && slices.ContainsFunc(f, isSingle) && !slices.ContainsFunc(f, isRepeated) {
		return array([]string{value}), nil
	}
	return zipPool(f, 0)
}

func isSingle(f field) bool { return f.value[0] == '{' || f.value[0] != '[' && len(pool(f.value)) == 1 }

// isRepeated is true of a field that several entries may have.
func isRepeated(f field) bool { return f.value[0] == '"' && len(pool(f.value)) > 1 }

// pool returns the values of one field. In CSV they are lines of one cell, or joined by commas.
func pool(value string) []string {
	if value[0] == '[' {
		return slices.Collect(jsonscan.Elements(value))
	}
	text := jsonscan.Text(value)
	entries := splitAt(text, "\r\n")
	if len(entries) < 2 {
		return []string{value}
	}
	for i, entry := range entries {
		entries[i] = quote(entry)
	}
	return entries
}

// zipPool gives the first entry the first value of each field, and so on.
func zipPool(f fields, depth int) (string, error) {
	var entries []fields
	for _, inner := range f {
		if inner.value[0] == '{' && depth < maxDepth {
			var err error
			if inner.value, err = zipPool(fieldsOf(inner.value), depth+1); err != nil {
				return "", err
			}
		} else if strings.HasPrefix(inner.value, "[{") {
			return "", errBeyondRepair
		}
		values := pool(inner.value)
		if entries == nil {
			entries = make([]fields, len(values))
		}
		if len(values) != len(entries) {
			return "", errBeyondRepair
		}
		for i, value := range values {
			entries[i] = append(entries[i], field{inner.name, value})
		}
	}
	list := make([]string, len(entries))
	for i, entry := range entries {
		list[i] = entry.String()
	}
	return array(list), nil
}
