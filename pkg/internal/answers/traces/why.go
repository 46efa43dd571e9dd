package traces

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime/schema"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/answers/past"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/query"
)

// No record says why a controller acted. Who owns an object is in the log, and so is proven. Which write
// the controller reacted to is not: the last one before that could have had the effect is likely.

const longestChain = 12

// link is a write in a chain of causes.
type link struct {
	*audit
	certainty string
	// summary is empty unless it has been worked out on the way.
	summary string
}

func proven(r *audit) link { return link{audit: r, certainty: auditsv1.CertaintyProven} }
func likely(r *audit) link { return link{audit: r, certainty: auditsv1.CertaintyLikely} }

func (t *tracer) why(ctx context.Context, r *audit) {
	if !history.IsChange(&r.Event) {
		return
	}
	for i, next := 0, proven(r); next.audit != nil; i, next = i+1, t.causeOf(ctx, next.audit) {
		if i == longestChain {
			t.add("change", auditsv1.CertaintyGap, next.audit, "The trace stops here. Trace this record to go on.")
			return
		}
		lead := ""
		if next.certainty == auditsv1.CertaintyLikely {
			lead = "Likely because "
		} else if i > 0 {
			lead = "Because "
		}
		if next.summary == "" {
			next.summary = t.explain(ctx, next.audit, history.Options{})
		}
		t.add("change", next.certainty, next.audit, "%s%s %s", lead, t.actor(next.audit), next.summary)
	}
}

// explain returns the sentence of a write, or "" if the options leave it out.
func (t *tracer) explain(ctx context.Context, r *audit, options history.Options) string {
	if w := history.NewWrite(r); w.Creates() || w.Deletes() || t.err != nil {
		return deed(r) // The past of the object would add little.
	}
	changes, err := past.Explain(ctx, t.Reader, []audit{*r}, options)
	if t.err = err; err != nil || changes[0] == nil {
		return ""
	}
	return changes[0].Summary
}

// causeOf returns the write that led to another. Where there is none, it says why not, unless the chain has reached its end.
func (t *tracer) causeOf(ctx context.Context, r *audit) link {
	who, target, deletes := t.actor(r), targetOf(r), history.NewWrite(r).Deletes()
	if who.Kind == actors.Person {
		return link{}
	}
	controller, _ := strings.CutPrefix(who.User, "system:serviceaccount:kube-system:")
	isPlatform := who.Kind == actors.Platform
	switch {
	case isPlatform && controller == "namespace-controller" && target.Namespace != "" && deletes:
		return t.deletionOf(ctx, r, auditsv1.ObjectReference{Resource: "namespaces", Name: target.Namespace})
	case isPlatform && controller == "horizontal-pod-autoscaler" && target.Subresource == "scale":
		return t.autoscalerOf(ctx, r)
	}
	o, source := t.objectOf(ctx, r)
	if r.Verb == "delete" {
		// Whoever runs or guards an object completes the deletion that another asked for.
		if earlier := t.lastBefore(ctx, r, append(writesTo(target, "", "eviction"), is("verb", "create", "delete"), query.Not{Condition: is("user.username", who.User)})...); earlier != nil &&
			history.NewWrite(earlier).Deletes() && (text(o, "metadata", "deletionTimestamp") != "" || strings.HasPrefix(who.User, "system:node:")) {
			return proven(earlier)
		}
	}
	if node := text(o, "spec", "nodeName"); isPlatform && deletes && node != "" && (controller == "node-controller" || controller == "pod-garbage-collector") {
		return t.nodeChange(ctx, r, node)
	}
	owner, uid, owned := ownerOf(o, target.Namespace)
	switch {
	case !isPlatform && (!owned || strings.HasPrefix(r.UserAgent, "kubectl")):
		return link{}
	case o == nil:
		t.gap("owner", r, "who owns the "+nameOf(target), "That takes a copy of it, at the audit level Request or RequestResponse.")
		return link{}
	case !owned:
		t.add("owner", auditsv1.CertaintyGap, r, "The %s has no owner, so the log cannot tell what %s reacted to.", nameOf(target), who)
		return link{}
	}
	step := t.add("owner", auditsv1.CertaintyProven, source, "The %s belongs to %s.", nameOf(target), render.Object(owner))
	step.User, step.Credential, step.ObjectRef = "", "", &owner
	if controller == "generic-garbage-collector" {
		return t.deletionOf(ctx, r, owner)
	}
	return t.ownersChange(ctx, r, o, owner, uid)
}

// objectOf returns the object of a write from its own record, or else as the log last showed it.
func (t *tracer) objectOf(ctx context.Context, r *audit) (o map[string]any, source *audit) {
	if o, _ := history.After(r); o != nil || t.err != nil {
		return o, r
	}
	copies, err := past.CopiesBefore(ctx, t.Reader, []past.Ask{{Request: r}})
	if t.err = err; err != nil || copies[0].Object == nil {
		return nil, r
	}
	source = &audit{ObjectMeta: metav1.ObjectMeta{Name: copies[0].Record}}
	source.RequestReceivedTimestamp = metav1.NewMicroTime(time.UnixMicro(copies[0].Time))
	return copies[0].Object, source
}

// ownerOf prefers the owner that is the object's controller.
func ownerOf(o map[string]any, namespace string) (owner auditsv1.ObjectReference, uid string, ok bool) {
	owners := (&unstructured.Unstructured{Object: o}).GetOwnerReferences()
	if len(owners) == 0 {
		return owner, "", false
	}
	ref := owners[max(0, slices.IndexFunc(owners, func(ref metav1.OwnerReference) bool { return ref.Controller != nil && *ref.Controller }))]
	resource, _ := meta.UnsafeGuessKindToResource(schema.FromAPIVersionAndKind(ref.APIVersion, ref.Kind))
	return auditsv1.ObjectReference{APIGroup: resource.Group, Resource: resource.Resource, Namespace: namespace, Name: ref.Name}, string(ref.UID), true
}

