package formats_test

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"
	"golang.org/x/text/encoding"
	"sigs.k8s.io/yaml"

	"kubeaudits.io/kube-audits/pkg/internal/intake/formats"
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

func inBase64(text string) string { return quoted(base64.StdEncoding.EncodeToString([]byte(text))) }
func asCell(text string) string   { return `"` + strings.ReplaceAll(text, `"`, `""`) + `"` }

// tarred and zipped take pairs of name and content.
func tarred(files ...string) string {
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for i := 0; i < len(files); i += 2 {
		must(0, w.WriteHeader(&tar.Header{Name: files[i], Size: int64(len(files[i+1]))}))
		must(w.Write([]byte(files[i+1])))
	}
	must(0, w.Close())
	return out.String()
}

func zipped(files ...string) string {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for i := 0; i < len(files); i += 2 {
		must(must(w.Create(files[i])).Write([]byte(files[i+1])))
	}
	must(0, w.Close())
	return out.String()
}

// outcome is what the receiver would make of an input. A problem starts with its line, or 0 for the file's own.
type outcome struct {
	records  []record.Record
	problems []string
	skipped  int
}

var decoder = must(record.NewDecoder(record.Redaction{}))

// collect returns the callbacks of a reader, which fill the outcome. Only an export keeps its cluster, unless named is set.
func (o *outcome) collect(t testing.TB, named bool) (func(formats.Event) bool, func(formats.Summary)) {
	return func(e formats.Event) bool {
			var r record.Record
			if !named && !e.Exported {
				e.Cluster = ""
			}
			if e.Err == nil {
				if bytes.ContainsAny(e.Data, "\r\n") || !bytes.HasPrefix(e.Data, []byte("{")) || !json.Valid(e.Data) && len(e.Data) < 10000 {
					t.Errorf("not one line of JSON: %q", e.Data)
				}
				e.Err = decoder.Decode(e.Cluster, e.Data, &r)
			}
			if e.Err != nil {
				o.problems = append(o.problems, fmt.Sprintf("%s%d: %v", e.Member, e.Line, e.Err))
			} else {
				r.Repair = record.Repair{} // It is not stored.
				o.records = append(o.records, r)
			}
			return true
		}, func(s formats.Summary) {
			if o.skipped += s.Skipped; s.Err != nil {
				o.problems = append(o.problems, s.Member+"0: "+s.Err.Error())
			}
		}
}

func readFile(t testing.TB, file string, named bool) (o outcome) {
	yield, done := o.collect(t, named)
	formats.File{Content: strings.NewReader(file), Yield: yield, Done: done}.Read()
	return o
}

func read(t testing.TB, file string) ([]record.Record, []string) {
	o := readFile(t, file, false)
	return o.records, o.problems
}

func names(records []record.Record) (list []string) {
	for _, r := range records {
		list = append(list, r.Name()+string(r.Additional))
	}
	return list
}
