package formats_test

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"kubeaudits.io/kube-audits/pkg/record"
)

const gkeEntry = `insertId: x
labels: {authorization.k8s.io/decision: forbid}
operation: {id: a, first: true, last: true}
protoPayload:
  authenticationInfo: {principalEmail: alice@example.com}
  methodName: io.k8s.core.v1.secrets.create
  request: {'@type': core.k8s.io/v1.Secret, stringData: {a: CANARY}}
  requestMetadata: {callerIp: 10.0.0.1, callerSuppliedUserAgent: kubectl}
  resourceName: core/v1/namespaces/shop/secrets/db
  serviceName: k8s.io
  status: {code: 7, message: denied}
timestamp: 2026-01-02T03:04:05Z
`

func TestCloudLogging(t *testing.T) {
	got, problems := read(t, gkeEntry)
	want, _ := read(t, `{"level":"Request","auditID":"a","stage":"ResponseComplete","requestURI":"/api/v1/namespaces/shop/secrets","verb":"create",`+
		`"user":{"username":"alice@example.com"},"sourceIPs":["10.0.0.1"],"userAgent":"kubectl",`+
		`"objectRef":{"resource":"secrets","namespace":"shop","name":"db","apiVersion":"v1"},`+
		`"responseStatus":{"metadata":{},"code":403,"status":"Failure","message":"denied"},"requestObject":{"stringData":{"a":"other"}},`+
		`"requestReceivedTimestamp":"2026-01-02T03:04:05Z","annotations":{"authorization.k8s.io/decision":"forbid"},`+
		`"gke":{"authenticationInfo":{"principalEmail":"alice@example.com"}}}`)
	if diff := cmp.Diff(want, got); diff != "" || len(got) != 1 {
		t.Error(problems, diff)
	}
}

func TestResourceNames(t *testing.T) {
	for name, want := range map[string]record.ObjectRef{
		"apps/v1/namespaces/a/deployments/b/scale": {APIGroup: "apps", APIVersion: "v1", Namespace: "a", Resource: "deployments", Name: "b", Subresource: "scale"},
		"core/v1/nodes":                     {APIVersion: "v1", Resource: "nodes"},
		"core/v1/namespaces/a/finalize":     {APIVersion: "v1", Namespace: "a", Resource: "namespaces", Name: "a", Subresource: "finalize"},
		"core/v1/namespaces/a":              {APIVersion: "v1", Resource: "namespaces", Name: "a"},
		"core/v1/namespaces/a/namespaces/a": {APIVersion: "v1", Resource: "namespaces", Name: "a"},
		"readyz":                            {},
	} {
		got, _ := read(t, strings.Replace(gkeEntry, "core/v1/namespaces/shop/secrets/db", name, 1))
		if len(got) != 1 || got[0].Object != want {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestOnlyAnExecThatWorkedIsASuccess(t *testing.T) {
	for _, test := range []struct {
		resource, status string
		code             int32
	}{
		{"pods/a/exec/a", "{code: 2, message: UNKNOWN}", 101},
		{"pods/a/portforward", "{code: 2}", 101},
		{"pods/a/exec/a", "{code: 2, message: error dialing backend}", 500},
		{"pods/a/exec/a", "{code: 7}", 403},
		{"pods/a", "{code: 2, message: UNKNOWN}", 500},
	} {
		got, problems := read(t, strings.NewReplacer("secrets/db", test.resource, "{code: 7, message: denied}", test.status).Replace(gkeEntry))
		if len(got) != 1 || got[0].Code != test.code || strings.HasSuffix(got[0].RequestURI, "/exec/a") {
			t.Errorf("%+v: %+v %q", test, got, problems)
		}
	}
}

func TestOtherFormsOfAnEntryGiveTheSameRecord(t *testing.T) {
	const request = `{"@type":"core.k8s.io/v1.Secret","stringData":{"a":"CANARY"}}`
	want, _ := read(t, gkeEntry)
	for name, file := range map[string]string{
		"BigQuery sink": `{"protopayload_auditlog":{"serviceName":"k8s.io","methodName":"io.k8s.core.v1.secrets.create",` +
			`"resourceName":"core/v1/namespaces/shop/secrets/db","status":{"code":"7","message":"denied"},"responseJson":null,` +
			`"authenticationInfo":{"principalEmail":"alice@example.com","principalSubject":null,"serviceAccountDelegationInfo":[]},` +
			`"requestMetadata":{"callerIp":"10.0.0.1","callerSuppliedUserAgent":"kubectl"},"requestJson":` + quoted(request) + `},` +
			`"textPayload":null,"timestamp":"2026-01-02 03:04:05 UTC","operation":{"id":"a","first":"true","last":"true"},` +
			`"labels":{"authorization_k8s_io_decision":"forbid","k8s_io_deprecated":null}}`,
		"Logs Explorer's CSV": "labels.authorization.k8s.io/decision,operation.id,protoPayload.authenticationInfo.principalEmail," +
			"protoPayload.methodName,protoPayload.request.stringData.a,protoPayload.requestMetadata.callerIp," +
			"protoPayload.requestMetadata.callerSuppliedUserAgent,protoPayload.resourceName,protoPayload.status.code,protoPayload.status.message,timestamp\n" +
			"forbid,a,alice@example.com,io.k8s.core.v1.secrets.create,CANARY,10.0.0.1,kubectl,core/v1/namespaces/shop/secrets/db,7,denied,2026-01-02T03:04:05Z\n",
	} {
		if got, problems := read(t, file); len(got) != 1 || got[0].Name() != want[0].Name() {
			t.Errorf("%s: %+v %q", name, got, problems)
		}
	}
}
