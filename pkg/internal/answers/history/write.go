package history

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime"
	kjson "k8s.io/apimachinery/pkg/util/json"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// object is a JSON object. It is nil where a body is missing, or is something else.
type object = map[string]any

func decodeBody(body *runtime.RawExtension) (value any) {
	if body != nil && kjson.Unmarshal(body.Raw, &value) != nil {
		return nil
	}
	return value
}

func decodeObject(body *runtime.RawExtension) object {
	o, _ := decodeBody(body).(object)
	return o
}

// fieldOf returns the zero value where there is no such field of this type.
func fieldOf[T any](o object, path ...string) T {
	value, _, _ := unstructured.NestedFieldNoCopy(o, path...)
	typed, _ := value.(T)
	return typed
}

func parametersOf(e *auditsv1.Event) url.Values {
	_, rawQuery, _ := strings.Cut(e.RequestURI, "?")
	parameters, _ := url.ParseQuery(rawQuery) // The API server too uses the part that parses.
	return parameters
}

// IsDryRun reads the options where kube-apiserver does. For a delete that has a body it ignores the URL,
// so ?dryRun=All there must not hide a real deletion.
func IsDryRun(e *auditsv1.Event) bool {
	switch {
	case strings.HasPrefix(e.Verb, "delete") && e.RequestObject != nil:
		return len(fieldOf[[]any](decodeObject(e.RequestObject), "dryRun")) > 0
	case e.Target().Subresource == "eviction" && len(fieldOf[[]any](decodeObject(e.RequestObject), "deleteOptions", "dryRun")) > 0:
		return true
	case slices.Contains(passThroughs, e.Target().Subresource):
		return false
	}
	return slices.Contains(changeVerbs, e.Verb) && parametersOf(e).Has("dryRun")
}

// Write is the record of a request that succeeded, with its bodies decoded.
type Write struct {
	*auditsv1.KubernetesAudit
	subresource string
	response    object
	// request is decoded only when asked for, which is rare if there is a response.
	request func() object
	// version is the resourceVersion in the response, or 0.
	version uint64
}

// NewWrite decodes a record, which must not change afterwards.
func NewWrite(r *auditsv1.KubernetesAudit) *Write {
	w := &Write{KubernetesAudit: r, subresource: r.Target().Subresource, response: decodeObject(r.ResponseObject)}
	w.request = sync.OnceValue(func() object { return decodeObject(r.RequestObject) })
	if w.response["kind"] == "Status" && w.response["apiVersion"] == "v1" {
		w.response = nil
	}
	w.version, _ = strconv.ParseUint(fieldOf[string](w.response, "metadata", "resourceVersion"), 10, 64)
	return w
}

// inOrderOfEffect leaves out the dry runs and sorts the rest by time, except that of two requests that
// ran at once the later may have been stored first.
func inOrderOfEffect(all []*Write) []*Write {
	writes := slices.DeleteFunc(slices.Clone(all), func(w *Write) bool { return IsDryRun(&w.Event) })
	slices.SortStableFunc(writes, func(a, b *Write) int { return a.RequestReceivedTimestamp.Compare(b.RequestReceivedTimestamp.Time) })
	for i := range writes {
		for j := i; j > 0 && writes[j].overtook(writes[j-1]); j-- {
			writes[j], writes[j-1] = writes[j-1], writes[j]
		}
	}
	return writes
}

func (w *Write) overtook(earlier *Write) bool {
	return w.version != 0 && w.version < earlier.version && w.RequestReceivedTimestamp.Before(&earlier.StageTimestamp)
}
