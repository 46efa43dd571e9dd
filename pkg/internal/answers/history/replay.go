package history

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"kubeaudits.io/kube-audits/pkg/internal/client/render"
)

// objectState is what the requests so far tell about an object.
type objectState struct {
	name string

	seen, deleted bool
	// known is the last whole copy, from the record of source, with what later answers have told of its parts.
	// It outlasts a deletion. If isSent, it is what a client sent, and so nothing is compared with it.
	known  object
	source *Write
	isSent bool
	// between counts the writes since that record, and missed has those whose results were not logged.
	between int
	missed  []*entry
}

// entry is what one request did.
type entry struct {
	*Write
	// action is empty if the request did not touch the object.
	action string
	notes  []string
	// before and after are what the diff compares, if compared is set. For a deletion, before is what was deleted.
	before, after object
	compared      bool
	// edits are the request's own. doubted may be others', and unasked are not what the request asked for.
	edits, doubted, unasked []edit
	unchanged               bool
}

func (c *entry) notef(format string, args ...any) {
	c.notes = append(c.notes, fmt.Sprintf(format, args...))
}

// step moves the state past a write. The later ones that ran at the same time may have taken effect first.
func (s *objectState) step(w *Write, later []*Write) *entry {
	c := &entry{Write: w}
	var doubt reach
	for _, other := range later {
		if !other.beganDuring(w) {
			break
		} else if other.version == 0 {
			doubt = doubt.with(other.possible())
		}
	}
	for _, other := range s.missed[:min(len(s.missed), LookBack)] {
		doubt = doubt.with(other.possible())
	}
	if len(s.missed) > LookBack {
		doubt = everything
	}
	switch {
	case w.Verb == "deletecollection":
		s.sweep(c)
	case w.subresource == "eviction":
		c.action = "evicted"
		s.miss(c)
	case w.Deletes():
		s.remove(c)
	case w.Creates():
		s.create(c)
	case w.subresource == "scale":
		s.scale(c, doubt)
	case w.subresource == "binding":
		c.action = "bound to " + cmp.Or(fieldOf[string](w.request(), "target", "name"), "a node")
		s.miss(c)
	default:
		s.update(c, doubt)
	}
	s.seen = s.seen || c.action != ""
	return c
}

// adopt takes a whole copy. A missed write that had not ended yet may still come after it.
func (s *objectState) adopt(w *Write, whole object) {
	s.known, s.source, s.isSent, s.between = whole, w, w.stored == nil, 0
	s.missed = slices.DeleteFunc(s.missed, func(other *entry) bool { return !w.beganDuring(other.Write) })
}

// miss notes a write whose result is unknown.
func (s *objectState) miss(c *entry) {
	s.between, s.missed = s.between+1, append(s.missed, c)
}

// carry brings the copy up to date with a write whose answer was only a part of the object.
func (s *objectState) carry(c *entry, updated object) {
	own := maps.Clone(fieldOf[object](updated, "metadata"))
	if own == nil {
		own = object{}
	}
	// With the write's version, the copy vouches for all that came before.
	if own["resourceVersion"] = versionOf(c.response); len(s.missed) > 0 {
		delete(own, "resourceVersion")
	}
	if generation := generationOf(s.known); generation > 0 {
		own["generation"] = generation
	}
	updated["metadata"] = own
	s.known, s.between = updated, s.between+1
}

func (s *objectState) create(c *entry) {
	c.action = "created"
	if s.seen {
		c.action = "re-created"
	}
	isEvicted := slices.ContainsFunc(s.missed, func(other *entry) bool { return other.Deletes() })
	if s.seen && !s.deleted && !isEvicted && fieldOf[string](s.known, "metadata", "deletionTimestamp") == "" {
		c.notef("The trail does not show the deletion of the earlier object.")
	}
	*s = objectState{name: s.name}
	if c.after = c.stored; c.after == nil {
		if c.after = c.sent(); c.after == nil {
			c.noteMissingResult()
			s.miss(c)
			return
		}
		c.notef("The result was not logged (audit level %s), so this is the object as it was sent.", c.Level)
	}
	c.compared = true
	s.adopt(c.Write, c.after)
}

func (s *objectState) update(c *entry, doubt reach) {
	c.action = "updated"
	if c.Verb == "patch" {
		c.action = "patched"
	}
	if c.subresource != "" {
		c.action += " " + c.subresource
	}
	if uidOf(s.known) != "" && uidOf(c.response) != "" && uidOf(s.known) != uidOf(c.response) {
		c.notef("This is a new object of the same name. The trail does not show how it replaced the earlier one.")
		*s = objectState{name: s.name}
	} else if s.deleted {
		s.known, s.deleted = nil, false
	}
	canCompare := s.known != nil && !s.isSent
	switch {
	case c.stored != nil:
		c.after = c.stored
		if canCompare && fieldOf[string](s.known, "apiVersion") == fieldOf[string](c.after, "apiVersion") {
			s.compare(c, doubt)
		} else if c.edits = c.requested(c.after); canCompare {
			c.notef("The earlier copy is of another API version, and cannot be compared with.")
		} else {
			c.notef("The trail has no earlier copy to compare with.")
		}
		s.adopt(c.Write, c.after)
	case c.response["kind"] == metadataOnly && canCompare:
		s.updateMetadata(c, doubt)
	default:
		c.edits = c.requested(nil)
		c.noteMissingResult()
		if sent := c.sent(); sent != nil {
			s.adopt(c.Write, sent)
		} else {
			s.miss(c)
		}
	}
	if fieldOf[string](c.after, "metadata", "deletionTimestamp") != "" && !lingers(c.after) {
		c.action, s.deleted = c.action+", which completed its deletion", true
	}
}

