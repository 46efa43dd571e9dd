package formats_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

const secretStart = `{"level":"Request","auditID":"a","verb":"patch","requestReceivedTimestamp":"2026-01-02T03:04:05Z",`

// respellings are pairs of how kube-apiserver writes some fields of an event, and how a store hands them out.
var respellings = [][2]string{
	{`"user":{"username":"a","uid":"7","groups":["b","c"]}`, `"User":{"Username":"a","UID":7,"Groups":"[\"b\",\"c\"]"}`},
	{`"user":{"username":"a","groups":["b","c"]}`, `"user.username":"a","user.groups.1":"c","user.groups.0":"b"`},
	{`"user":{"username":"a","groups":["b","c"]}`, `"user_username":"a","user_groups{}":"b\nc"`},
	{`"user":{"username":"a","groups":["b"]}`, `"user":{"username":"a"},"user.groups[0]":"b"`},
	{`"user":{"username":"a","extra":{"a.io/b":["c","d"]}}`, `"user.username":"a","user.extra.a.io/b.0":"c","user.extra.a.io/b.1":"d"`},
	{`"user":{"username":"a"}`, `"user":null,"USER":{"username":"a"},"impersonatedUser":"None"`},
	{`"user":{"username":"a"},"requestURI":"/"`, `"User Username":"a","Request Uri":"/"`},
	{`"responseObject":{"a":1}`, `"responseObject":{"a":1},"response_object_size":7`},
	{`"sourceIPs":["::1","::2"],"userAgent":"a"`, `"source_ips":"::1, ::2","user_agent":"a"`},
	{`"objectRef":{"resource":"pods","namespace":"a","apiGroup":"g"}`, `"objectRef":{"resource":"pods","Namespace":"a","apigroup":"g"}`},
	{`"responseStatus":{"metadata":{},"code":403}`, `"responseStatus":{"code":"403"}`},
	{`"responseStatus":{"code":404,"details":{"name":"a"}}`, `"responseStatus.code":"404.0","responseStatus.details.name":"a"`},
	{`"annotations":{"a.b/c":"true"}`, `"annotations":{"a":{"b/c":true}}`},
	{`"requestObject":{"spec":{"ports":[{"name":"a"}],"args":["b"]}}`, `"requestObject.spec.ports.0.name":"a","requestObject.spec.args{}":"b"`},
	{`"requestObject":{"metadata":{"labels":{"a.b":"c"}}}`, `"requestObject.metadata.labels.a.b":"c"`},
	{`"requestObject":[{"op":"add"}]`, `"requestObject":"[{\"op\": \"add\"}]"`},
}

func TestRespellingsGiveTheSameRecord(t *testing.T) {
	for _, pair := range respellings {
		want, _ := read(t, secretStart+pair[0]+"}")
		got, problems := read(t, secretStart+pair[1]+"}")
		if diff := cmp.Diff(names(want), names(got)); diff != "" || len(got) != 1 {
			t.Errorf("%s: %q %+v", pair[1], problems, got)
		}
	}
}

func TestNoSpellingOfABodyEscapesMasking(t *testing.T) {
	const data = `{"data":{"a":"CANARY"}}`
	for fields, dropped := range map[string]bool{
		`"requestObject.data.tls.key":"CANARY"`: false,
		`"request_object":` + data:              false,
		`"RequestObject":` + quoted(data):       false,
		`"requestObject.metadata.annotations.kubectl.kubernetes.io/last-applied-configuration":` + quoted(data): false,
		`"requestObject":{},"RequestObject":` + data:                                                            false,
		`"requestObjectJSON":` + quoted(data):                                                                   false,
		`"payload":` + data:                                                                                     false,
		`"copy":` + quoted(`{"auditID":"b","x":"CANARY"}`):                                                      false,
		`"requestObject":` + quoted(data[:len(data)-2]):                                                         true,
		`"requestObject_data_a":"CANARY"`:                                                                       false,
		`"requestObject.spec.containers{}.env{}.value":["CANARY"]`:                                              true,
		`"requestObject.spec.env.1.value":"CANARY"`:                                                             true,
		`"requestObject":"skipped-too-big-size-object"`:                                                         true,
		`"requestObject` + strings.Repeat(".a", 10000) + `":"CANARY"`:                                           true,
	} {
		got, problems := read(t, secretStart+`"objectRef":{"resource":"secrets"},`+fields+"}")
		if len(got) != 1 || strings.Contains(fmt.Sprint(got), "CANARY") ||
			strings.Contains(string(got[0].Annotations), auditsv1.AnnotationBodiesDropped) != dropped {
			t.Errorf("%.100s: %+v %q", fields, got, problems)
		}
	}
}

func TestElasticAgentsAnnotationsAreRestored(t *testing.T) {
	got, problems := read(t, `{"kubernetes":{"audit":`+secretStart+`"annotations":{"authorization_k8s_io/decision":"allow"}}}}`)
	if len(got) != 1 || got[0].Annotations != `{"authorization.k8s.io/decision":"allow"}` {
		t.Errorf("%+v %q", got, problems)
	}
}
