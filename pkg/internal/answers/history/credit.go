package history

import (
	"reflect"
	"slices"
	"strings"
)

// Two copies of an object can differ by more than the later request did: the log may lack the results of other
// writes, or those writes altogether. This file decides which of the differences a request is credited with.

// reach is the parts of an object that some requests may have changed.
type reach struct {
	paths [][]string
	// sizes adds every number in the spec. A custom resource can keep what its scale sets anywhere there.
	sizes bool
}

func reachOf(paths ...[]string) reach { return reach{paths: paths} }

var (
	everything     = reachOf(nil)
	metadata       = []string{"metadata"}
	status         = []string{"status"}
	deletionMarks  = reachOf([]string{"metadata", "deletionTimestamp"}, []string{"metadata", "deletionGracePeriodSeconds"}, []string{"metadata", "finalizers"}, status)
	bindingResults = reachOf([]string{"spec", "nodeName"}, metadata, status)
)

func (r reach) with(other reach) reach {
	return reach{slices.Concat(r.paths, other.paths), r.sizes || other.sizes}
}

func (r reach) has(e edit) bool {
	_, wasNumber := e.from.(int64)
	_, isNumber := e.to.(int64)
	return r.sizes && e.under("spec") && (wasNumber || isNumber) ||
		slices.ContainsFunc(r.paths, func(path []string) bool { return hasPrefix(e.path, path) || hasPrefix(path, e.path) })
}

// hasOwnReplicas reports whether the scale of the object is its spec.replicas.
func (w *Write) hasOwnReplicas() bool {
	return slices.Contains([]string{"", "apps", "extensions"}, w.Target().APIGroup)
}

// asked returns what the request itself set out to change.
func (w *Write) asked() reach {
	switch {
	case w.Deletes():
		return deletionMarks
	case w.subresource == "scale" && w.hasOwnReplicas():
		return reachOf([]string{"spec", "replicas"})
	case w.subresource == "scale":
		return reach{sizes: true}
	case w.subresource == "binding":
		return bindingResults
	case w.Verb == "patch" && w.body() != nil:
		return reachOf(w.patchPaths()...)
	case parts[w.subresource] != nil:
		return reachOf(metadata, parts[w.subresource])
	}
	return everything
}

// possible returns what the request may have changed, counting the defaults that follow from what it asked.
func (w *Write) possible() reach {
	r := w.asked()
	if w.isApply() && w.subresource == "" {
		return everything
	} else if w.isPatch() && w.subresource != "scale" {
		r.paths = slices.Clone(r.paths)
		for i, path := range r.paths {
			if len(path) > 0 && path[0] != "metadata" {
				r.paths[i] = path[:1]
			}
		}
	}
	return r
}

// unlogged returns what writes that the log lacks may have changed since the last copy, where the object betrays them.
func (s *objectState) unlogged(w *Write, after object) reach {
	generation, precondition := generationOf(s.known), w.precondition()
	switch {
	case generation > 0 && generationOf(after)-generation > int64(1+s.between):
		return everything
	case precondition != "" && precondition != versionOf(s.known):
		if len(s.missed) > 0 || generation > 0 && generationOf(w.request()) == generation {
			return reachOf(metadata, status)
		}
		return everything
	case w.subresource == "status" && !strings.HasPrefix(w.User.Username, "system:node:") && slices.Contains([]any{"Pod", "Node"}, after["kind"]):
		return reachOf(status) // Few policies log what kubelets report.
	case isList(w.body()) && w.subresource == "" && !reflect.DeepEqual(s.known["status"], after["status"]):
		// Whoever wrote the status may have written metadata with it, which a patch that replaces all of some repeats.
		return reachOf(slices.DeleteFunc(w.patchPaths(), func(path []string) bool { return !hasPrefix(path, metadata) || len(path) > 2 })...)
	}
	return reach{}
}

// credit sorts the differences between the last copy and the one after a write into the entry.
func (s *objectState) credit(w *Write, after object, doubt reach, c *entry) {
	before, after := withoutNoise(s.known, false), withoutNoise(after, false)
	all := compare(nil, nil, before, after)
	if precondition := w.precondition(); precondition != "" && precondition == versionOf(s.known) {
		c.before, c.edits = before, all // Nothing can have come between.
		return
	}
	asked := w.asked()
	isOwn := func(e edit) bool {
		if e.under("status") && w.subresource == "" && !w.isPatch() {
			return false // Most kinds ignore the status that is sent with the rest.
		}
		return !doubt.has(e) && (asked.has(e) || w.isApply() && e.kind == removed)
	}
	// If the spec has changed once, and by this request, then the rest of that is its defaults and admission.
	ownsSpec := generationOf(s.known) > 0 && slices.ContainsFunc(all, func(e edit) bool { return e.under("spec") && isOwn(e) })
	var others []edit
	for _, e := range all {
		switch {
		case isOwn(e) || ownsSpec && e.under("spec") && !doubt.has(e):
			c.edits = append(c.edits, e)
			continue
		case e.under("status") && w.subresource == "":
		case doubt.has(e):
			c.doubted = append(c.doubted, e)
		default:
			c.unasked = append(c.unasked, e)
		}
		others = append(others, e)
	}
	c.before, _ = blend(0, before, after, c.edits, others).(object)
	if w.isPatch() && len(doubt.paths) > 0 || doubt.sizes {
		c.edits = append(c.edits, slices.DeleteFunc(w.requested(c.after), func(e edit) bool { return !doubt.has(e) })...)
	}
}

// requested returns the edits of a patch. If there is a copy from afterwards it has the values, since admission
// can alter them, and an unknown field is dropped.
func (w *Write) requested(after object) (edits []edit) {
	if !w.isPatch() {
		return nil
	}
	for _, e := range w.patchEdits(after) {
		if e.under("stringData") {
			e.path = slices.Concat([]string{"data"}, e.path[1:])
		}
		isIndexed := isList(w.body()) && slices.ContainsFunc(e.path, func(key string) bool { return strings.Trim(key, "-0123456789") == "" })
		if w.stored != nil && !isIndexed {
			value := valueAt(after, e.path)
			if e.kind == removed && value != nil || e.kind == set && value == nil && !isZero(e.to) {
				continue
			} else if value != nil {
				e.to = value
			}
		}
		if len(e.path) > 0 && (w.subresource != "" || w.stored != nil || !e.under("status")) {
			edits = append(edits, e)
		}
	}
	return edits
}

// isZero reports whether Kubernetes leaves the value out of an object.
func isZero(value any) bool {
	return value == nil || reflect.ValueOf(value).IsZero() || isList(value) && len(listOf(value)) == 0
}

// maskedEdits returns the masked values that a patch replaced, which look the same in both copies.
func (w *Write) maskedEdits(c *entry) []edit {
	return slices.DeleteFunc(w.requested(c.after), func(e edit) bool {
		isSame := func(own edit) bool { return hasPrefix(e.path, own.path) }
		return !isMasked(e.to) || slices.ContainsFunc(c.edits, isSame)
	})
}