func (s *objectState) compare(c *entry, doubt reach) {
	c.compared = true
	if c.unchanged = c.version != 0 && versionOf(s.known) == versionOf(c.response); c.unchanged {
		c.before = c.after
		return
	}
	s.credit(c.Write, c.after, doubt.with(s.unlogged(c.Write, c.after)), c)
	c.edits = append(c.edits, c.maskedEdits(c)...)
	if len(c.doubted) > 0 {
		c.notef("Other writes came between whose results the log lacks, so the diff leaves out %s.", listPaths(c.doubted))
	}
	if len(c.unasked) > 0 {
		c.notef("The diff leaves out %s, which the request did not ask for. That came from a default, from admission or from a write that the log lacks.", listPaths(c.unasked))
	}
}

// updateMetadata is for a client that asked to be answered with only the metadata.
func (s *objectState) updateMetadata(c *entry, doubt reach) {
	c.after = maps.Clone(s.known)
	c.after["metadata"] = c.response["metadata"]
	rest := c.possible()
	rest.paths = slices.DeleteFunc(slices.Clone(rest.paths), func(path []string) bool { return hasPrefix(path, metadata) })
	if c.isPatch() {
		doubt = doubt.with(rest)
	}
	if s.compare(c, doubt); len(rest.paths) > 0 && !c.unchanged {
		c.notef("The answer had only the metadata, so the diff cannot show the rest.")
		s.miss(c)
	}
	s.carry(c, maps.Clone(c.after))
}

func (c *entry) noteMissingResult() {
	switch {
	case c.response != nil:
		c.notef("The answer was not the whole object.")
	case c.RequestObject != nil:
		c.notef("The result was not logged (audit level %s).", c.Level)
	case c.Level == "Metadata":
		c.notef("No body was logged (audit level Metadata).")
	default:
		c.notef("No body was kept, although the audit level was %s.", c.Level)
	}
}

func (s *objectState) scale(c *entry, doubt reach) {
	c.action = "scaled"
	path := []string{"spec", "replicas"}
	replicas, known := fieldOf[any](c.request(), path...).(int64)
	if c.response != nil && c.response["kind"] != metadataOnly {
		replicas, known = fieldOf[int64](c.response, path...), true // A Scale leaves out 0.
	} else if c.Verb == "update" && c.request() != nil {
		known = true
	}
	if !known {
		c.noteMissingResult()
		s.miss(c)
		return
	}
	before, hasReplicas := fieldOf[any](s.known, path...).(int64)
	hasReplicas = hasReplicas && c.hasOwnReplicas() && !s.deleted
	isCurrent := c.precondition() == "" || c.precondition() == versionOf(s.known)
	if hasReplicas && !s.isSent && isCurrent && c.version != 0 && !doubt.has(edit{path: path}) {
		c.action += fmt.Sprint(" from ", before)
		c.unchanged = before == replicas
	}
	if c.action += fmt.Sprint(" to ", replicas); !hasReplicas {
		s.miss(c)
		return
	}
	updated, spec := maps.Clone(s.known), maps.Clone(fieldOf[object](s.known, "spec"))
	updated["spec"], spec["replicas"] = spec, replicas
	if s.carry(c, updated); !isCurrent {
		delete(fieldOf[object](s.known, "metadata"), "resourceVersion")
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

func (s *objectState) remove(c *entry) {
	if !s.deleted && len(s.missed) == 0 {
		c.before = s.known
	}
	if c.stored != nil {
		c.before = c.stored
		s.adopt(c.Write, c.stored)
	}
	if fieldOf[string](c.response, "metadata", "deletionTimestamp") == "" || !lingers(c.response) {
		c.action, s.deleted = "deleted", true
		if c.ResponseObject == nil && c.RequestObject == nil {
			c.notef("No body was logged (audit level %s), so a dry run or a pending finalizer would look the same.", c.Level)
		} else if c.Level == "Request" {
			c.notef("The result was not logged (audit level %s), so a pending finalizer would look the same.", c.Level)
		}
		return
	}
	if c.action = "marked for deletion"; c.stored == nil {
		s.miss(c)
	}
	if finalizers := finalizersOf(c.response); len(finalizers) > 0 {
		c.notef("It waits for the finalizers %v.", finalizers)
	} else {
		c.notef("It has %d seconds to stop.", fieldOf[int64](c.response, "metadata", "deletionGracePeriodSeconds"))
	}
}

// sweep works out whether a deletecollection took the object.
func (s *objectState) sweep(c *entry) {
	selector, partial := selectorOf(c.Write)
	items, listed := c.response["items"].([]any)
	isAmong := slices.ContainsFunc(items, func(item any) bool { return valueAt(item, []string{"metadata", "name"}) == s.name })
	switch {
	case listed && !isAmong, !listed && (s.deleted || !s.seen):
	case !listed && partial:
		c.action = "possibly deleted with its collection"
		c.notef("The request selected %q, and the log does not say what matched.", selector)
		s.miss(c)
	case lingers(s.known):
		c.action = "marked for deletion with its collection"
		s.miss(c)
	default:
		c.action, s.deleted = "deleted with its collection", true
	}
}

// selectorOf returns the selectors of a deletecollection, and whether it may have spared some objects.
func selectorOf(w *Write) (selector []string, partial bool) {
	parameters := parametersOf(&w.Event)
	selector = slices.DeleteFunc([]string{parameters.Get("labelSelector"), parameters.Get("fieldSelector")}, func(s string) bool { return s == "" })
	return selector, len(selector) > 0 || parameters.Has("limit")
}

func listPaths(edits []edit) string {
	paths := make([]string, len(edits))
	for i, e := range edits {
		paths[i] = pathText(e.path)
	}
	return render.List(paths, mostListed)
}
