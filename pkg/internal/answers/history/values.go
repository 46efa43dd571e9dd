package history

import (
	"slices"
	"strconv"

	"kubeaudits.io/kube-audits/pkg/internal/client/render"
)

// values writes as much of " from a to b" as the log shows.
func (e edit) values() (text string) {
	if isMasked(e.from) || isMasked(e.to) {
		return ""
	}
	if e.from != nil {
		text = " from " + shown(e.from)
	}
	return text + " to " + shown(e.to)
}

// sayValue tells an edit of something that has one value.
func sayValue(e edit, what string) []phrase {
	switch {
	case e.kind == removed && (e.from == nil || isMasked(e.from)):
		return []phrase{{before: "removed " + what, joint: " from "}}
	case e.kind == removed:
		return []phrase{{before: "removed " + what + " (" + shown(e.from) + ")", joint: " from "}}
	case e.kind == changed:
		return []phrase{{before: "changed " + what, joint: " of ", after: e.values()}}
	case e.to == nil:
		return []phrase{{before: "set " + what, joint: " of "}}
	}
	return []phrase{{before: "set " + what, joint: " of ", after: e.values()}}
}

// sayField has words for any edit.
func sayField(e edit) (phrases []phrase) {
	from, to := listOf(e.from), listOf(e.to)
	isObject := func(item any) bool { _, ok := item.(object); return ok }
	last := len(e.path) - 1
	switch {
	case e.kind == set && e.path[last] == "-":
		return []phrase{{before: "added " + shown(e.to) + " to " + pathText(e.path[:last]), joint: " of "}}
	case e.kind == changed && len(from) > 1 && len(without(from, to))+len(without(to, from)) == 0 && len(from) == len(to):
		return []phrase{{before: "changed the order of " + pathText(e.path), joint: " of "}}
	case e.kind != changed || !slices.ContainsFunc(from, isObject) || !isList(e.to):
		return sayValue(e, pathText(e.path))
	case len(from) == len(to):
		for i := range from {
			for _, inner := range compare(nil, append(slices.Clip(e.path), strconv.Itoa(i)), from[i], to[i]) {
				phrases = append(phrases, sayField(inner)...)
			}
		}
		return phrases
	}
	for _, item := range without(to, from) {
		phrases = append(phrases, phrase{before: "added " + shown(item) + " to " + pathText(e.path), joint: " of "})
	}
	for _, item := range without(from, to) {
		phrases = append(phrases, phrase{before: "removed " + shown(item) + " from " + pathText(e.path), joint: " of "})
	}
	if phrases == nil {
		return sayValue(e, pathText(e.path))
	}
	return phrases
}

// without compares items by their JSON.
func without[T any](all, others []T) []T {
	text := func(item T) string {
		json, _ := render.JSON(item, "", "") // It was read as JSON.
		return json
	}
	known := map[string]bool{}
	for _, item := range others {
		known[text(item)] = true
	}
	return slices.DeleteFunc(slices.Clone(all), func(item T) bool { return known[text(item)] })
}
