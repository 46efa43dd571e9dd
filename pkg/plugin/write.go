package plugin

import (
	"net/url"
	"slices"
	"strconv"
	"strings"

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

// isDryRun reads the options where kube-apiserver does. For a delete that has a body it ignores the URL,
// so ?dryRun=All there must not hide a real deletion.
func isDryRun(e *auditsv1.Event) bool {
	switch {
	case strings.HasPrefix(e.Verb, "delete") && e.RequestObject != nil:
		return len(fieldOf[[]any](decodeObject(e.RequestObject), "dryRun")) > 0
	case targetOf(e).Subresource == "eviction" && len(fieldOf[[]any](decodeObject(e.RequestObject), "deleteOptions", "dryRun")) > 0:
		return true
	case slices.Contains(passThroughs, targetOf(e).Subresource):
		return false
	}
	return (e.Verb == "deletecollection" || slices.Contains(writeVerbs, e.Verb)) && parametersOf(e).Has("dryRun")
}

// write is a request that succeeded, with its bodies decoded.
type write struct {
	*auditsv1.KubernetesAudit
	subresource       string
	request, response object
	// version is the resourceVersion in the response, or 0.
	version uint64
}

// inOrderOfEffect sorts by time, except that of two requests that ran at once the later may have been stored first.
func inOrderOfEffect(records []auditsv1.KubernetesAudit) []write {
	writes := make([]write, len(records))
	for i := range records {
		r := &records[i]
		w := write{KubernetesAudit: r, subresource: targetOf(&r.Event).Subresource, request: decodeObject(r.RequestObject), response: decodeObject(r.ResponseObject)}
		if w.response["kind"] == "Status" && w.response["apiVersion"] == "v1" {
			w.response = nil
		}
		w.version, _ = strconv.ParseUint(fieldOf[string](w.response, "metadata", "resourceVersion"), 10, 64)
		writes[i] = w
	}
	slices.SortStableFunc(writes, func(a, b write) int { return a.RequestReceivedTimestamp.Compare(b.RequestReceivedTimestamp.Time) })
	for i := range writes {
		for j := i; j > 0 && writes[j].overtook(writes[j-1]); j-- {
			writes[j], writes[j-1] = writes[j-1], writes[j]
		}
	}
	return writes
}

func (w write) overtook(earlier write) bool {
	return w.version != 0 && w.version < earlier.version && w.RequestReceivedTimestamp.Before(&earlier.StageTimestamp)
}
