package history

import (
	"encoding/json"
	"fmt"
	"slices"

	"k8s.io/apimachinery/pkg/runtime"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
)

// Copy is an object as the log last showed it.
type Copy struct {
	// Object is nil if the log has no copy, or if the object is Gone. It must not be changed.
	Object map[string]any
	Gone   bool
	// Sent is set if it is what a client sent, and not what the server stored.
	Sent bool
	// Stale is set if a later write, other than to its status or scale, has no logged result.
	Stale bool
	// Record has the copy, and Time is that of its request in Unix microseconds.
	Record string
	Time   int64
}

// After returns the object as a request left it or, if stored is false, as the request sent it. It is nil if
// the record has no whole copy.
func After(r *auditsv1.KubernetesAudit) (o map[string]any, stored bool) {
	w := NewWrite(r)
	if w.stored != nil {
		return w.stored, true
	}
	return w.sent(), false
}

// CopyBefore returns the object of that name as some writes had left it when a request took effect.
func CopyBefore(request *Write, name string, others []*Write) Copy {
	state, writes := &objectState{name: name}, inOrderOfEffect(append(slices.Clip(others), request))
	at := slices.Index(writes, request)
	if at < 0 {
		at = len(writes) // It is a dry run.
	}
	if state.replay(slices.DeleteFunc(writes, func(w *Write) bool { return w == request }), at); state.deleted || state.known == nil {
		return Copy{Gone: state.deleted}
	}
	return Copy{
		Object: state.known, Sent: state.isSent, Record: state.source.Name, Time: state.source.RequestReceivedTimestamp.UnixMicro(),
		Stale: slices.ContainsFunc(state.missed, func(c *entry) bool { return c.subresource != "status" && c.subresource != "scale" }),
	}
}

// describe returns the state for the API.
func (s *objectState) describe() (*auditsv1.ObjectState, error) {
	state := &auditsv1.ObjectState{Deleted: s.deleted}
	caveatf := func(format string, args ...any) { state.Caveats = append(state.Caveats, fmt.Sprintf(format, args...)) }
	if s.known == nil {
		caveatf("None of the last %d writes has a whole copy of the object. That takes the audit level Request or RequestResponse.", LookBack)
		return state, nil
	}
	shown := withoutNoise(s.known, false)
	if own, ok := shown["metadata"].(object); ok && fieldOf[string](s.known, "metadata", "creationTimestamp") != "" {
		own["creationTimestamp"] = fieldOf[string](s.known, "metadata", "creationTimestamp")
	}
	raw, err := json.Marshal(shown)
	state.Object, state.Record = &runtime.RawExtension{Raw: raw}, s.source.Name
	if s.isSent {
		caveatf("This is the object as it was sent, without what admission and the server added.")
	}
	if s.between > len(s.missed) {
		caveatf("Its replicas or metadata are from later answers that had only those.")
	}
	for _, c := range s.missed {
		target := c.Target()
		target.Name = s.name
		caveatf("It lacks the result of a later write: %s %s (record %s).", render.Actor(c.User, c.ImpersonatedUser), summarize(c, target), c.Name)
	}
	if s.source.Event.Annotations[auditsv1.AnnotationRedacted] != "" {
		caveatf("Secret values are masked.")
	}
	caveatf("Writes that the audit policy leaves out, as it often does those to a status, would not show.")
	return state, err
}
