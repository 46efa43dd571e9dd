package history

import (
	"cmp"
	"fmt"
	"slices"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime"

	"kubeaudits.io/kube-audits/pkg/internal/client/render"
)

// objectState is what the requests so far tell about an object.
type objectState struct {
	name string

	seen, deleted bool
	// known is the last copy of the object, and unseen counts the changes since then.
	known  object
	unseen int
}

// apply leaves the action empty if the request did not touch the object.
func (s *objectState) apply(w *Write, c *Entry) {
	switch {
	case w.Verb == "deletecollection":
		s.sweep(w, c)
	case w.Verb == "delete" && w.subresource == "":
		c.before = s.known
		s.remove(w.response, c)
		if w.RequestObject == nil && w.ResponseObject == nil {
			c.notef("No body was logged (audit level %s), so a dry run or a pending finalizer would look the same.", w.Level)
		}
	case w.Creates():
		s.create(w, c)
	case w.subresource == "scale":
		s.scale(w, c)
	case w.subresource == "eviction":
		c.Action = "evicted"
		s.unseen++
	case w.subresource == "binding":
		c.Action = "bound to " + cmp.Or(fieldOf[string](w.request(), "target", "name"), "a node")
		s.unseen++
	default:
		s.update(w, c)
	}
}

func (s *objectState) create(w *Write, c *Entry) {
	c.Action = "created"
	if s.seen {
		c.Action = "re-created"
	}
	if s.seen && !s.deleted && fieldOf[string](s.known, "metadata", "deletionTimestamp") == "" {
		c.notef("The trail does not show the deletion of the earlier object.")
	}
	s.known, s.unseen, s.deleted = nil, 0, false
	s.adopt(w, c)
}

func (s *objectState) update(w *Write, c *Entry) {
	c.Action = "updated"
	if w.Verb == "patch" {
		c.Action = "patched"
	}
	if w.subresource != "" {
		c.Action += " " + w.subresource
	}
	uid := func(o object) string { return fieldOf[string](o, "metadata", "uid") }
	if uid(s.known) != "" && uid(w.response) != "" && uid(s.known) != uid(w.response) {
		c.notef("This is a new object of the same name. The trail does not show how it replaced the earlier one.")
	}
	hadCopy := s.known != nil
	s.deleted = false
	if s.adopt(w, c); c.after == nil {
		return
	}
	if !hadCopy {
		c.notef("The trail has no earlier copy to compare with, so this is the whole object.")
	}
	if fieldOf[string](c.after, "metadata", "deletionTimestamp") != "" && !lingers(c.after) {
		c.Action, s.deleted = c.Action+", which completed its deletion", true
	}
}

// adopt takes the new state of the object from the best body that was logged.
func (s *objectState) adopt(w *Write, c *Entry) {
	switch {
	case fieldOf[string](w.response, "metadata", "name") != "" && (w.subresource == "" || s.known == nil || s.known["kind"] == w.response["kind"]):
		c.after = w.response
	case w.request() != nil && w.Verb != "patch" && w.subresource == "":
		c.after = w.request()
		c.notef("No response was logged (audit level %s), so this is the object as it was sent.", w.Level)
	default:
		s.miss(w, c)
		return
	}
	if c.before, c.mixed = s.known, s.unseen > 0; c.mixed && s.known != nil {
		c.notef("The diff also has the effects of %s without a diff.", render.Counted(s.unseen, "earlier change"))
	}
	s.known, s.unseen = c.after, 0
}

// miss notes a change whose result is unknown.
func (s *objectState) miss(w *Write, c *Entry) {
	s.unseen++
	if c.Request = decodeBody(w.RequestObject); c.Request != nil {
		c.notef("The result was not logged (audit level %s). The request was:", w.Level)
	} else if w.Level == "Metadata" {
		c.notef("No body was logged (audit level Metadata).")
	} else {
		c.notef("No body was kept, although the audit level was %s.", w.Level)
	}
}

func changedNothing(w *Write, c *Entry) bool {
	version := func(o object) string { return fieldOf[string](o, "metadata", "resourceVersion") }
	return c.Diff == "" && w.version != 0 && c.after != nil && version(c.before) == version(c.after)
}

