package history

import (
	"encoding/json"
	"math/rand/v2"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// anyValue makes JSON out of the keys and values that sentences look for, in any arrangement.
func anyValue(random *rand.Rand, depth int) any {
	words := []string{
		"metadata", "spec", "status", "name", "kind", "apiVersion", "containers", "ephemeralContainers", "image", "env", "value", "replicas", "labels", "data",
		"stringData", "subjects", "taints", "op", "replace", "remove", "path", "/spec/containers/0/image", "/spec/-", "$patch", "delete", "generation",
		"resourceVersion", "PartialObjectMetadata", "", "a b", "containers a env b", "REDACTED",
	}
	word := func() string { return words[random.IntN(len(words))] }
	switch kind := random.IntN(8); {
	case depth == 0 || kind == 0:
		return []any{word(), word(), random.IntN(3), true, nil}[random.IntN(5)]
	case kind < 3:
		list := []any{}
		for range random.IntN(3) {
			list = append(list, anyValue(random, depth-1))
		}
		return list
	}
	fields := object{"name": words[random.IntN(3)]}
	for range random.IntN(5) {
		fields[word()] = anyValue(random, depth-1)
	}
	return fields
}

func TestAnyBodiesHaveASentence(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(words ...string) string { return words[random.IntN(len(words))] }
	body := func(isObject bool) *runtime.RawExtension {
		value := anyValue(random, 4)
		if isObject {
			value = object{"metadata": object{"name": "w", "labels": anyValue(random, 1)}, "spec": value, pick("data", "kind", "apiVersion", "subjects"): anyValue(random, 2)}
		}
		raw, err := json.Marshal(value)
		if err != nil {
			t.Fatal(err)
		}
		return []*runtime.RawExtension{nil, {Raw: raw}}[min(1, random.IntN(6))]
	}
	for range 1500 {
		var writes []*Write
		resource := pick("pods", "secrets", "nodes", "deployments", "rolebindings")
		for second := range 4 {
			w := NewWrite(&auditsv1.KubernetesAudit{Event: auditsv1.Event{
				Verb: pick("create", "update", "patch", "patch", "patch", "delete"), RequestReceivedTimestamp: metav1.NewMicroTime(time.Unix(int64(second), 0)),
				ObjectRef:     &auditsv1.ObjectReference{Resource: resource, Name: "w", Subresource: pick("", "", "", "status", "scale", "ephemeralcontainers")},
				RequestObject: body(random.IntN(2) == 0), ResponseObject: body(random.IntN(6) > 0),
			}})
			change, err := Explain(w, writes, Options{State: true})
			if err != nil || change == nil || change.Summary == "" {
				t.Fatalf("%+v gave %+v and %v", w.Event, change, err)
			}
			writes = append(writes, w)
		}
	}
}
