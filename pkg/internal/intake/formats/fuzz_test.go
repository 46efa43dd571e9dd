package formats_test

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"go.opentelemetry.io/collector/pdata/plog"

	"kubeaudits.io/kube-audits/pkg/internal/intake/formats"
	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

func post(t testing.TB, body []byte) (o outcome) {
	yield, done := o.collect(t, false)
	done(formats.ReadJSON(bytes.NewReader(body), 1<<20, yield))
	return o
}

// checkFile fails if an event of the file changes when the receiver reads it again, as it does after an import.
func checkFile(t *testing.T, file string) {
	var direct outcome
	var lines []byte
	yield, done := direct.collect(t, false)
	formats.File{Content: strings.NewReader(file), Done: done, Yield: func(e formats.Event) bool {
		before := len(direct.records)
		if yield(e); len(direct.records) > before {
			lines = append(append(lines, e.Data...), '\n')
		}
		return true
	}}.Read()
	if again := post(t, lines); len(again.records)+len(again.problems)+again.skipped < len(direct.records) {
		t.Errorf("of %d events, the receiver finds %+v in %s", len(direct.records), again, lines)
	} else if diff := cmp.Diff(names(direct.records), names(again.records)); diff != "" {
		t.Errorf("%q in %s: %s", again.problems, lines, diff)
	}
}

func seed(f *testing.F, wanted func(name string) bool) {
	for name, file := range shapes {
		if name != "hole" && wanted(name) {
			f.Add(file)
		}
	}
}

func isTable(name string) bool   { return strings.Contains(name, "SV") }
func isArchive(name string) bool { return name == "tar" || name == "zip" }

// FuzzRead covers JSON, lines of text and YAML. No input may cause a panic, or give anything but single lines.
func FuzzRead(f *testing.F) {
	seed(f, func(name string) bool { return !isTable(name) && !isArchive(name) })
	f.Add(gkeEntry)
	f.Fuzz(checkFile)
}

func FuzzCSV(f *testing.F) {
	seed(f, isTable)
	f.Add("auditID,user.username,responseStatus.code,timestamp\na,b,200,2026-01-02T03:04:05Z\n")
	f.Fuzz(checkFile)
}

func FuzzArchive(f *testing.F) {
	seed(f, isArchive)
	f.Add(tarred("a", event("a")))
	f.Fuzz(checkFile)
}

func FuzzRepair(f *testing.F) {
	for _, pair := range respellings {
		f.Add(pair[1])
	}
	f.Fuzz(func(t *testing.T, fields string) { checkFile(t, secretStart+fields+"}") })
}

// otlpRequest has the Collector's own library write an event as text, as a map, and as attributes.
func otlpRequest(event string) plog.Logs {
	var parsed map[string]any
	must(0, json.Unmarshal([]byte(event), &parsed))
	logs := plog.NewLogs()
	resource := logs.ResourceLogs().AppendEmpty()
	resource.Resource().Attributes().PutStr("k8s.cluster.name", "blue")
	records := resource.ScopeLogs().AppendEmpty().LogRecords()
	records.AppendEmpty().Body().SetStr(event)
	must(0, records.AppendEmpty().Body().SetEmptyMap().FromRaw(parsed))
	must(0, records.AppendEmpty().Attributes().FromRaw(parsed))
	records.AppendEmpty().Body().SetStr("started")
	return logs
}

func TestOTLPGivesTheSameRecordsInEveryForm(t *testing.T) {
	deep := strings.Replace(event("a"), "1.5", strings.Repeat(`{"a":`, 150)+"1e21"+strings.Repeat("}", 150), 1)
	want := readFile(t, strings.Repeat(`{"k8s.cluster.name":"blue","log":`+deep+"}", 3), true).records
	var got outcome
	yield, done := got.collect(t, true)
	done(formats.ReadProtobuf(must(new(plog.ProtoMarshaler).MarshalLogs(otlpRequest(deep))), 1<<20, yield))
	for _, got := range []outcome{got, readFile(t, string(must(new(plog.JSONMarshaler).MarshalLogs(otlpRequest(deep)))), true)} {
		if diff := cmp.Diff(names(want), names(got.records)); diff != "" || len(want) != 3 || got.skipped != 1 || len(got.problems) > 0 {
			t.Error(got.skipped, got.problems, diff)
		}
	}
}

func FuzzProtobuf(f *testing.F) {
	f.Add(must(new(plog.ProtoMarshaler).MarshalLogs(otlpRequest(event("a")))))
	f.Fuzz(func(t *testing.T, request []byte) {
		var got outcome
		yield, _ := got.collect(t, true)
		if summary := formats.ReadProtobuf(request, 1<<20, yield); summary.Found != len(got.records)+len(got.problems) {
			t.Errorf("%+v does not count %+v", summary, got)
		}
	})
}

// BenchmarkPlainLines compares finding the events of a log with only cutting it into records.
func BenchmarkPlainLines(b *testing.B) {
	lines := bytes.Repeat(must(os.ReadFile("../../../../artifacts/sample-audit.jsonl")), 100)
	yield, stream := func(formats.Event) bool { return true }, jsonscan.NewStream(nil)
	for name, read := range map[string]func(io.Reader){
		"post": func(r io.Reader) { formats.ReadJSON(r, 0, yield) },
		"import": func(r io.Reader) {
			formats.File{Content: r, Trusting: true, Yield: yield, Done: func(formats.Summary) {}}.Read()
		},
		"records": func(r io.Reader) {
			stream.Reset(r)
			for _, err := stream.Next(); err == nil; _, err = stream.Next() {
			}
		},
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(lines)))
			b.ReportAllocs()
			for b.Loop() {
				read(bytes.NewReader(lines))
			}
		})
	}
}
