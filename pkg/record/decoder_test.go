package record_test

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"
	"unsafe"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/record"
)

const fullEvent = `{"kind":"Event","apiVersion":"audit.k8s.io/v1","level":"RequestResponse","auditID":"id","stage":"ResponseComplete",` +
	`"requestURI":"/api/v1/pods?a=1\u0026b=2","verb":"create","user":{"username":"zoë","uid":"1","groups":["dev","ops"],"extra":{"k":["v"]}},` +
	`"impersonatedUser":{"username":"bob","uid":"2","groups":["qa"],"extra":{"l":["w"]}},"authenticationMetadata":{"impersonationConstraint":"x"},` +
	`"sourceIPs":["::1"],"userAgent":"kubectl","objectRef":{"resource":"pods","namespace":"shop","uid":"3","apiGroup":"g","apiVersion":"v1",` +
	`"resourceVersion":"4","subresource":"s"},"responseStatus":{"metadata":{},"code":201},"requestObject":{"n":1000,"s":"<é>"},` +
	`"responseObject":{"metadata":{"name":"web-x"}},"requestReceivedTimestamp":"2026-01-02T03:04:05.000006Z",` +
	`"stageTimestamp":"2026-01-02T03:04:06.000000Z","annotations":{"a":"b"},"future":[1]}`

// with returns a small event that also has these members.
func with(members string) string {
	return `{"auditID":"id","requestReceivedTimestamp":"2026-01-02T03:04:05Z",` + members + `}`
}

func decodeWith(redaction record.Redaction, event string) (r record.Record, err error) {
	decoder, err := record.NewDecoder(redaction)
	if err == nil {
		err = decoder.Decode("prod", []byte(event), &r)
	}
	return r, err
}

func decode(t testing.TB, event string) record.Record {
	t.Helper()
	r, err := decodeWith(record.Redaction{}, event)
	if err != nil {
		t.Fatalf("%.200s: %v", event, err)
	}
	return r
}

