// Package history works out what each request did to an object, by replaying the object's records.
// The server's audit-changes and "kubectl audits history" are both made from it.
package history

import (
	"fmt"
	"net/http"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// LookBack is how many earlier requests are read, at most, to learn what a change started from.
const LookBack = 20

// Entry is what one request did.
type Entry struct {
	Time             metav1.MicroTime `json:"time"`
	User             string           `json:"user"`
	ImpersonatedUser string           `json:"impersonatedUser,omitempty"`
	Action           string           `json:"action"`
	Notes            []string         `json:"notes,omitempty"`
	Diff             string           `json:"diff,omitempty"`
	// Request is the body that was sent, where no diff can show its effect.
	Request any    `json:"request,omitempty"`
	Record  string `json:"record"`

	Event *auditsv1.Event `json:"-"`
	// before and after are what Diff compares, if after is set. For a deletion, before is what was deleted.
	before, after object
	// mixed is set if other requests, whose results were not logged, came between the two.
	mixed bool
}

func (c *Entry) notef(format string, args ...any) {
	c.Notes = append(c.Notes, fmt.Sprintf(format, args...))
}

// step moves the state past a write. The entry has no diff yet, and no action if the write did not
// touch the object.
func (s *objectState) step(w *Write) *Entry {
	c := &Entry{Time: w.RequestReceivedTimestamp, User: w.User.Username, Record: w.Name, Event: &w.Event}
	if w.ImpersonatedUser != nil {
		c.ImpersonatedUser = w.ImpersonatedUser.Username
	}
	s.apply(w, c)
	s.seen = s.seen || c.Action != ""
	return c
}

func (c *Entry) addDiff(w *Write, skipStatus bool) (err error) {
	if c.after != nil {
		c.Diff, err = diffObjects(c.before, c.after, skipStatus)
		explainEmptyDiff(w, c)
	}
	return err
}

// Explain returns the change that a write made, given the writes to the same object around it: those
// back to one that Settles the object, and the deletions of its collection since then.
func Explain(w *Write, others []*Write) (auditsv1.Change, error) {
	change := auditsv1.Change{
		RequestReceivedTimestamp: w.RequestReceivedTimestamp, Cluster: w.Cluster, User: w.User, ImpersonatedUser: w.ImpersonatedUser,
		Verb: w.Verb, ObjectRef: w.Target(),
	}
	if w.Verb == "deletecollection" {
		change.Action, change.Summary = "deleted a collection", summarizeSweep(w)
		return change, nil
	}
	change.ObjectRef.Name = w.ObjectName()
	state, writes := &objectState{name: change.ObjectRef.Name}, inOrderOfEffect(append(slices.Clip(others), w))
	for _, earlier := range writes[:max(0, slices.Index(writes, w))] {
		state.step(earlier)
	}
	c := state.step(w)
	if err := c.addDiff(w, false); err != nil {
		return change, err
	}
	change.Action, change.Summary, change.Notes, change.Diff = c.Action, summarize(w, c, change.ObjectRef), c.Notes, c.Diff
	if c.Request != nil {
		change.Request = w.RequestObject
	}
	return change, nil
}

// Settles reports whether the record of such a write tells the state of its object, whatever came before.
func Settles(verb, subresource, level string) bool {
	if level == "RequestResponse" {
		return subresource == "" || subresource == "status"
	}
	return subresource == "" && (verb == "create" || verb == "delete" || verb == "update" && level == "Request")
}

// Creates reports whether the write made its object, as an update or a patch can too.
func (w *Write) Creates() bool {
	return w.subresource == "" && (w.Verb == "create" || w.ResponseStatus != nil && w.ResponseStatus.Code == http.StatusCreated)
}

// NeedsPast reports whether earlier writes can make a difference to what Explain says.
func (w *Write) NeedsPast() bool {
	target := w.Target()
	switch {
	case target.Name == "" || w.subresource == "binding" || w.subresource == "eviction":
		return false // A generated name is a new one.
	case w.Verb == "delete":
		return isBinding(target)
	}
	return w.Creates() || w.Level != "Metadata"
}