// writesToOwner allows for an owner that has no namespace, which a reference does not tell.
func writesToOwner(owner auditsv1.ObjectReference) []query.Condition {
	conditions := append(to(owner)[:3], append(history.Writes(), is("objectRef.subresource", "", "scale"))...)
	switch {
	case owner.APIGroup == "apps" || owner.APIGroup == "batch":
		return append(conditions, is("objectRef.namespace", owner.Namespace))
	case owner.Resource != "namespaces":
		return append(conditions, is("objectRef.namespace", owner.Namespace, ""))
	}
	return conditions
}

func (t *tracer) deletionOf(ctx context.Context, r *audit, owner auditsv1.ObjectReference) link {
	last := t.lastBefore(ctx, r, append(writesToOwner(owner), is("verb", "delete"))...)
	if last == nil {
		t.gap("change", r, "the deletion of "+render.Object(owner), "It may have gone with its collection, or the audit policy leaves it out.")
	}
	return likely(last)
}

// ownersChange returns the last write that changed what an owner wants, or a later deletion of another object of its.
func (t *tracer) ownersChange(ctx context.Context, r *audit, o map[string]any, owner auditsv1.ObjectReference, uid string) link {
	const mostWrites = 10
	var cause link
	for _, w := range t.newest(ctx, mostWrites, t.among(0, timeOf(r), writesToOwner(owner)...)) {
		if own := uidIn(w); own != "" && uid != "" && own != uid {
			break // It was to an earlier object of that name.
		}
		if summary := t.explain(ctx, w, history.Options{SkipMetadata: true}); summary != "" {
			cause = link{w, auditsv1.CertaintyLikely, summary}
			break
		}
	}
	if gone := t.lostSibling(ctx, r, o, cause.audit); gone != nil {
		return likely(gone)
	} else if cause.audit == nil {
		t.gap("change", r, "the change to "+render.Object(owner)+" that led to this", "That may have been before the trail began, or before its last "+fmt.Sprint(mostWrites)+" writes.")
	}
	return cause
}

// lostSibling returns the deletion that a new object makes up for, if there was one just before it.
func (t *tracer) lostSibling(ctx context.Context, r *audit, o map[string]any, after *audit) *audit {
	const patience = 10 * time.Minute
	if !history.NewWrite(r).Creates() {
		return nil
	}
	since, target := timeOf(r)-patience.Microseconds(), targetOf(r)
	if after != nil {
		since = max(since, timeOf(after))
	}
	prefix := text(o, "metadata", "generateName")
	conditions := append(history.Writes(), is("objectRef.apiGroup", target.APIGroup), is("objectRef.resource", target.Resource), is("objectRef.namespace", target.Namespace),
		query.AnyOf{is("verb", "delete"), is("objectRef.subresource", "eviction")}, query.Not{Condition: is("user.username", r.User.Username)})
	for _, gone := range t.newest(ctx, mostRecords, t.among(since, timeOf(r), conditions...)) {
		suffix, isSibling := strings.CutPrefix(gone.ObjectName(), prefix)
		isSibling = gone.ObjectName() == target.Name || prefix != "" && isSibling && len(suffix) == generatedLetters
		if isSibling && !strings.HasPrefix(gone.User.Username, "system:node:") {
			return gone
		}
	}
	return nil
}

// generatedLetters is how many kube-apiserver adds to a generateName.
const generatedLetters = 5

func (t *tracer) autoscalerOf(ctx context.Context, r *audit) link {
	target := targetOf(r)
	conditions := append(history.Writes(), is("objectRef.resource", "horizontalpodautoscalers"), is("objectRef.namespace", target.Namespace), is("objectRef.subresource", ""))
	for _, w := range t.newest(ctx, mostRecords, t.among(0, timeOf(r), conditions...)) {
		o := bodyOf(w)
		resource, _ := meta.UnsafeGuessKindToResource(schema.GroupVersionKind{Kind: text(o, "spec", "scaleTargetRef", "kind")})
		if text(o, "spec", "scaleTargetRef", "name") == target.Name && resource.Resource == target.Resource {
			t.add("owner", auditsv1.CertaintyProven, w, "The %s is scaled by %s, according to its metrics.", render.Object(target), render.Object(targetOf(w)))
			return likely(w)
		}
	}
	t.gap("owner", r, "which autoscaler scales "+render.Object(target), "That takes a copy of it, at the audit level Request or RequestResponse.")
	return link{}
}

func (t *tracer) nodeChange(ctx context.Context, r *audit, node string) link {
	last := t.lastBefore(ctx, r, append(writesTo(auditsv1.ObjectReference{Resource: "nodes", Name: node}, ""), query.Not{Condition: is("user.username", "system:node:"+node)})...)
	if last == nil || r.RequestReceivedTimestamp.Sub(last.RequestReceivedTimestamp.Time) > time.Hour {
		t.gap("change", r, "a change to node "+node+" in the hour before", "The pod may have ended, or its node have stopped reporting.")
		return link{}
	}
	return likely(last)
}

// nameOf allows for a generated name that was not logged.
func nameOf(o auditsv1.ObjectReference) string {
	if o.Name == "" {
		return "new " + render.Singular(o.Resource)
	}
	return render.Object(o)
}
