package logfile_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"sigs.k8s.io/yaml"

	"kubeaudits.io/kube-audits/pkg/logfile"
	"kubeaudits.io/kube-audits/pkg/record"
)

func event(id string) string {
	return `{"kind":"Event","apiVersion":"audit.k8s.io/v1","level":"Request","auditID":"` + id + `","stage":"ResponseComplete",` +
		`"requestURI":"/api?a\u0026b","verb":"get","user":{"username":"zoë"},"objectRef":{"resource":"pods","apiGroup":"g","uid":"1"},` +
		`"requestObject":{"items":[1.5,"yes"],"text":"- a\n---\n\n# b\n"},"requestReceivedTimestamp":"2026-01-02T03:04:05.000006Z"}`
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func quoted(text string) string { return string(must(json.Marshal(text))) }
func asYAML(text string) string { return string(must(yaml.JSONToYAML([]byte(text)))) }

func pretty(text string) string {
	return string(must(json.MarshalIndent(json.RawMessage(text), "", "\t")))
}

func encoded(e encoding.Encoding, text string) string { return must(e.NewEncoder().String(text)) }

func gzipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	must(w.Write([]byte(text)))
	must(0, w.Close())
	return out.String()
}

// read decodes the events of a file as the receiver would. A problem starts with its line, or 0 for the file's own.
func read(t testing.TB, file string) (records []record.Record, problems []string) {
	t.Helper()
	decoder := must(record.NewDecoder(record.Redaction{}))
	err := logfile.Read(strings.NewReader(file), func(e logfile.Event) bool {
		var r record.Record
		if e.Err == nil {
			if bytes.ContainsAny(e.Data, "\r\n") || !bytes.HasPrefix(e.Data, []byte("{")) {
				t.Errorf("not one line of JSON: %q", e.Data)
			}
			e.Err = decoder.Decode(e.Cluster, e.Data, &r)
		}
		if e.Err != nil {
			problems = append(problems, fmt.Sprintf("%d: %v", e.Line, e.Err))
		} else {
			records = append(records, r)
		}
		return true
	})
	if err != nil {
		problems = append(problems, "0: "+err.Error())
	}
	return records, problems
}

func names(records []record.Record) (list []string) {
	for _, r := range records {
		list = append(list, r.Name()+string(r.Additional))
	}
	return list
}

var shapes = func() map[string]string {
	a, b := event("a"), event("b")
	lines, list := a+"\n"+b+"\n", `{"kind":"EventList","items":[`+a+","+b+`],"metadata":{}}`
	each := func(format, separator string, spell func(string) string) string {
		return fmt.Sprintf(format, spell(a)) + separator + fmt.Sprintf(format, spell(b))
	}
	same := func(text string) string { return text }
	merged := func(text string) string {
		return strings.Replace(text, `"level":"Request"`, `"@timestamp":"x","level":"default","k8s_audit_level":"Request","cluster":"x","openshift":{}`, 1)
	}
	return map[string]string{
		"untidy lines":     "\ufeff\r\n" + a + " \r\n\r\n" + b,
		"hole":             strings.Repeat("\x00", 200001) + lines,
		"array":            pretty("[" + a + "," + b + "]"),
		"EventList":        pretty(list),
		"gzip members":     gzipped(a+"\n") + gzipped(b),
		"gzip twice":       gzipped(gzipped(lines)),
		"zstd":             string(must(zstd.NewWriter(nil)).EncodeAll([]byte(lines), nil)),
		"UTF-16":           encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), lines),
		"UTF-16BE, bare":   encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), lines),
		"UTF-32":           encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), lines),
		"must-gather":      gzipped(each("master-0 %s", "\n", same)),
		"S3 export":        each("2026-01-02T03:04:05.000Z %s", "\n", same),
		"grep":             each("audit.log: %s", "\n", same),
		"CloudWatch":       `{"logEvents":[{"message":"CWL CONTROL MESSAGE: x"}]}{"logGroup":"g","logEvents":[` + each(`{"id":"1","message":%s}`, ",", quoted) + "]}",
		"aws logs":         pretty(`{"events":[` + each(`{"timestamp":1,"message":%s}`, ",", quoted) + `],"nextToken":"x"}`),
		"AKS":              `{"records":[` + each(`{"category":"kube-audit","properties":{"log":%s}}`, ",", quoted) + "]}",
		"OTLP":             `{"resourceLogs":[{"resource":{},"scopeLogs":[{"logRecords":[` + each(`{"body":{"stringValue":%s}}`, ",", quoted) + "]}]}]}",
		"Fluent Bit":       each(`{"level":"info","log":%s}`, "\n", quoted),
		"Filebeat":         each(`{"log":{"offset":1},"message":"","json":%s}`, "\n", same),
		"wrapped list":     `{"message":` + quoted(list) + "}",
		"merged":           each("%s", "\n", merged),
		"watch events":     each(`{"type":"ADDED","object":%s}`, "\n", same),
		"YAML documents":   "# comment\n" + each("%s", "---\n", asYAML),
		"YAML directives":  each("%%YAML 1.1\n---\n%s...\n", "", asYAML),
		"YAML sequence":    asYAML("[" + a + "," + b + "]"),
		"YAML list":        strings.ReplaceAll(asYAML(list), "\n", "\r\n"),
		"YAML, indented":   "kind: List\nitems:\n\n  " + strings.ReplaceAll(asYAML("["+a+","+b+"]"), "\n", "\n  "),
		"YAML, flow style": each("---\n%s\n", "", same) + "---\nitems: []\n---\nitems:\nkind: List\n",
	}
}()

