//go:build e2e

package e2e

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// sampleObject is a kind of object that the oracle's users work on. Each value that they write is a token
// such as v17, which no other write has, so a sentence that holds one can be checked without knowing its words.
type sampleObject struct {
	// name is TYPE/NAME, and path is the object's URL in the namespace NAMESPACE.
	name, path string
	manifest   string
	// operations are kubectl's arguments. OBJECT stands for the name, TOKEN for a new token and NUMBER for a small number.
	operations []string
}

const cacheDefinition = `{apiVersion: apiextensions.k8s.io/v1, kind: CustomResourceDefinition, metadata: {name: caches.example.com}, spec: {
  group: example.com, scope: Namespaced, names: {kind: Cache, plural: caches}, versions: [{name: v1, served: true, storage: true,
    schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}},
    subresources: {status: {}, scale: {specReplicasPath: .spec.members, statusReplicasPath: .status.members}}}]}}`

// These operations send the manifest with new tokens, except that a replace sends the object as it is, with one more label.
const (
	createOperation      = "create -f -"
	applyOperation       = "apply -f -"
	serverApplyOperation = "apply --server-side --force-conflicts -f -"
	replaceOperation     = "replace -f -"
	blindOperation       = "label with a client that asks for only the metadata"
)

var commonOperations = []string{
	"label OBJECT --overwrite tier=TOKEN", "label OBJECT tier-", "annotate OBJECT --overwrite example.com/owner=TOKEN", applyOperation, serverApplyOperation, replaceOperation, blindOperation,
	"label OBJECT --overwrite tier=TOKEN --dry-run=server", "delete OBJECT --dry-run=server", "delete OBJECT --wait=false",
}

var sampleObjects = []sampleObject{
	{
		name: "deployment/web", path: "/apis/apps/v1/namespaces/NAMESPACE/deployments/web",
		manifest: `{apiVersion: apps/v1, kind: Deployment, metadata: {name: web}, spec: {replicas: 0, selector: {matchLabels: {app: web}},
		  template: {metadata: {labels: {app: web}}, spec: {containers: [{name: app, image: "app:TOKEN", env: [{name: MODE, value: TOKEN}]}]}}}}`,
		operations: []string{
			"set image OBJECT app=app:TOKEN", "set env OBJECT MODE=TOKEN", "set env OBJECT EXTRA=TOKEN", "set env OBJECT EXTRA-", "set serviceaccount OBJECT TOKEN",
			"set resources OBJECT --limits=memory=NUMBER00Mi", "scale OBJECT --replicas=NUMBER", "scale OBJECT --replicas=NUMBER",
			"rollout restart OBJECT", "rollout restart OBJECT", "rollout undo OBJECT", "rollout undo OBJECT", "rollout undo OBJECT",
			`patch OBJECT --type=json -p [{"op":"replace","path":"/spec/template/spec/containers/0/image","value":"app:TOKEN"}]`,
			`patch OBJECT -p {"spec":{"template":{"spec":{"containers":[{"name":"helper","image":"helper:TOKEN"}]}}}}`,
		},
	},
	{
		name: "configmap/settings", path: "/api/v1/namespaces/NAMESPACE/configmaps/settings",
		manifest:   `{apiVersion: v1, kind: ConfigMap, metadata: {name: settings}, data: {a: TOKEN, b: TOKEN}}`,
		operations: []string{`patch OBJECT -p {"data":{"a":"TOKEN"}}`, `patch OBJECT -p {"data":{"b":null,"c":"TOKEN"}}`},
	},
	{
		name: "cache/sessions", path: "/apis/example.com/v1/namespaces/NAMESPACE/caches/sessions",
		manifest: `{apiVersion: example.com/v1, kind: Cache, metadata: {name: sessions}, spec: {members: 1, replicas: 7, version: TOKEN, zones: [{name: a, size: TOKEN}]}}`,
		operations: []string{
			"scale OBJECT --replicas=NUMBER", "scale OBJECT --replicas=NUMBER", `patch OBJECT --type=merge -p {"spec":{"version":"TOKEN"}}`,
			`patch OBJECT --type=merge -p {"spec":{"zones":[{"name":"zNUMBER","size":"TOKEN"}]}}`,
			`patch OBJECT --type=merge --subresource=status -p {"status":{"phase":"TOKEN"}}`,
		},
	},
}

// dice chooses operations, and fills in their values.
type dice struct {
	*rand.Rand
	tokens int
}

func (d *dice) fill(text string) string {
	for strings.Contains(text, "TOKEN") {
		d.tokens++
		text = strings.Replace(text, "TOKEN", fmt.Sprint("v", 100+d.tokens), 1)
	}
	return strings.ReplaceAll(text, "NUMBER", fmt.Sprint(1+d.IntN(3)))
}

// next prefers the Deployment, which has the most operations and a controller.
func (d *dice) next() (sampleObject, string) {
	o := sampleObjects[max(0, d.IntN(len(sampleObjects)+1)-1)]
	if d.IntN(5) < 3 {
		return o, o.operations[d.IntN(len(o.operations))]
	}
	return o, commonOperations[d.IntN(len(commonOperations))]
}
