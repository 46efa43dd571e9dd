//go:build e2e

package e2e

import (
	"bytes"
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"
)

// spelling is one way to ask kube-apiserver for an object.
type spelling struct {
	name, method, contentType string
	// edits is set if the object exists before.
	edits bool
	// hides asks for an answer that is not the object.
	hides bool
}

const (
	plainJSON, mergePatch, jsonPatch = "application/json", "application/merge-patch+json", "application/json-patch+json"
	strategicPatch, applyPatch       = "application/strategic-merge-patch+json", "application/apply-patch+yaml"
)

var (
	byCreate, byApply, byReplace = spellings[0], spellings[3], spellings[4]

	spellings = []spelling{
		{name: "create", method: http.MethodPost, contentType: plainJSON},
		{name: "create with a metadata-only answer", method: http.MethodPost, contentType: plainJSON, hides: true},
		{name: "create by apply", method: http.MethodPatch, contentType: applyPatch},
		{name: "apply", method: http.MethodPatch, contentType: applyPatch, edits: true},
		{name: "replace", method: http.MethodPut, contentType: plainJSON, edits: true},
		{name: "merge patch", method: http.MethodPatch, contentType: mergePatch, edits: true},
		{name: "strategic patch", method: http.MethodPatch, contentType: strategicPatch, edits: true},
		{name: "JSON patch", method: http.MethodPatch, contentType: jsonPatch, edits: true},
		{name: "escaped JSON patch with a metadata-only answer", method: http.MethodPatch, contentType: jsonPatch, edits: true, hides: true},
	}
)

// write asks for a manifest in a spelling, and fails the test unless that succeeds.
func (u *user) write(t *testing.T, s spelling, collection, manifest string) {
	t.Helper()
	var object map[string]any
	must(t, yaml.Unmarshal([]byte(manifest), &object))
	metadata := object["metadata"].(map[string]any)
	path := collection + "/" + metadata["name"].(string)
	var request any = object
	switch {
	case s.method == http.MethodPost:
		path = collection
	case s.contentType == applyPatch:
		path += "?fieldManager=test&force=true"
	case s.method == http.MethodPut && strings.HasPrefix(collection, "/apis/example.com"):
		var current struct{ Metadata map[string]any }
		must(t, json.Unmarshal(u.Get(t, path).Body, &current))
		metadata["resourceVersion"] = current.Metadata["resourceVersion"]
	case s.contentType == jsonPatch:
		var operations []any
		for prefix, fields := range map[string]map[string]any{"/": object, "/metadata/": metadata} {
			for key, value := range fields {
				if key != "metadata" {
					operations = append(operations, map[string]any{"op": "add", "path": prefix + key, "value": value})
				}
			}
		}
		request = operations
	}
	body, err := json.Marshal(request)
	must(t, err)
	headers := []string{"Content-Type", s.contentType}
	if s.hides {
		headers = append(headers, "Accept", "application/json;as=PartialObjectMetadata;g=meta.k8s.io;v=v1")
		body = []byte(strings.NewReplacer("priv", `\u0070riv`, "host", `h\u006fst`, "add", `\u0061dd`).Replace(string(body)))
	}
	response, err := u.Try(t.Context(), s.method, path, bytes.NewReader(body), headers...)
	must(t, err)
	if response.Code >= 300 {
		t.Errorf("%s of %s answered %d: %.500s", s.name, manifest, response.Code, response.Body)
	}
}
