package history

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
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

// edit is one field that differs. In its path, an item of a list goes by its name.
type edit struct {
	kind     editKind
	path     []string
	from, to any
}

func hasPrefix(path, prefix []string) bool {
	return len(path) >= len(prefix) && slices.Equal(path[:len(prefix)], prefix)
}

func (e edit) under(path ...string) bool {
	return hasPrefix(e.path, path)
}

func compare(edits []edit, path []string, from, to any) []edit {
	if reflect.DeepEqual(from, to) {
		return edits
	}
	before, ok := members(from)
	after, alsoOK := members(to)
	if !ok || !alsoOK || len(before)+len(after) == 0 || from != nil && to != nil && reflect.TypeOf(from) != reflect.TypeOf(to) || isReordered(from, to) {
		return append(edits, newEdit(path, from, to))
	}
	for _, key := range keysOf(before, after) {
		if inner := append(slices.Clip(path), key); (isList(from) || isList(to)) && (before[key] == nil || after[key] == nil) {
			edits = append(edits, newEdit(inner, before[key], after[key]))
		} else {
			edits = compare(edits, inner, before[key], after[key])
		}
	}
	return edits
}

func keysOf(a, b object) []string {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.Sort(keys)
	return slices.Compact(keys)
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

func isList(value any) bool {
	_, ok := value.([]any)
	return ok
}

func listOf(value any) []any {
	list, _ := value.([]any)
	return list
}

// nameOf returns what an item of a list goes by, or "". Subjects and owners have a kind too, and so have no one name.
func nameOf(item any) string {
	fields, _ := item.(object)
	if fields["kind"] != nil {
		return ""
	} else if _, isCondition := fields["status"].(string); isCondition {
		return cmp.Or(fieldOf[string](fields, "name"), fieldOf[string](fields, "type"))
	}
	return fieldOf[string](fields, "name")
}

// members returns the fields of an object, or the items of a list by their names if each has its own.
func members(value any) (object, bool) {
	if !isList(value) {
		fields, ok := value.(object)
		return fields, ok || value == nil
	}
	named := object{}
	for _, item := range listOf(value) {
		name := nameOf(item)
		if name == "" || named[name] != nil {
			return nil, false
		}
		named[name] = item
	}
	return named, true
}

// isReordered reports whether two lists have the same items in another order.
func isReordered(from, to any) bool {
	if !isList(from) || !isList(to) {
		return false
	}
	before, _ := members(from)
	after, _ := members(to)
	return reflect.DeepEqual(before, after)
}

// valueAt follows the path of an edit.
func valueAt(value any, path []string) any {
	for _, key := range path {
		if list, ok := value.([]any); !ok {
			fields, _ := value.(object)
			value = fields[key]
		} else if i := slices.IndexFunc(list, func(item any) bool { return nameOf(item) == key }); i >= 0 {
			value = list[i]
		} else {
			return nil
		}
	}
	return value
}

// blend returns the object before, with others' edits already made, so that it differs from the one after only by own.
func blend(depth int, from, to any, own, others []edit) any {
	if len(others) == 0 {
		return from
	} else if len(own) == 0 {
		return to
	}
	before, _ := members(from)
	after, _ := members(to)
	ownAt, othersAt, blended := byKey(own, depth), byKey(others, depth), object{}
	for _, key := range keysOf(before, after) {
		if value := blend(depth+1, before[key], after[key], ownAt[key], othersAt[key]); value != nil {
			blended[key] = value
		}
	}
	if !isList(from) && !isList(to) {
		return blended
	}
	var list []any
	for _, item := range slices.Concat(listOf(to), listOf(from)) {
		if name := nameOf(item); blended[name] != nil {
			list = append(list, blended[name])
			delete(blended, name)
		}
	}
	return list
}

func byKey(edits []edit, depth int) map[string][]edit {
	groups := map[string][]edit{}
	for _, e := range edits {
		groups[e.path[depth]] = append(groups[e.path[depth]], e)
	}
	return groups
}
