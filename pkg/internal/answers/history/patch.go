package history

import (
	"maps"
	"slices"
	"strconv"
	"strings"
)

// The log does not have a patch's content type, so its form has to tell what it is.

// isPatch reports whether the request lists what it changes.
func (w *Write) isPatch() bool {
	return w.Verb == "patch" && w.body() != nil && !w.isApply()
}

// isApply reports whether the request is a server-side apply, which repeats all that its sender manages.
func (w *Write) isApply() bool {
	return w.Verb == "patch" && w.request()["kind"] != nil
}

// mostOfAPatch bounds the work on a patch with very many fields, each of which is looked up in the object.
const mostOfAPatch = 300

// patchEdits returns the first things that a patch asks for. The object, if there is one, gives the items of lists their names.
func (w *Write) patchEdits(o object) (edits []edit) {
	if patch := w.request(); patch != nil {
		edits = mergeEdits(nil, nil, withoutNoise(patch, false))
	}
	for _, item := range listOf(w.body()) {
		if len(edits) > mostOfAPatch {
			break
		}
		operation, _ := item.(object)
		e := edit{kind: set, path: pointer(operation, "path"), to: operation["value"]}
		switch operation["op"] {
		case "test":
			continue
		case "remove":
			e.kind = removed // The index is of an item that is gone.
		default:
			e.path = withNames(e.path, o)
		}
		if fields, isObject := e.to.(object); isObject && len(fields) > 0 && e.path[len(e.path)-1] != "-" {
			edits = mergeEdits(edits, e.path, fields)
		} else {
			edits = append(edits, e)
		}
	}
	return edits[:min(len(edits), mostOfAPatch)]
}

var unescapePointer = strings.NewReplacer("~1", "/", "~0", "~")

func pointer(operation object, key string) (path []string) {
	for part := range strings.SplitSeq(strings.TrimPrefix(fieldOf[string](operation, key), "/"), "/") {
		path = append(path, unescapePointer.Replace(part))
	}
	return path
}

// withNames puts the names of items in the place of their indexes.
func withNames(path []string, value any) []string {
	for i, key := range path {
		if index, err := strconv.Atoi(key); err == nil && index >= 0 && index < len(listOf(value)) && nameOf(listOf(value)[index]) != "" {
			path[i] = nameOf(listOf(value)[index])
		}
		value = valueAt(value, path[i:i+1])
	}
	return path
}

// mergeEdits reads a merge patch, or a strategic one, whose directives start with $.
func mergeEdits(edits []edit, path []string, patch any) []edit {
	fields, ok := members(patch)
	if patch == nil || fields["$patch"] == "delete" {
		return append(edits, edit{kind: removed, path: path})
	} else if !ok || isList(patch) && len(fields) == 0 {
		return append(edits, edit{kind: set, path: path, to: patch})
	}
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		isOwnName := key == "name" && len(path) > 0 && fields[key] == path[len(path)-1]
		if !isOwnName && key != "creationTimestamp" && !strings.HasPrefix(key, "$") {
			edits = mergeEdits(edits, append(slices.Clip(path), key), fields[key])
		}
	}
	return edits
}

// patchPaths returns where a patch can have had an effect. That is more than it names: a list may be replaced whole.
func (w *Write) patchPaths() (paths [][]string) {
	if patch := w.request(); patch != nil {
		paths = mergePaths(nil, nil, withoutNoise(patch, false))
	}
	for _, item := range listOf(w.body()) {
		operation, _ := item.(object)
		for _, key := range map[any][]string{"add": {"path"}, "replace": {"path"}, "remove": {"path"}, "copy": {"path"}, "move": {"path", "from"}}[fieldOf[string](operation, "op")] {
			path := pointer(operation, key)
			if i := slices.IndexFunc(path, func(part string) bool { return strings.Trim(part, "-0123456789") == "" }); i >= 0 {
				path = path[:i]
			}
			paths = append(paths, path)
		}
	}
	for _, path := range paths {
		if len(path) > 0 && path[0] == "stringData" {
			path[0] = "data" // That is where a Secret keeps it.
		}
	}
	if len(paths) > mostOfAPatch {
		return everything.paths
	}
	return paths
}

func mergePaths(paths [][]string, path []string, patch object) [][]string {
	if patch["$patch"] != nil || patch["$retainKeys"] != nil {
		return append(paths, path)
	}
	for key, value := range patch {
		if list, ok := strings.CutPrefix(key, "$deleteFromPrimitiveList/"); ok {
			key = list
		} else if list, ok := strings.CutPrefix(key, "$setElementOrder/"); ok && patch[list] == nil {
			key = list
		}
		inner := append(slices.Clip(path), key)
		items, named := members(value)
		if fields, isObject := value.(object); isObject && len(fields) > 0 {
			paths = mergePaths(paths, inner, fields)
		} else if isList(value) && named && patch["$setElementOrder/"+key] != nil {
			paths = mergePaths(paths, inner, items) // Only a strategic patch, which merges items, has that directive.
		} else if !isObject || len(path) > 0 {
			paths = append(paths, inner)
		}
	}
	return paths
}

// isRollback knows "kubectl rollout undo", which replaces the pod template and names no field manager.
func (w *Write) isRollback() bool {
	if w.Verb != "patch" || w.Target().APIGroup != "apps" || w.subresource != "" || parametersOf(&w.Event).Has("fieldManager") {
		return false
	} else if operations := listOf(w.body()); len(operations) == 2 {
		first, _ := operations[0].(object)
		second, _ := operations[1].(object)
		return first["op"] == "replace" && first["path"] == "/spec/template" && second["op"] == "replace" && second["path"] == "/metadata/annotations"
	}
	return fieldOf[string](w.request(), "spec", "template", "$patch") == "replace"
}
