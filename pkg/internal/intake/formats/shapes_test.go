package formats_test

import (
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func cri(tag, text string) string { return "2026-01-02T03:04:05.1Z " + tag + text + "\n" }
func docker(text string) string {
	return `{"log":` + quoted(text) + `,"stream":"stdout","time":"x"}` + "\n"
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
	allText := func(text string) string {
		values, texts := map[string]json.RawMessage{}, map[string]string{"__topic__": "audit"}
		must(0, json.Unmarshal([]byte(text), &values))
		for name, value := range values {
			if texts[name] = string(value); value[0] == '"' {
				texts[name] = must(strconv.Unquote(string(value)))
			}
		}
		return string(must(json.Marshal(texts)))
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

		"bzip2 is not mistaken": each("BZh %s", "\n", same),
		"tar":                   gzipped(tarred("a/a.log.gz", gzipped(a), "a/notes.md", "# Notes\n\n{ see \"x\": y", "a/blob", "\x7fELF\x00\x01", "../b.log", b)),
		"zip":                   zipped("a/", "", "a/a.yaml", asYAML(a), "chart.yaml", "a: {{ .b }: c\n", "inner.tar", tarred("b", b)),
		"aws logs as text":      each("EVENTS\t1\t2\tkube-apiserver-audit-1\t%s\t1772445605123", "\n", same) + "\nSEARCHEDLOGSTREAMS\tx\tTrue\n",
		"aws logs --query":      pretty("[" + each("%s", ",", quoted) + "]"),
		"Insights in a browser": pretty("[" + each(`{"@timestamp":"x","@message":%s}`, ",", same) + "]"),
		"Insights, more fields": `{"results":[` + each(`[{"field":"verb","value":"get"},{"field":"user.username","value":"x"},{"field":"@message","value":%s}]`, ",", quoted) + "]}",
		"Firehose":              `{"requestId":"r","records":[{"data":` + inBase64(gzipped(`{"logEvents":[{"message":`+quoted(a)+`}]}`)) + `},{"data":` + inBase64(b) + "}]}",
		"Pub/Sub":               each(`{"message":{"data":%s,"messageId":"1"},"subscription":"s"}`, "", inBase64),
		"Log Analytics API":     `{"tables":[{"name":"P","rows":[` + each(`[1,%s]`, ",", quoted) + `],"columns":[{"name":"n"},{"name":"log_s"}]}]}`,
		"Defender":              `{"Schema":[{"Name":"x"}],"Results":[` + each(`{"UserAgent":"x","RawEventData":%s}`, ",", same) + "]}",
		"Event Hub over OTLP":   `{"resourceLogs":[{"scopeLogs":[{"logRecords":[{"body":{"bytesValue":` + inBase64(`{"records":[`+each(`{"properties":{"log":%s}}`, ",", quoted)+"]}") + "}}]}]}]}",
		"Alibaba SLS":           "[" + each("%s", ",", allText) + "]",
		"Elasticsearch":         `{"hits":{"hits":[` + each(`{"_source":{"message":%s}}`, ",", quoted) + `],"max_score":1},"aggregations":{}}{"hits":{"hits":[]}}`,
		"Elastic, original":     each(`{"kubernetes":{"audit":{"verb":"get","stage":"ResponseComplete"}},"event.original":%s}`, "\n", quoted),
		"Splunk export":         each(`{"preview":false,"result":{"_raw":%s}}`, "\n", quoted),
		"Loki push":             `{"streams":[{"stream":{},"values":[` + each(`["1",%s,{}]`, ",", quoted) + "]}]}",
		"logcli":                each(`2026-01-02T03:04:05Z {} %s`, "\n", same),
		"Datadog":               each(`{"_id":"1","status":"info","message":"","attributes":%s}`, "\n", same),
		"Fluent Bit, parsed":    each(`{"stream":"stdout","_p":"F","log_processed":%s}`, "\n", same),
		"Fluent Bit for AWS":    each(`{"kubernetes":{},"data":%s}`, "\n", same),
		"Fluent Bit to a file":  each(`kube.audit: [1772445605.1, {"log":%s}]`, "\n", quoted),
		"a logger like klog's":  each(`{"ts":1,"msg":"audit","event":%s}`, "\n", same),
		"a shortened copy":      each(`{"log":"{\"auditID\":\"","json":%s,"events":null}`, "\n", same),
		"CRI":                   cri("stdout P ", a[:50]) + cri("stderr F ", "I0102 03:04:05.1 1 a.go:1] x") + cri("stdout F ", a[50:]) + cri("stdout F ", b),
		"CRI, parsed":           `{"logtag":"P","message":` + quoted(a[:50]) + `}{"logtag":"F","message":` + quoted(a[50:]) + `}{"_p":"F","log":` + quoted(b) + "}",
		"Docker":                docker(a[:50]) + docker(a[50:90]) + docker(a[90:]+"\n") + docker(b),
		"CSV":                   "sep=;\r\nMy export;\r\n;\r\n'@timestamp; '@Message \r\n" + each("1;%s", "\r\n;\r\n", asCell),
		"CSV, one column":       "_raw\r" + each("%s", "\r", asCell),
		"CSV, joined files":     each("time,log_s\n1,%s", "\n", asCell),
		"TSV":                   encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "time\tmessage\n"+each("1\t%s", "\n", same)),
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
	lines := string(must(os.ReadFile("../../../../artifacts/sample-audit.jsonl")))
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

func TestWrappersNameTheirCluster(t *testing.T) {
	a, otlpName := quoted(event("a")), `"attributes":[{"key":"k8s.cluster.name","value":{"stringValue":"blue"}}]`
	const aks = `"/SUBSCRIPTIONS/0/RESOURCEGROUPS/G/PROVIDERS/MICROSOFT.CONTAINERSERVICE/MANAGEDCLUSTERS/BLUE"`
	for name, file := range map[string]string{
		"log group first":   `{"logGroup":"/aws/eks/blue/cluster","logEvents":[{"message":` + a + `}]}`,
		"log group last":    `{"logEvents":[{"message":` + a + `}],"logGroup":"/aws/eks/blue/cluster"}`,
		"Logs Insights":     "@log,@message\n123:/aws/eks/blue/cluster," + asCell(event("a")),
		"Event Hub":         `{"records":[{"resourceId":` + aks + `,"properties":{"log":` + a + `}}]}`,
		"Log Analytics":     `{"_ResourceId":` + strings.ToLower(aks) + "," + event("a")[1:],
		"OTLP resource":     `{"resourceLogs":[{"scopeLogs":[{"logRecords":[{"body":{"stringValue":` + a + `}}]}],"resource":{` + otlpName + `}}]}`,
		"OTLP record":       `{"logRecords":[{` + otlpName + `,"body":{"stringValue":` + a + `}}]}`,
		"the innermost one": `{"k8s.cluster.name":"collector","message":{"resourceId":` + aks + `,"log":` + a + `}}`,
	} {
		got := readFile(t, file+"\n", true)
		if len(got.records) != 1 || got.records[0].Cluster != "blue" {
			t.Errorf("%s: %+v", name, got)
		}
	}
	two := readFile(t, `{"logGroup":"/aws/eks/blue/cluster","logEvents":[{"message":`+a+`}]}{"logEvents":[{"message":`+a+`}]}`, true)
	if len(two.records) != 2 || two.records[1].Cluster != "" {
		t.Errorf("the second list got the cluster of the first: %+v", two)
	}
}