func TestEveryShapeGivesTheSameRecords(t *testing.T) {
	want, _ := read(t, event("a")+event("b"))
	for name, file := range shapes {
		got, problems := read(t, file)
		if diff := cmp.Diff(names(want), names(got)); diff != "" || len(problems) > 0 || len(got) != 2 {
			t.Errorf("%s: %q %s", name, problems, diff)
		}
	}
}

func TestSampleLogAsYAML(t *testing.T) {
	lines := string(must(os.ReadFile("../../artifacts/sample-audit.jsonl")))
	want, _ := read(t, lines)
	got, problems := read(t, asYAML(`{"items":[`+strings.ReplaceAll(strings.TrimSpace(lines), "\n", ",")+"]}"))
	if diff := cmp.Diff(names(want), names(got)); diff != "" || len(problems) > 0 || len(got) == 0 {
		t.Error(problems, diff)
	}
}

func TestExportsNameTheirCluster(t *testing.T) {
	exported := strings.Replace(event("a"), `"kind":"Event","apiVersion":"audit.k8s.io/v1"`,
		`"metadata":{"name":"1i7brr4psq6-egc2qbnqjhdj6"},"cluster":"prod"`, 1)
	const paged = `{"Items":[{"Annotations":null,"AuditID":"a","Cluster":"prod","ImpersonatedUser":null,"Level":"Request",` +
		`"ObjectRef":{"APIGroup":"g","APIVersion":"","Name":"","Namespace":"","Resource":"pods","ResourceVersion":"","Subresource":"","UID":"1"},` +
		`"ReferObject":"","RequestObject":{"items":[1.5,"yes"],"text":"- a\n---\n\n# b\n"},"RequestReceivedTimestamp":"2026-01-02T03:04:05.000006Z",` +
		`"RequestURI":"/api?a&b","ResponseObject":null,"ResponseStatus":null,"SourceIPs":null,"Stage":"ResponseComplete","StageTimestamp":null,` +
		`"User":{"username":"zoë"},"UserAgent":"","Verb":"get"}],"apiVersion":"audit.k8s.io/v1","kind":"EventList","total_items":1,"total_page":1}`
	got, problems := read(t, exported+paged)
	if len(got) != 2 || got[0].Cluster != "prod" || !cmp.Equal(got[0], got[1]) {
		t.Errorf("got %+v, %q", got, problems)
	}
}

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
	for name, want := range map[string]record.ObjectRef{
		"apps/v1/namespaces/a/deployments/b/scale": {APIGroup: "apps", APIVersion: "v1", Namespace: "a", Resource: "deployments", Name: "b", Subresource: "scale"},
		"core/v1/nodes":                     {APIVersion: "v1", Resource: "nodes"},
		"core/v1/namespaces/a/finalize":     {APIVersion: "v1", Namespace: "a", Resource: "namespaces", Name: "a", Subresource: "finalize"},
		"core/v1/namespaces/a/namespaces/a": {APIVersion: "v1", Namespace: "a", Resource: "namespaces", Name: "a"},
		"readyz":                            {},
	} {
		got, _ := read(t, strings.Replace(gkeEntry, "core/v1/namespaces/shop/secrets/db", name, 1))
		if len(got) != 1 || got[0].Object != want {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestProblems(t *testing.T) {
	a, b := event("a"), event("b")
	long := gzipped(strings.Repeat(a+"\n", 2) + strings.Repeat(" ", 1<<20))
	for _, test := range []struct {
		name, file string
		events     int
		want       string
	}{
		{"empty", "", 0, ""},
		{"empty array", " [ ]\n", 0, ""},
		{"cut line", a + "\n" + a[:99] + "\n" + b, 2, "2: invalid JSON: the record is cut short"},
		{"cut first line", a[99:] + "\n" + b, 1, "1: not a JSON object"},
		{"title", "Export: CANARY\n" + a, 1, "1: not a JSON object"},
		{"cut by AKS", `{"records":[{"properties":{"log":` + quoted(a[:99]) + `}},` + "\n" + b + "]}", 1, "1: in the field log: invalid JSON: the record is cut short"},
		{"cut gzip", long[:len(long)-20], 2, "the compressed data is cut short"},
		{"broken YAML entry", "-\n  " + a + "\n- a: 'CANARY\n- " + b, 2, "3: invalid YAML: found unexpected end of stream"},
		{"YAML without separator", asYAML(a) + asYAML(b), 0, "1: invalid YAML: a key is repeated"},
		{"AdmissionReview", `{"kind":"AdmissionReview","request":{}}`, 0, "1: this is an AdmissionReview"},
		{"other JSON", `{"data":{"log":` + quoted(a) + `}}`, 0, "1: not an audit event"},
		{"other Google service", `{"protoPayload":{"serviceName":"compute.googleapis.com"}}`, 0, "1: not a Kubernetes audit event"},
		{"legacy", `2017-03-21T03:57:09.1Z AUDIT: id="c939" ip="127.0.0.1" method="GET"`, 0, "0: this is the legacy text format"},
		{"CSV", "time,message\n1,\"" + strings.ReplaceAll(a, `"`, `""`) + `"`, 0, "0: this is CSV"},
		{"tar", gzipped(strings.Repeat("x", 257) + "ustar"), 0, "0: this is a tar archive"},
		{"text", "CANARY and more\n", 0, "0: unknown format"},
	} {
		records, problems := read(t, test.file)
		got := strings.Join(problems, "\n")
		if len(records) != test.events || len(problems) != min(1, len(test.want)) || !strings.Contains(got, test.want) || strings.Contains(got, "CANARY") {
			t.Errorf("%s: %d events and %q, want %d and %q", test.name, len(records), got, test.events, test.want)
		}
	}
}

// FuzzRead checks that no file makes the reader panic, or yield anything but single lines.
func FuzzRead(f *testing.F) {
	for name, file := range shapes {
		if name != "hole" {
			f.Add(file)
		}
	}
	f.Add(gkeEntry)
	f.Fuzz(func(t *testing.T, file string) {
		if _, problems := read(t, file); len(problems) > 0 && strings.HasPrefix(problems[0], "0: ") && len(problems) > 1 {
			t.Errorf("a record has no line: %q", problems)
		}
	})
}

func BenchmarkPlainLines(b *testing.B) {
	lines := bytes.Repeat(must(os.ReadFile("../../artifacts/sample-audit.jsonl")), 100)
	b.SetBytes(int64(len(lines)))
	b.ReportAllocs()
	for b.Loop() {
		must(0, logfile.Read(bytes.NewReader(lines), func(logfile.Event) bool { return true }))
	}
}