func explainEmptyDiff(w *Write, c *Entry) {
	switch {
	case c.Diff != "":
	case changedNothing(w, c):
		c.notef("Nothing changed.")
	case w.Verb == "patch" && w.RequestObject != nil:
		c.notef("Only masked values or fields that are not shown changed. The request was:")
		c.Request = decodeBody(w.RequestObject)
	default:
		c.notef("Only masked values or fields that are not shown changed.")
	}
}

// scale carries the replicas over to the object, so that the next diff does not blame its author for them.
func (s *objectState) scale(w *Write, c *Entry) {
	c.Action = "scaled"
	replicas, ok := fieldOf[any](w.request(), "spec", "replicas").(int64)
	if w.response != nil {
		replicas, ok = fieldOf[int64](w.response, "spec", "replicas"), true // A Scale leaves out 0.
	} else if w.Verb == "update" && w.request() != nil {
		ok = true
	}
	if !ok {
		s.miss(w, c)
		return
	}
	before, ok := fieldOf[any](s.known, "spec", "replicas").(int64)
	if ok && s.unseen == 0 {
		c.Action += fmt.Sprint(" from ", before)
	}
	c.Action += fmt.Sprint(" to ", replicas)
	if !ok {
		s.unseen++ // A custom resource can keep its replicas anywhere.
		return
	}
	s.known = runtime.DeepCopyJSON(s.known)
	fieldOf[object](s.known, "spec")["replicas"] = replicas
	if w.version != 0 {
		_ = unstructured.SetNestedField(s.known, fmt.Sprint(w.version), "metadata", "resourceVersion") // Without metadata there is none to keep current.
	}
}

// lingers reports whether an object that is marked for deletion still has something to wait for.
func lingers(o object) bool {
	return len(finalizersOf(o)) > 0 || fieldOf[int64](o, "metadata", "deletionGracePeriodSeconds") > 0
}

func finalizersOf(o object) []any {
	finalizers := fieldOf[[]any](o, "metadata", "finalizers")
	if o["kind"] == "Namespace" {
		return slices.Concat(finalizers, fieldOf[[]any](o, "spec", "finalizers"))
	}
	return finalizers
}

// remove takes the object that a deletion answered with, if any.
func (s *objectState) remove(answer object, c *Entry) {
	if fieldOf[string](answer, "metadata", "deletionTimestamp") == "" || !lingers(answer) {
		c.Action, s.deleted, s.known, s.unseen = "deleted", true, nil, 0
		return
	}
	c.Action, s.known, s.unseen = "marked for deletion", answer, 0
	if finalizers := finalizersOf(answer); len(finalizers) > 0 {
		c.notef("It waits for the finalizers %v.", finalizers)
	} else {
		c.notef("It has %d seconds to stop.", fieldOf[int64](answer, "metadata", "deletionGracePeriodSeconds"))
	}
}

// sweep works out whether a deletecollection took the object.
func (s *objectState) sweep(w *Write, c *Entry) {
	selector, partial := selectorOf(w)
	items, listed := w.response["items"].([]any)
	switch {
	case s.deleted:
	case listed && !slices.ContainsFunc(items, func(item any) bool {
		o, _ := item.(object)
		return fieldOf[string](o, "metadata", "name") == s.name
	}):
	case !listed && partial:
		c.Action = "possibly deleted with its collection"
		c.notef("The request selected %q, and the log does not say what matched.", selector)
	case lingers(s.known):
		c.Action = "marked for deletion with its collection"
		s.unseen++
	default:
		s.remove(nil, c)
		c.Action += " with its collection"
	}
}

// selectorOf returns the selectors of a deletecollection, and whether it may have spared some objects.
func selectorOf(w *Write) (selector []string, partial bool) {
	parameters := parametersOf(&w.Event)
	selector = slices.DeleteFunc([]string{parameters.Get("labelSelector"), parameters.Get("fieldSelector")}, func(s string) bool { return s == "" })
	return selector, len(selector) > 0 || parameters.Has("limit")
}
