package logfile_test

import (
	"fmt"
	"strings"
	"testing"

	"kubeaudits.io/kube-audits/pkg/logfile"
	"kubeaudits.io/kube-audits/pkg/record"
)

// read decodes the events of a file as the receiver would. A problem starts with its line, or 0 for the file's own.
func read(t testing.TB, file string) (records []record.Record, problems []string) {
	t.Helper()
	decoder, err := record.NewDecoder(record.Redaction{})
	if err != nil {
		t.Fatal(err)
	}
	err = logfile.Read(strings.NewReader(file), func(e logfile.Event) bool {
		var r record.Record
		if e.Err == nil {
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

// The formats are tested in pkg/internal/intake/formats.
func TestRead(t *testing.T) {
	const fields = `"auditID":"a","user":{},"requestReceivedTimestamp":"2026-01-02T03:04:05Z"}`
	for _, test := range []struct{ name, file, want string }{
		{"nothing", "", ""},
		{"an export names its cluster", `{"kind":"KubernetesAudit","cluster":"prod",` + fields, "a in prod;"},
		{"a wrapper does not", `{"logGroup":"/aws/eks/prod/cluster","message":{` + fields + "}", "a in ;"},
		{"text and damage", "started\n{" + fields + "\n{" + fields[:20], "a in ;3: invalid JSON: the record is cut short"},
		{"only text", "started\n", "0: unknown format: expected audit events in JSON, YAML or CSV"},
	} {
		records, problems := read(t, test.file)
		var got string
		for _, r := range records {
			got += r.AuditID + " in " + r.Cluster + ";"
		}
		if got += strings.Join(problems, ";"); got != test.want {
			t.Errorf("%s: got %q, want %q", test.name, got, test.want)
		}
	}
}
