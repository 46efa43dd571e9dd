package history

import (
	"maps"
	"reflect"
	"slices"
	"strings"
)

// editKind is the verb for an edit.
type editKind string

const (
	added   editKind = "added"
	removed editKind = "removed"
	changed editKind = "changed"
	// set is for a value in a patch, where the one before is unknown.
	set editKind = "set"
)

// edit is one field that a request changed. In its path, an item of a list goes by its name.
type edit struct {
	kind     editKind
	path     []string
	from, to any
}

// editsOf compares the object before and after. Where the log lacks either, or has the work of others
// in between, it reads the patch instead.
func editsOf(w *Write, c *Entry) (edits []edit) {
	skipStatus := w.subresource == ""
	if c.before == nil || c.after == nil || c.mixed {
		return patchEdits(w, skipStatus)
	}
	edits = compare(nil, nil, withoutNoise(c.before, skipStatus), withoutNoise(c.after, skipStatus))
	if w.Target().Resource == "secrets" {
		// Masked values look alike, so only the patch tells which were replaced.
		for _, e := range patchEdits(w, skipStatus) {
			if len(e.path) == 2 && (e.path[0] == "data" || e.path[0] == "stringData") && e.kind == set && fieldOf[any](c.before, "data", e.path[1]) != nil {
				edits = append(edits, e)
			}
		}
	}
	return edits
}

func compare(edits []edit, path []string, from, to any) []edit {
	if reflect.DeepEqual(from, to) {
		return edits
	}
	before, ok := members(from)
	after, alsoOK := members(to)
	if !ok || !alsoOK {
		return append(edits, newEdit(path, from, to))
	}
	_, wasList := from.([]any)
	_, isList := to.([]any)
	keys := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		if inner := append(slices.Clip(path), key); (wasList || isList) && (before[key] == nil || after[key] == nil) {
			edits = append(edits, newEdit(inner, before[key], after[key]))
		} else {
			edits = compare(edits, inner, before[key], after[key])
		}
	}
	return edits
}

func newEdit(path []string, from, to any) edit {
	e := edit{kind: changed, path: path, from: from, to: to}
	if from == nil {
		e.kind = added
	} else if to == nil {
		e.kind = removed
	}
	return e
}

// members returns the fields of an object, or the items of a list by their names if each has its own.
// Subjects of a binding have a kind too, and are compared as a whole.
func members(value any) (object, bool) {
	list, isList := value.([]any)
	if !isList {
		fields, ok := value.(object)
		return fields, ok || value == nil
	}
	named := object{}
	for _, item := range list {
		fields, _ := item.(object)
		name := fieldOf[string](fields, "name")
		if name == "" || named[name] != nil || fields["kind"] != nil {
			return nil, false
		}
		named[name] = item
	}
	return named, true
}

// patchEdits returns nothing for a server-side apply, which repeats all that its sender manages.
func patchEdits(w *Write, skipStatus bool) (edits []edit) {
	if w.Verb != "patch" {
		return nil
	}
	switch patch := decodeBody(w.RequestObject).(type) {
	case object:
		if patch["kind"] == nil {
			edits = mergeEdits(nil, nil, withoutNoise(patch, skipStatus))
		}
	case []any:
		for _, item := range patch {
			operation, _ := item.(object)
			e := edit{kind: set, to: operation["value"]}
			for part := range strings.SplitSeq(strings.TrimPrefix(fieldOf[string](operation, "path"), "/"), "/") {
				e.path = append(e.path, strings.NewReplacer("~1", "/", "~0", "~").Replace(part))
			}
			if operation["op"] == "remove" {
				e.kind = removed
			}
			if operation["op"] != "test" {
				edits = append(edits, e)
			}
		}
	}
	return edits
}

// mergeEdits reads a merge patch, or a strategic one, whose directives start with $.
func mergeEdits(edits []edit, path []string, patch any) []edit {
	fields, ok := members(patch)
	if patch == nil || fields["$patch"] == "delete" {
		return append(edits, edit{kind: removed, path: path})
	} else if _, isList := patch.([]any); !ok || isList && len(fields) == 0 {
		return append(edits, edit{kind: set, path: path, to: patch})
	}
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		if isOwnName := key == "name" && len(path) > 0 && fields[key] == path[len(path)-1]; !isOwnName && !strings.HasPrefix(key, "$") {
			edits = mergeEdits(edits, append(slices.Clip(path), key), fields[key])
		}
	}
	return edits
}
