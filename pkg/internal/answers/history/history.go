// Package history works out what each request did to an object, by replaying the object's records.
// It reads no store: package past finds the records.
package history

import (
	"slices"
	"strings"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
)

// LookBack is how many earlier requests are read, at most, to learn what a change started from.
const LookBack = 20

// Options are those of a list of changes.
type Options struct {
	// Name, if set, is that of the one object whose history is told. A deletecollection is then told as its deletion.
	Name                      string
	Direct, SkipStatus, State bool
	// SkipMetadata leaves out the changes that are known to be only to metadata, to which few controllers react.
	SkipMetadata bool
	Actors       *actors.Table
}

// Explain returns the change that a write made, given the writes to the same object around it: those back to
// one that Settles the object, and the deletions of its collection since then. It returns nil if the options leave the change out.
func Explain(w *Write, others []*Write, options Options) (*auditsv1.Change, error) {
	if w.Verb == "deletecollection" && options.Name == "" {
		change := newChange(w, "")
		change.Action, change.Summary = "deleted a collection", summarizeSweep(w)
		return change, nil
	}
	state, writes := &objectState{name: options.nameFor(w)}, inOrderOfEffect(append(slices.Clip(others), w))
	at := slices.Index(writes, w)
	if at < 0 {
		return nil, nil // It is a dry run.
	}
	state.replay(writes, at)
	change, err := options.tell(state.step(w, writes[at+1:]), state.name)
	if change != nil && options.State {
		for i := at + 1; i < len(writes) && writes[i].RequestReceivedTimestamp.Before(&w.RequestReceivedTimestamp); i++ {
			state.step(writes[i], writes[i+1:]) // It began earlier and took effect later.
		}
		change.State, err = state.describe()
	}
	return change, err
}

// Replay returns the changes that some writes made to the one object of the options, oldest first, with nothing
// known of the time before them.
func Replay(all []*Write, options Options) (changes []auditsv1.AuditChange, err error) {
	state, writes := &objectState{name: options.Name}, inOrderOfEffect(all)
	for i, w := range writes {
		change, err := options.tell(state.step(w, writes[i+1:]), state.name)
		if err != nil {
			return nil, err
		} else if change != nil {
			changes = append(changes, auditsv1.AuditChange{ObjectMeta: w.ObjectMeta, Change: *change})
		}
	}
	return changes, nil
}

// replay moves the state past the first so many writes.
func (s *objectState) replay(writes []*Write, count int) {
	for i, w := range writes[:count] {
		s.step(w, writes[i+1:])
	}
}

func (o Options) nameFor(w *Write) string {
	if w.Verb == "deletecollection" {
		return o.Name
	}
	return w.ObjectName()
}

func newChange(w *Write, name string) *auditsv1.Change {
	change := &auditsv1.Change{
		RequestReceivedTimestamp: w.RequestReceivedTimestamp, Cluster: w.Cluster, User: w.User, ImpersonatedUser: w.ImpersonatedUser,
		SourceIPs: w.SourceIPs, UserAgent: w.UserAgent, Verb: w.Verb, ObjectRef: w.Target(),
	}
	if change.ObjectRef.Name = name; w.Verb != "deletecollection" {
		change.ObjectVersion = versionOf(w.response)
	}
	return change
}

// ActorOf returns who made a request.
func ActorOf(e *auditsv1.Event, who *actors.Table) actors.Actor {
	var impersonated string
	if e.ImpersonatedUser != nil {
		impersonated = e.ImpersonatedUser.Username
	}
	return who.Named(e.User.Username, impersonated, e.User.Extra["sessionName"])
}

func (o Options) tell(c *entry, name string) (change *auditsv1.Change, err error) {
	byPerson := ActorOf(&c.Event, o.Actors).Kind == actors.Person
	skipStatus := o.SkipStatus && (c.subresource == "" || c.subresource == "status" && !byPerson)
	if skipStatus {
		c.edits = slices.DeleteFunc(c.edits, func(e edit) bool { return e.under("status") })
	}
	isEcho := c.isBookkeeping() || c.unchanged && (!byPerson || c.byHelm())
	if c.action == "" || o.Direct && isEcho || skipStatus && c.subresource == "status" && len(c.edits) == 0 {
		return nil, nil
	}
	isToMore := func(e edit) bool { return !e.under("metadata") }
	if isKnown := c.compared && len(c.doubted) == 0 || c.isPatch(); o.SkipMetadata &&
		(c.unchanged || isKnown && c.subresource == "" && !c.Creates() && !slices.ContainsFunc(c.edits, isToMore)) {
		return nil, nil
	}
	change = newChange(c.Write, name)
	if c.compared {
		if change.Diff, err = diffObjects(c.before, c.after, skipStatus); err != nil {
			return nil, err
		}
	}
	isPartial := len(c.doubted) > 0 || slices.ContainsFunc(c.edits, func(e edit) bool { return e.kind == set })
	switch {
	case c.unchanged:
		c.notef("Nothing changed.")
	case c.compared && change.Diff == "" && len(c.doubted)+len(c.unasked) == 0:
		c.notef("Only masked values or fields that are not shown changed.")
		isPartial = c.Verb == "patch"
	case !c.compared:
		isPartial = strings.HasPrefix(c.action, "updated") || strings.HasPrefix(c.action, "patched") || c.action == "scaled"
	}
	if isPartial && !c.unchanged && c.body() != nil {
		last := max(0, len(c.notes)-1)
		change.Request, c.notes = c.RequestObject, append(c.notes[:last], strings.TrimSpace(strings.Join(c.notes[last:], "")+" The request was:"))
	}
	change.Action, change.Summary, change.Notes = c.action, summarize(c, change.ObjectRef), c.notes
	return change, nil
}

// Settles reports whether the record of such a write is likely to tell the state of its object, whatever came before.
func Settles(verb, subresource, level string) bool {
	if level == "RequestResponse" && verb != "delete" {
		return subresource == "" || parts[subresource] != nil
	}
	return subresource == "" && (verb == "create" || verb == "delete" || verb == "update" && level == "Request")
}

// Settled reports whether the write, for which Settles held, did.
func (w *Write) Settled() bool {
	return w.stored != nil || w.Creates() || w.Deletes() || w.sent() != nil
}

// NeedsPast reports whether earlier writes can make a difference to what Explain says.
func (w *Write) NeedsPast(options Options) bool {
	switch target := w.Target(); {
	case w.Verb == "deletecollection":
		return options.Name != ""
	case target.Name == "":
		return false // A generated name is a new one.
	case options.State:
		return true
	case w.subresource == "binding" || w.subresource == "eviction":
		return false
	case w.Verb == "delete":
		return isBinding(target)
	}
	return w.Creates() || w.response != nil
}
