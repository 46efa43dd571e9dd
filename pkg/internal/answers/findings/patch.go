package findings

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"kubeaudits.io/kube-audits/pkg/internal/answers/effects"
)

// The libraries that apply patches need the whole object, its schema and the patch's type, and the log may have
// none of these. These functions do with less, and are only as exact as judging needs. They change no argument.

// operation is one of a JSON patch. Its path is never empty.
type operation struct {
	op         string
	path, from []string
	value      any
}

// mostOperations is kube-apiserver's own limit.
const mostOperations = 10_000

func operationsOf(patch any) (all []operation) {
	list, _ := patch.([]any)
	for _, item := range list[:min(len(list), mostOperations)] {
		fields, _ := item.(object)
		op, _ := fields["op"].(string)
		if op != "" && op != "test" {
			all = append(all, operation{op: op, path: pointer(fields["path"]), from: pointer(fields["from"]), value: fields["value"]})
		}
	}
	return all
}

var unescapePointer = strings.NewReplacer("~1", "/", "~0", "~")

// pointer gives the whole document the path [""].
func pointer(value any) []string {
	text, _ := value.(string)
	path := strings.Split(strings.TrimPrefix(text, "/"), "/")
	for i := range path {
		path[i] = unescapePointer.Replace(path[i])
	}
	return path
}

// patched returns what a patch asks for, on top of an object that may be nil or out of date.
func patched(o object, patch any) object {
	var result any = o
	if _, ok := patch.(object); ok {
		result = merged(o, patch, "")
	}
	for _, step := range operationsOf(patch) {
		if step.op == "copy" || step.op == "move" {
			step.value = at(result, step.from)
		}
		if step.op == "move" {
			result = changed(result, step.from, "remove", nil)
		}
		if len(step.path) == 1 && step.path[0] == "" {
			result = step.value
		} else {
			result = changed(result, step.path, step.op, step.value)
		}
	}
	o, _ = result.(object)
	return o
}

// unpatched returns an object without all that a patch sets.
func unpatched(o object, patch any) object {
	var result any = o
	if _, ok := patch.(object); ok {
		result = without(o, patch, "")
	}
	for _, step := range slices.Backward(operationsOf(patch)) {
		if len(step.path) == 1 && step.path[0] == "" {
			return nil
		} else if step.op != "remove" {
			result = changed(result, step.path, "remove", nil)
		}
	}
	o, _ = result.(object)
	return o
}

func at(value any, path []string) any {
	for _, key := range path {
		list, isList := value.([]any)
		if i, err := strconv.Atoi(key); isList && err == nil && i >= 0 && i < len(list) {
			value = list[i]
		} else {
			fields, _ := value.(object)
			value = fields[key]
		}
	}
	return value
}

// changed makes up whatever is missing on the way to the path.
func changed(parent any, path []string, op string, value any) any {
	if parent == nil && op == "remove" {
		return nil
	}
	key, isLast := path[0], len(path) == 1
	list, isList := parent.([]any)
	i, err := strconv.Atoi(key)
	if !isList && (parent != nil || err != nil && key != "-") {
		fields, _ := parent.(object)
		fields = cloned(fields)
		if !isLast {
			fields[key] = changed(fields[key], path[1:], op, value)
		} else if fields[key] = value; op == "remove" {
			delete(fields, key)
		}
		return fields
	}
	if err != nil || i < 0 || i > len(list) {
		i = len(list)
	}
	list = slices.Clone(list)
	switch {
	case op == "remove" && key == "-" && len(list) > 0:
		i--
	case op == "remove" && i == len(list):
		return list
	case i == len(list) || isLast && op != "replace" && op != "remove":
		list = slices.Insert(list, i, nil)
	}
	if !isLast {
		list[i] = changed(list[i], path[1:], op, value)
	} else if list[i] = value; op == "remove" {
		return slices.Delete(list, i, i+1)
	}
	return list
}

func cloned(o object) object {
	result := make(object, len(o)+1)
	maps.Copy(result, o)
	return result
}

// mergesByName reports whether a strategic merge patch names only some items of this list.
func mergesByName(key string) bool {
	return key == "volumes" || key == "webhooks" || slices.Contains(effects.ContainerLists, key)
}

// eachByName passes each item of a patch's list, and the item of that name or nil, to combine.
func eachByName(value any, patch []any, combine func(item, patch any, key string) any) []any {
	list, _ := value.([]any)
	list = slices.Clone(list)
	places := map[string]int{}
	nameOf := func(item any) string {
		name, _ := at(item, []string{"name"}).(string)
		return name
	}
	for i, item := range list {
		places[nameOf(item)] = i
	}
	for _, part := range patch {
		if i, ok := places[nameOf(part)]; ok {
			list[i] = combine(list[i], part, "")
		} else {
			list = append(list, combine(nil, part, ""))
		}
	}
	return slices.DeleteFunc(list, func(item any) bool { return item == nil })
}

func merged(value, patch any, key string) any {
	if list, ok := patch.([]any); ok && mergesByName(key) {
		return eachByName(value, list, merged)
	}
	parts, ok := patch.(object)
	if !ok {
		return patch
	} else if parts["$patch"] == "delete" {
		return nil
	}
	fields, _ := value.(object)
	if fields = cloned(fields); parts["$patch"] == "replace" {
		clear(fields)
	}
	for key, part := range parts {
		if fields[key] = merged(fields[key], part, key); fields[key] == nil || strings.HasPrefix(key, "$") {
			delete(fields, key)
		}
	}
	return fields
}

func without(value, patch any, key string) any {
	if list, ok := patch.([]any); ok && mergesByName(key) {
		return eachByName(value, list, without)
	}
	parts, _ := patch.(object)
	fields, _ := value.(object)
	if parts == nil || fields == nil {
		return nil
	}
	fields = cloned(fields)
	for inner, part := range parts {
		// An item keeps the name by which the patch found it.
		if inner == "name" && key == "" {
			continue
		}
		if fields[inner] = without(fields[inner], part, inner); fields[inner] == nil {
			delete(fields, inner)
		}
	}
	return fields
}
