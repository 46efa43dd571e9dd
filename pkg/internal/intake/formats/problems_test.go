package formats_test

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/zstd"

	"kubeaudits.io/kube-audits/pkg/internal/intake/formats"
)

func TestProblems(t *testing.T) {
	a, b := event("a"), event("b")
	long := gzipped(strings.Repeat(a+"\n", 2) + strings.Repeat(" ", 1<<20))
	changed := func(old, spelling string) string { return strings.Replace(a, old, spelling, 1) }
	for _, test := range []struct {
		name, file string
		events     int
		want       string
	}{
		{"empty", "", 0, ""},
		{"empty array", " [ ]\n", 0, ""},
		{"cut line", a + "\n" + a[:99] + "\n" + b, 2, "2: invalid JSON: the record is cut short"},
		{"cut first line", a[99:] + "\n" + b, 1, "1: not a JSON object"},
		{"cut by AKS", `{"records":[{"properties":{"log":` + quoted(a[:99]) + `}},` + "\n" + b + "]}", 1, "1: in the field log: invalid JSON: the record is cut short"},
		{"cut gzip", long[:len(long)-20], 2, "the compressed data is cut short"},
		{"broken YAML entry", "-\n  " + a + "\n- a: 'CANARY\n- " + b, 2, "3: invalid YAML: found unexpected end of stream"},
		{"YAML without separator", asYAML(a) + asYAML(b), 0, "1: invalid YAML: a key is repeated"},
		{"AdmissionReview", `{"kind":"AdmissionReview","request":{}}`, 0, "1: this is an AdmissionReview"},
		{"other JSON", `{"data":{"log":` + quoted(a) + `}}`, 0, "1: not an audit event"},
		{"legacy", `2017-03-21T03:57:09.1Z AUDIT: id="c939" ip="127.0.0.1" method="GET"`, 0, "0: this is the legacy text format"},
		{"CSV without a header", "1," + asCell(a), 0, "0: this is CSV without a header"},
		{"CSV with a cut cell", "time,log\n1," + asCell(a[:99]) + "\n2," + asCell(b), 1, "2: in the field log: invalid JSON"},
		{"CSV with a stray quote", "time,log\n1," + asCell(a) + "x\n2," + asCell(b), 1, "2: invalid CSV"},
		{"CSV with an open quote", "time,log\n1,\"" + strings.Repeat("x\n", 9<<20), 0, "0: a row of the CSV file is longer"},
		{"our own CSV", "time,user,verb,resource,auditID\n2026-01-02T03:04:05Z,CANARY,get,pods,a\n", 0, "2: this is a table that kube-audits wrote"},
		{"cut by CRI", cri("stdout F ", b) + cri("stdout P ", a[:99]), 1, "2: invalid JSON"},
		{"cut before Docker's next line", docker(a[:99]) + docker(b), 1, "1: in the field log: invalid JSON"},
		{"a quoted line", quoted(a) + "\n" + b, 1, "1: not a JSON object"},
		{"a cell without a value", `{"results":[[{"field":"auditID","value":"a"},{"field":"annotations.a"}]]}`, 0, "1: the event has no time"},
		{"no base64", `{"message":{"data":"CANARY!"}}`, 0, "1: in the field data: it is not base64"},
		{"endless wrappers", strings.Repeat(`{"log":`, 20) + a + strings.Repeat("}", 20), 0, "more than 8 wrappers"},
		{"a user of other fields", changed(`"username":"zoë"`, `"name":"CANARY"`), 0, "1: the field user is not understood: it has no username"},
		{"a user elsewhere", changed(`"user":{"username":"zoë"}`, `"userName":"CANARY"`), 0, "1: the field user is not understood"},
		{"an object as text", changed(`{"resource":"pods","apiGroup":"g","uid":"1"}`, `"CANARY"`), 0, "1: the field objectRef is not understood"},
		{"a result elsewhere", changed(`"verb"`, `"status_code":403,"verb"`), 0, "1: the field responseStatus is missing"},
		{"a result in words", changed(`"verb"`, `"responseStatus":{"code":"CANARY"},"verb"`), 0, "1: the field responseStatus has the wrong type"},
		{"a principal of other fields", strings.Replace(gkeEntry, "principalEmail", "who", 1), 0, "1: the field authenticationInfo"},
		{"a gRPC code in words", strings.Replace(gkeEntry, "code: 7", "code: CANARY", 1), 0, "1: the field status"},
		{"xz", "\xfd7zXZ\x00\x00", 0, "0: this is compressed with xz"},
		{"workbook", zipped("xl/workbook.xml", ""), 0, "0: this is a spreadsheet"},
		{"damage in an archive", tarred("a.log:", a[:99]+"\n", "b.log", b), 1, "a.log:1: invalid JSON"},
		{"cut tar", tarred("a.log", a, "b.log", b)[:1100], 1, "0: broken tar archive"},
		{"cut zip", zipped("a.log", a)[:200], 0, "0: broken zip archive"},
		{"endless archives", zipped("a", zipped("b", zipped("c", zipped("d", a)))), 0, "a/b/c0: more than 3 archives"},
	} {
		records, problems := read(t, test.file)
		got := strings.Join(problems, "\n")
		if len(records) != test.events || len(problems) != min(1, len(test.want)) || !strings.Contains(got, test.want) || strings.Contains(got, "CANARY") {
			t.Errorf("%s: %d events and %q, want %d and %q", test.name, len(records), got, test.events, test.want)
		}
	}
}

