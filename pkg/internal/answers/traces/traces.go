// Package traces follows a request back to who is behind it, and to what caused it. Every step cites a
// record. What the log only suggests is worded as likely, and what it cannot show is a stated gap.
package traces

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/answers/past"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/query"
)

// Reader is the part of the store that is needed.
type Reader interface {
	past.Reader
	Find(ctx context.Context, q *query.Query, slice read.Slice) ([]read.Entry, error)
	Groups(ctx context.Context, q *query.Query, limit int) ([]read.Group, error)
}

// Source is what traces are made from.
type Source struct {
	Reader Reader
	// Partial is set if the reader is that of a tenant.
	Partial bool
	Actors  *actors.Table
}

type audit = auditsv1.KubernetesAudit

// tracer makes one trace. After an error its searches find nothing.
type tracer struct {
	Source
	cluster  string
	question string
	depth    int32
	steps    []auditsv1.TraceStep
	followed map[string]bool
	err      error
}

// Of returns the trace of the one record that a query selects, or nil if there is none. An empty question stands for both.
func (s Source) Of(ctx context.Context, selected *query.Query, question string) (*auditsv1.AuditTrace, error) {
	found, err := s.read(ctx, selected, 1)
	if len(found) == 0 {
		return nil, err
	}
	return s.trace(ctx, found[0], question)
}

// OfObjects returns a trace for each object that a query selects: that of the request which created it or,
// if it is gone, which deleted it. The objects have this name.
func (s Source) OfObjects(ctx context.Context, selected *query.Query, name, question string) (all []auditsv1.AuditTrace, err error) {
	const mostObjects = 10
	q := *selected
	q.Where, q.HistoryOf = slices.Clone(q.Where), name
	history.Narrow(&q, s.Actors)
	q.Where = append(q.Where, query.AnyOf{is("verb", "create", "delete", "deletecollection"), query.HasCode{Code: 201}}, is("objectRef.subresource", "", "eviction"))
	found, err := s.read(ctx, &q, mostRecords)
	seen := map[string]bool{}
	for _, r := range found {
		target := r.Target()
		if target.APIGroup == "" && target.Resource == "namespaces" {
			target.Namespace = ""
		}
		id := fmt.Sprintf("%q", []string{r.Cluster, target.APIGroup, target.Resource, target.Namespace})
		if seen[id] || len(all) == mostObjects {
			continue
		}
		if r.Verb == "deletecollection" {
			changes, err := past.Explain(ctx, s.Reader, []audit{*r}, history.Options{Name: name})
			if err != nil {
				return nil, err
			} else if changes[0] == nil {
				continue // It did not take the object.
			}
		}
		trace, err := s.trace(ctx, r, cmp.Or(question, auditsv1.QuestionWhy))
		if err != nil {
			return nil, err
		}
		trace.ObjectRef.Name = name
		all, seen[id] = append(all, *trace), true
	}
	return all, err
}

func (s Source) trace(ctx context.Context, r *audit, question string) (*auditsv1.AuditTrace, error) {
	t := &tracer{Source: s, cluster: r.Cluster, followed: map[string]bool{}}
	if t.question = auditsv1.QuestionWho; question != auditsv1.QuestionWhy {
		t.who(ctx, r)
	}
	if t.question = auditsv1.QuestionWhy; question != auditsv1.QuestionWho {
		t.why(ctx, r)
	}
	return &auditsv1.AuditTrace{
		ObjectMeta: metav1.ObjectMeta{Name: r.Name, CreationTimestamp: metav1.Time(r.RequestReceivedTimestamp)},
		Trace:      auditsv1.Trace{Cluster: r.Cluster, ObjectRef: targetOf(r), Steps: t.steps},
	}, t.err
}

// add appends a step about a record's user and target, and returns it for the caller to correct those.
func (t *tracer) add(kind, certainty string, r *audit, format string, args ...any) *auditsv1.TraceStep {
	step := auditsv1.TraceStep{
		Question: t.question, Kind: kind, Certainty: certainty, Depth: t.depth, Summary: fmt.Sprintf(format, args...),
		Record: r.Name, Time: r.RequestReceivedTimestamp,
	}
	if target := targetOf(r); certainty != auditsv1.CertaintyGap {
		if step.User, step.Credential = r.User.Username, extra(r, credentialID); target.Resource != "" {
			step.ObjectRef = &target
		}
	}
	t.steps = append(t.steps, step)
	return &t.steps[len(t.steps)-1]
}

// gap says that no record shows something. It says the same whether or not one lies outside the caller's scope.
func (t *tracer) gap(kind string, r *audit, what, causes string) {
	where := "No record"
	if t.Partial {
		where = "No record that this namespace may read"
	}
	t.add(kind, auditsv1.CertaintyGap, r, "%s shows %s. %s", where, what, causes)
}

func (t *tracer) actor(r *audit) actors.Actor {
	return history.ActorOf(&r.Event, t.Actors)
}

func targetOf(r *audit) auditsv1.ObjectReference {
	target := r.Target()
	return auditsv1.ObjectReference{APIGroup: target.APIGroup, Resource: target.Resource, Subresource: target.Subresource, Namespace: target.Namespace, Name: r.ObjectName()}
}

func succeeded(r *audit) bool {
	return r.ResponseStatus != nil && r.ResponseStatus.Code > 0 && r.ResponseStatus.Code < 400
}

// did says who made a request, and what it did.
func (t *tracer) did(r *audit) string {
	return cmp.Or(t.actor(r).String(), "An unknown caller") + " " + deed(r)
}

var reads = map[string]string{"get": "read", "list": "listed", "watch": "watched"}

// deed says what a request did, as far as its own record tells.
func deed(r *audit) string {
	if history.IsChange(&r.Event) {
		if change, err := history.Explain(history.NewWrite(r), nil, history.Options{}); err == nil && change != nil {
			return change.Summary
		}
	}
	target := targetOf(r)
	path, _, _ := strings.Cut(r.RequestURI, "?")
	object := cmp.Or(render.Object(target), path)
	done, asked := reads[r.Verb], r.Verb
	switch command := render.Command(&r.Event); {
	case command != "":
		done, asked, object = "ran", "run", "in "+object+": "+command
	case target.Subresource == "attach":
		done, asked, object = "attached", "attach", "to "+object
	case target.Subresource == "portforward":
		done, asked, object = "forwarded", "forward", "a port of "+object
	case target.Subresource != "":
		object = "the " + target.Subresource + " of " + object
	case target.Resource != "" && target.Name == "" && target.Namespace == "":
		object += " in the whole cluster"
	}
	switch {
	case done != "" && succeeded(r):
		return done + " " + object
	case history.IsDryRun(&r.Event):
		object += " (a dry run)"
	case r.ResponseStatus != nil && r.ResponseStatus.Code > 0:
		object += fmt.Sprint(" (answered with ", r.ResponseStatus.Code, ")")
	}
	return "asked to " + asked + " " + object
}
