package history

import (
	"net/http"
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
	// response is whatever the answer was, and stored is the same if that is a whole copy of the object.
	response, stored object
	// body is decoded only when asked for, which is rare if there is a response.
	body func() any
	// version is the resourceVersion in the response, or 0.
	version uint64
}

// NewWrite decodes a record, which must not change afterwards.
func NewWrite(r *auditsv1.KubernetesAudit) *Write {
	w := &Write{KubernetesAudit: r, subresource: r.Target().Subresource, response: decodeObject(r.ResponseObject)}
	w.body = sync.OnceValue(func() any { return decodeBody(r.RequestObject) })
	if w.response["kind"] == "Status" && w.response["apiVersion"] == "v1" {
		w.response = nil
	}
	if w.isWhole(w.response) && fieldOf[string](w.response, "metadata", "name") != "" {
		w.stored = w.response
	}
	w.version, _ = strconv.ParseUint(versionOf(w.response), 10, 64)
	return w
}

// parts has the subresources whose bodies are the object itself, and what each can change besides metadata.
var parts = map[string][]string{
	"status": {"status"}, "approval": {"status"}, "finalize": {"spec", "finalizers"},
	"ephemeralcontainers": {"spec", "ephemeralContainers"}, "resize": {"spec"},
}

// isWhole tells the object from the other bodies at its URL: a Scale, a Binding, a Table, or only its metadata.
func (w *Write) isWhole(body object) bool {
	if body == nil || w.subresource != "" && parts[w.subresource] == nil {
		return false
	}
	version := fieldOf[string](body, "apiVersion")
	group := version[:max(0, strings.IndexByte(version, '/'))]
	// GKE spells out the core group.
	return version == "" && body["kind"] != metadataOnly || version != "" && strings.TrimPrefix(group, "core") == strings.TrimPrefix(w.Target().APIGroup, "core")
}

const metadataOnly = "PartialObjectMetadata"

func (w *Write) request() object {
	o, _ := w.body().(object)
	return o
}

// sent returns the object as its client wrote it, before admission and without what the server keeps or fills in.
func (w *Write) sent() object {
	if w.subresource == "" && (w.Verb == "create" || w.Verb == "update" || w.Creates()) && w.isWhole(w.request()) {
		return w.request()
	}
	return nil
}

// Creates reports whether the write made its object, as an update or a patch can too.
func (w *Write) Creates() bool {
	return w.subresource == "" && (w.Verb == "create" || w.ResponseStatus != nil && w.ResponseStatus.Code == http.StatusCreated)
}

// Deletes reports whether the write asked for its object to go.
func (w *Write) Deletes() bool {
	return w.Verb == "deletecollection" || w.Verb == "delete" && w.subresource == "" || w.subresource == "eviction"
}

// precondition returns the resourceVersion that the object must have had for the write to succeed, or "".
func (w *Write) precondition() string {
	if version := w.Target().ResourceVersion; version != "" {
		return version
	}
	return versionOf(w.request())
}

func versionOf(o object) string   { return fieldOf[string](o, "metadata", "resourceVersion") }
func generationOf(o object) int64 { return fieldOf[int64](o, "metadata", "generation") }
func uidOf(o object) string       { return fieldOf[string](o, "metadata", "uid") }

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
	return w.version != 0 && w.version < earlier.version && w.beganDuring(earlier)
}

func (w *Write) beganDuring(earlier *Write) bool {
	return w.RequestReceivedTimestamp.Before(&earlier.StageTimestamp)
}