func TestWhatIsPlainlyNoEventIsSkipped(t *testing.T) {
	a, forged := event("a"), event("forged")
	const klog = "E0102 03:04:05.000006       1 status.go:71] "
	for _, test := range []struct {
		name, file string
		skipped    int
	}{
		{"a title", "Export: all\n" + a, 1},
		{"klog", klog + "bad value " + forged + "\n" + a + "\nTrace[1]: " + forged, 2},
		{"klog over lines", klog + "\"x\" err=<\n\t" + forged + "\n >\n" + a, 2},
		{"klog in a wrapper", `{"message":` + quoted(klog+forged) + "}" + a, 1},
		{"klog over lines in a wrapper", `{"message":` + quoted(klog+"bad value\n"+forged) + "}" + a, 1},
		{"klog behind journald", "Jan 02 03:04:05 host k3s[1]: " + klog + forged + "\n" + a, 1},
		{"klog as JSON", `{"ts":1.5,"msg":"HTTP","verb":"GET","auditID":"x"}` + a, 1},
		{"logfmt", `time="x" level=info msg="Get \"https://a\": refused"` + "\n" + a, 1},
		{"another Google service", `{"protoPayload":{"serviceName":"compute.googleapis.com"}}` + a, 1},
		{"other records in a wrapped list", `{"body":` + quoted(`{"records":[{"a":1},{"a":2},{"a":3}]}`) + "}" + a, 3},
		{"a core Event", `{"kind":"Event","apiVersion":"v1","metadata":{},"message":` + quoted(forged) + "}" + a, 1},
		{"a ConfigMap", `{"apiVersion":"v1","data":{"log":` + quoted(forged) + `},"kind":"ConfigMap","metadata":{}}` + a, 1},
		{"a split at a forged event", cri("stdout P ", a[:len(a)-1]+`,"x":`) + cri("stdout P ", forged) + cri("stdout F ", "}"), 0},
		{"an event's own message", a[:len(a)-1] + `,"message":` + quoted(forged) + `,"_raw":` + quoted(forged) + "}", 0},
		{"an S3 export's marker", zipped("aws-logs-write-test", "Permission Check Successful", "000000.gz", gzipped(a)), 1},
	} {
		got := readFile(t, test.file, false)
		if len(got.records) != 1 || got.records[0].AuditID != "a" || got.skipped != test.skipped || len(got.problems) > 0 {
			t.Errorf("%s: %d records, %d skipped, and %q", test.name, len(got.records), got.skipped, got.problems)
		}
	}
}

func TestAZipFileIsReadInPlace(t *testing.T) {
	archive := zipped("a.log", event("a"))
	var got outcome
	yield, done := got.collect(t, false)
	formats.File{
		Content: io.MultiReader(strings.NewReader(archive[:100]), iotest.ErrReader(errors.New("it was read as a stream"))),
		At:      strings.NewReader(archive), Size: int64(len(archive)), Yield: yield, Done: done,
	}.Read()
	if len(got.records) != 1 || len(got.problems) > 0 {
		t.Errorf("%+v", got)
	}
}

func TestAnArchiveThatUnpacksWithoutEndIsRefused(t *testing.T) {
	hole := string(must(zstd.NewWriter(nil)).EncodeAll(make([]byte, 16<<20), nil))
	got := readFile(t, gzipped(tarred("a.log", event("a"), "hole", strings.Repeat(hole, 100), "b.log", event("b"))), false)
	if len(got.records) != 1 || len(got.problems) != 1 || !strings.Contains(got.problems[0], "the archive unpacks to more than") {
		t.Errorf("%d records and %q", len(got.records), got.problems)
	}
}
