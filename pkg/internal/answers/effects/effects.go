// Package effects says what an object allows or opens, whichever request made it so. Each effect is one
// short sentence, which is the same in every copy of the object that has the effect. So what a request
// did is the sentences that are new after it.
package effects

import (
	"encoding/json"
	"slices"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
)

// Object is a decoded JSON object. Functions take nil for one that is not known.
type Object = map[string]any

// Groups holds sentences by the kind of effect. A function always returns all of its kinds.
type Groups map[string][]string

func newGroups(kinds ...string) Groups {
	g := Groups{}
	for _, kind := range kinds {
		g[kind] = []string{}
	}
	return g
}

func (g Groups) add(kind, sentence string) {
	g[kind] = append(g[kind], sentence)
}

// sorted makes the result independent of the order in which a map was walked.
func (g Groups) sorted() Groups {
	for kind, sentences := range g {
		slices.Sort(sentences)
		g[kind] = slices.Compact(sentences)
	}
	return g
}

// field returns the zero value where there is no such field of this type.
func field[T any](o Object, path ...string) T {
	value, _, _ := unstructured.NestedFieldNoCopy(o, path...)
	typed, _ := value.(T)
	return typed
}

// typed keeps the fields that fit the type. A malformed or masked one must not hide the others.
func typed[T any](value any) (result T) {
	if text, err := json.Marshal(value); value != nil && err == nil {
		_ = json.Unmarshal(text, &result)
	}
	return result
}

func objects(list any) (all []Object) {
	items, _ := list.([]any)
	for _, item := range items {
		if o, ok := item.(Object); ok {
			all = append(all, o)
		}
	}
	return all
}