func TestDecodeFillsEveryField(t *testing.T) {
	got := decode(t, fullEvent)
	want := record.Record{
		Key: record.Key{Time: 1767323045000006, ID: got.ID}, Cluster: "prod", StageTime: 1767323046000000,
		Level: "RequestResponse", AuditID: "id", Stage: "ResponseComplete", RequestURI: "/api/v1/pods?a=1&b=2", Verb: "create",
		UserAgent: "kubectl", SourceIPs: []string{"::1"},
		User:         record.User{Name: "zoë", UID: "1", Groups: []string{"dev", "ops"}, Extra: `{"k":["v"]}`},
		Impersonated: record.User{Name: "bob", UID: "2", Groups: []string{"qa"}, Extra: `{"l":["w"]}`}, HasImpersonated: true,
		Object:    record.ObjectRef{APIGroup: "g", APIVersion: "v1", Resource: "pods", Subresource: "s", Namespace: "shop", UID: "3", ResourceVersion: "4"},
		HasObject: true, ObjectName: "web-x", Status: `{"metadata":{},"code":201}`, Code: 201, Result: record.ResultSuccess,
		RequestObject: `{"n":1000,"s":"<é>"}`, ResponseObject: `{"metadata":{"name":"web-x"}}`, Annotations: `{"a":"b"}`,
		AuthenticationMetadata: `{"impersonationConstraint":"x"}`, Additional: `{"future":[1]}`,
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestDecodeTimes(t *testing.T) {
	const second = 1767323045000000
	for members, want := range map[string]int64{
		`"requestReceivedTimestamp":"2026-01-02T05:04:05.12+02:00"`:                        second + 120000,
		`"requestReceivedTimestamp":"2026-01-02 03:04:05.123456789Z"`:                      second + 123456,
		`"requestReceivedTimestamp":"2026-01-01 22:04:05 -0500"`:                           second,
		`"requestReceivedTimestamp":"2026-01-02 03:04:05 +0000 UTC"`:                       second,
		`"requestReceivedTimestamp":"2026-01-02t03:04:05"`:                                 second,
		`"timestamp":"2026-01-02T03:04:05Z"`:                                               second,
		`"requestReceivedTimestamp":null,"stageTimestamp":"2026-01-02T03:04:05Z"`:          second,
		`"requestReceivedTimestamp":"2026-01-02T03:04:05Z","stageTimestamp":"","level":""`: second,
	} {
		if got := decode(t, `{"verb":"get",`+members+`}`).Time; got != want {
			t.Errorf("%s: got %d, want %d", members, got, want)
		}
	}
}

func TestDecodeResult(t *testing.T) {
	for status, want := range map[string]string{
		`{"code":101}`: "success", `{"code":399}`: "success", `{"code":400,"status":"Success"}`: "failure",
		`{"status":"Success"}`: "success", `{"status":"Failure","details":{"name":"x"}}`: "failure", `{}`: "", `null`: "",
	} {
		if got := decode(t, with(`"responseStatus":`+status)).Result; got != want {
			t.Errorf("%s: got %q, want %q", status, got, want)
		}
	}
}

var rejections = map[string]string{
	`{"auditID":"CANARY`: "cut short",
	`["CANARY"]`:         "not a JSON object",
	`{"msg":"CANARY"}`:   "not an audit event",
	`{"kind":"CANARY"}`:  "not an audit event",
	`{"kind":"Event","apiVersion":"v1","verb":"x"}`:     "not an audit event",
	`{"kind":"AdmissionReview"}`:                        "AdmissionReview",
	`{"verb":"get"}`:                                    "has no time",
	`{"verb":"get","stageTimestamp":"CANARY"}`:          "no usable time",
	`{"verb":"get","timestamp":"0001-01-01T00:00:00Z"}`: "1971 to 2099",
	`{"verb":"get","timestamp":"2100-01-01T00:00:00Z"}`: "1971 to 2099",
	with(`"verb":1`):                                    "verb has the wrong type",
	with(`"user":"CANARY"`):                             "user has the wrong type",
	with(`"sourceIPs":[1]`):                             "sourceIPs has the wrong type",
	with(`"user":{"extra":{"CANARY":"b"}}`):             "extra of a user has the wrong type",
	with(`"annotations":{"CANARY":1}`):                  "annotations has the wrong type",
	with(`"responseStatus":{"code":"CANARY"}`):          "responseStatus has the wrong type",
	with(`"responseStatus":{"code":4294967296}`):        "responseStatus has the wrong type",
	with(`"x":` + nested(300)):                          "nested more than 200",
}

func nested(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

func TestDecodeRejects(t *testing.T) {
	for event, want := range rejections {
		_, err := decodeWith(record.Redaction{}, event)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "CANARY") {
			t.Errorf("%.80s: got %v, want %q", event, err, want)
		}
	}
	if _, err := decodeWith(record.Redaction{}, with(`"userAgent":"`+strings.Repeat("x", 9<<20)+`"`)); err == nil {
		t.Error("9 MiB of metadata was accepted")
	}
}

func TestDecodeDropsBodies(t *testing.T) {
	text := func(n int) string { return `"` + strings.Repeat("x", n) + `"` }
	bare := decode(t, with(`"verb":"get"`))
	for name, test := range map[string]struct{ body, want string }{
		"deep":            {nested(199), ""},
		"too deep":        {nested(200), "the event is nested more than 200 levels deep"},
		"large":           {strings.Repeat(" ", 2<<20) + text(7<<20), ""},
		"just too large":  {text(8 << 20), "the event is larger than 8 MiB"},
		"far too large":   {text(12 << 20), "the event is larger than 8 MiB"},
		"absurdly nested": {nested(1 << 20), "the event is nested more than 200 levels deep"},
	} {
		event := with(`"requestObject":` + test.body + `,"verb":"get"`)
		item, err := jsonscan.NewStream(strings.NewReader(event)).Next()
		if err != nil || item.Err != nil {
			t.Fatal(name, err, item.Err)
		}
		for _, r := range []record.Record{decode(t, event), decode(t, string(item.Data))} {
			reason := jsonscan.Text(jsonscan.Get(string(r.Annotations), auditsv1.AnnotationBodiesDropped))
			if dropped := test.want != ""; reason != test.want || (r.RequestObject == "") != dropped || (r.Key == bare.Key) != dropped || r.Additional != "" {
				t.Errorf("%s: reason %q, %d bytes of body, name %s", name, reason, len(r.RequestObject), r.Name())
			}
		}
	}
}

func TestRedactionOfTheSampleLog(t *testing.T) {
	redacted := 0
	for line := range strings.Lines(string(sampleLog(t))) {
		r := decode(t, line)
		stored, _ := json.Marshal(r)
		hadSecret := strings.Contains(line, "CANARY") || strings.Contains(line, "Q0FOQVJZ")
		if bytes.Contains(stored, []byte("CANARY")) || bytes.Contains(stored, []byte("Q0FOQVJZ")) ||
			strings.Contains(string(r.Annotations), auditsv1.AnnotationRedacted) != hadSecret {
			t.Errorf("wrongly redacted: %s", stored)
		}
		if hadSecret {
			redacted++
		}
		plain, _ := decodeWith(record.Redaction{Disabled: true}, line)
		if plain.Key != r.Key || !strings.Contains(line, string(plain.RequestObject)) || !strings.Contains(line, string(plain.Annotations)) {
			t.Errorf("without redaction, %s is %+v", r.Name(), plain)
		}
		if other := decode(t, strings.ReplaceAll(line, "CANARY", "other")); other.Key != r.Key {
			t.Errorf("the name of %s depends on a secret", r.Name())
		}
		checkExport(t, r)
	}
	if redacted != 8 {
		t.Errorf("%d events were redacted, want 8", redacted)
	}
}

func TestRedactedRecordDoesNotPinTheEvent(t *testing.T) {
	offset := func(r record.Record) int {
		return int(uintptr(unsafe.Pointer(unsafe.StringData(r.Verb))) - uintptr(unsafe.Pointer(unsafe.StringData(r.AuditID))))
	}
	event := with(`"requestObject":{"password":"CANARY","more":"` + strings.Repeat("x", 1000) + `"},"verb":"get"`)
	plain, _ := decodeWith(record.Redaction{Disabled: true}, event)
	if offset(decode(t, event)) == offset(plain) {
		t.Error("the fields are still substrings of the unmasked event")
	}
}

func raw(value record.JSON) *runtime.RawExtension {
	if value == "" {
		return nil
	}
	return &runtime.RawExtension{Raw: []byte(value)}
}

// checkExport serves r as the API does, passes it through generic JSON as kubectl does, and decodes it again.
func checkExport(t *testing.T, r record.Record) {
	t.Helper()
	e := auditsv1.Event{
		Level: r.Level, Stage: r.Stage, RequestURI: r.RequestURI, Verb: r.Verb, UserAgent: r.UserAgent, SourceIPs: r.SourceIPs,
		RequestObject: raw(r.RequestObject), ResponseObject: raw(r.ResponseObject), AdditionalFields: raw(r.Additional),
		RequestReceivedTimestamp: metav1.NewMicroTime(r.Received()),
	}
	user := func(u record.User) map[string]any {
		return map[string]any{"username": u.Name, "uid": u.UID, "groups": u.Groups, "extra": raw(u.Extra)}
	}
	rest := map[string]any{"auditID": r.AuditID, "user": user(r.User), "impersonatedUser": user(r.Impersonated),
		"responseStatus": raw(r.Status), "annotations": raw(r.Annotations), "authenticationMetadata": raw(r.AuthenticationMetadata)}
	if r.HasObject {
		rest["objectRef"] = r.Object
	}
	if r.StageTime != 0 {
		rest["stageTimestamp"] = metav1.NewMicroTime((&record.Record{Key: record.Key{Time: r.StageTime}}).Received())
	}
	convert := func(from, to any) []byte {
		data, err := json.Marshal(from)
		if err == nil {
			err = json.Unmarshal(data, to)
		}
		if err != nil || !utf8.Valid(data) {
			t.Fatalf("%+v cannot be served: %v", r, err)
		}
		return data
	}
	convert(rest, &e)
	if e.ObjectName() != r.ObjectName {
		t.Errorf("ObjectName is %q, the API says %q", r.ObjectName, e.ObjectName())
	}
	var generic any
	export := convert(e, &generic)
	if !hasRepeatedKeys(string(r.RequestObject), string(r.ResponseObject), string(r.Additional)) {
		export = convert(generic, new(any))
	}
	if hasRepeatedKeys(string(r.Annotations), string(r.Status), string(r.User.Extra), string(r.Impersonated.Extra)) {
		return
	}
	if again := decode(t, string(export)); again.Key != r.Key || len(newDecoder(t, 0, record.Redaction{}).Unstored(records(again), records(r))) > 0 {
		t.Errorf("the export of %+v is another record: %+v", r, again)
	}
}

// hasRepeatedKeys reports whether decoding into maps would lose content.
func hasRepeatedKeys(values ...string) bool {
	for _, value := range values {
		seen := map[string]bool{}
		for name, member := range jsonscan.Members(value) {
			if seen[name] || hasRepeatedKeys(member) {
				return true
			}
			seen[name] = true
		}
		for element := range jsonscan.Elements(value) {
			if hasRepeatedKeys(element) {
				return true
			}
		}
	}
	return false
}

// FuzzDecode checks that whatever is accepted can be served, and is the same record when imported again.
func FuzzDecode(f *testing.F) {
	f.Add(fullEvent)
	f.Add(with("\"userAgent\":\"\xff\\ud800\",\"requestObject\":[1e999,\"\\ud83d\\ude00\"],\"sourceIPs\":[null],\"annotations\":{\"a\":null}"))
	f.Add(with(`"verb":"create","objectRef":{},"responseObject":{"Metadata":{"NAME":"a"},"metadata":null}`))
	f.Add(with(`"verb":"patch","objectRef":{"resource":"secrets"},"requestObject":[{"op":"add","path":"/data/a","value":"CANARY"}],` +
		`"requestURI":"/?token=a","responseStatus":{"message":"Invalid value: \"{CANARY}\": x","details":{"causes":[{"message":"CANARY"}]}}`))
	for event := range rejections {
		f.Add(event)
	}
	f.Fuzz(func(t *testing.T, event string) {
		r, err := decodeWith(record.Redaction{}, event)
		if err != nil {
			return
		}
		if !json.Valid([]byte(event)) && !strings.Contains(string(r.Annotations), auditsv1.AnnotationBodiesDropped) {
			t.Error("invalid JSON was accepted")
		}
		checkExport(t, r)
	})
}
