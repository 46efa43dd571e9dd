package formats

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// listKeys are the fields whose arrays hold records, or more lists. Each is read as a stream.
var listKeys = []string{
	"items", "Items", // Kubernetes, the paged API
	"records",             // Azure, Firehose
	"logEvents", "events", // CloudWatch
	"results", "Results", // Logs Insights, Splunk, Defender
	"tables", "rows", // Log Analytics
	"entries",                                 // Cloud Logging
	"resourceLogs", "scopeLogs", "logRecords", // OTLP
	"hits.hits",                        // Elasticsearch
	"data.result", "streams", "values", // Loki
	"messages", "details.messages", // Graylog, Yandex Cloud
	"logs", // New Relic
	"data", // the search APIs of Datadog and Alibaba SLS
}

// rowFormats turn the arrays in a list into records, by the list's key.
var rowFormats = map[string]func(row string, columns []string) fields{
	"results": insightsRow,
	"rows":    tableRow,
	"values":  lokiRow,
}

// wrapperFields are where collectors and log stores put the event, as an object or as text. Other
// fields are not searched: anyone can write something that looks like an event into a ConfigMap.
var wrapperFields = []string{
	"log", "message", "json", "body", "line", "structured", "event", "original", "_msg", "stringValue", // collectors
	"log_processed", "log_parsed", "parsed", // the usual values of Fluent Bit's Merge_Log_Key
	"@message",                                          // Logs Insights
	"properties", "log_s", "LogMessage", "RawEventData", // Azure
	"jsonPayload", "textPayload", // Cloud Logging
	"_source",        // Elasticsearch
	"_raw", "result", // Splunk
	"attributes",                    // Datadog
	"content",                       // Alibaba SLS
	"full_message", "short_message", // GELF
	"raw_data", // OCSF
}

// format is one shape of record.
type format struct {
	is   func(fields, scope) bool
	read func(*reader, fields, scope)
}

// recordFormats are tried in order. A record that is none of them may be a wrapper. It is filled in init,
// since its functions read records in turn.
var recordFormats []format

func init() {
	recordFormats = []format{
		{isLogRecord, (*reader).logRecordJSON},
		{isRancher, refuse("this is Rancher's API log, not a Kubernetes audit log")},
		{isKind("AdmissionReview"), refuse("this is an AdmissionReview, which is meant for an admission webhook, not an audit event")},
		{isComponentLog, skip},
		{isOurTable, refuse("this is a table that kube-audits wrote, which leaves out too much: export JSON instead")},
		{isEvent, (*reader).event},
		{isObject, skip},
		{isCloudAuditLog, (*reader).cloudAuditLog},
		{isElasticAgent, (*reader).elasticAgent},
		{isContainerLine, (*reader).containerLine},
		{isFirehoseRecord, func(r *reader, f fields, s scope) { r.encoded(f.text("data"), s) }},
		{isPubSubMessage, func(r *reader, f fields, s scope) { r.encoded(f.under("message").text("data"), s) }},
		{isWatchEvent, func(r *reader, f fields, s scope) { r.open("object", f.get("object"), s) }},
		{isMergedUnderData, func(r *reader, f fields, s scope) { r.open("data", f.get("data"), s) }},
		{isSubscriptionTest, func(*reader, fields, scope) {}},
	}
}

func (r *reader) record(f fields, s scope) {
	if s.depth > maxDepth {
		r.reject(errTooDeep, s)
		return
	}
	s.cluster = r.clusterOf(f).within(s.cluster)
	if r.chosenField(f, s) {
		return
	}
	for _, format := range recordFormats {
		if format.is(f, s) {
			format.read(r, f, s)
			return
		}
	}
	r.wrapper(f, s)
}

func refuse(reason string) func(*reader, fields, scope) {
	err := errors.New(reason)
	return func(r *reader, _ fields, s scope) { r.emit(Event{Err: err}, s) }
}

func skip(r *reader, _ fields, _ scope) { r.Skipped++ }

func isKind(kind string) func(fields, scope) bool {
	return func(f fields, _ scope) bool { return f.text("kind") == kind }
}

func isRancher(f fields, _ scope) bool {
	return f.has("auditID") && !f.has("verb") && f.has("method") && (f.has("requestTimestamp") || f.has("remoteAddr"))
}

// isComponentLog is true of --logging-format=json, whose lines about a request carry its verb and audit ID.
func isComponentLog(f fields, s scope) bool {
	return f.has("ts") && f.has("msg") && !f.has("stage") && (f.has("v") || isEvent(f, s))
}

// isObject is true of Kubernetes objects. A core Event has a message that anyone can write.
func isObject(f fields, _ scope) bool {
	return f.has("involvedObject") || f.has("metadata") && f.has("kind") && !strings.HasSuffix(f.text("kind"), "List")
}

// isWatchEvent is true of kubectl get --watch --output-watch-events.
func isWatchEvent(f fields, _ scope) bool { return f.text("type") == "ADDED" && f.has("object") }

// isMergedUnderData is true of the Fluent Bit chart for AWS, whose Merge_Log_Key is data.
func isMergedUnderData(f fields, s scope) bool {
	return (f.has("kubernetes") || f.has("stream")) && isEvent(f.under("data"), s)
}

func isSubscriptionTest(f fields, s scope) bool {
	return s.list == "logEvents" && strings.HasPrefix(f.text("message"), "CWL CONTROL MESSAGE")
}

func isElasticAgent(f fields, s scope) bool { return isEvent(f.under("kubernetes").under("audit"), s) }

// insightsRow reads [{"field": NAME, "value": TEXT}, ...].
func insightsRow(row string, _ []string) (f fields) {
	for cell := range jsonscan.Elements(row) {
		f = append(f, field{jsonscan.Text(jsonscan.Get(cell, "field")), cmp.Or(jsonscan.Get(cell, "value"), "null")})
	}
	return f
}

func tableRow(row string, columns []string) (f fields) {
	for cell := range jsonscan.Elements(row) {
		name := ""
		if len(f) < len(columns) {
			name = columns[len(f)]
		}
		f = append(f, field{name, cell})
	}
	return f
}

// lokiRow reads [TIME, LINE, METADATA].
func lokiRow(row string, _ []string) fields { return tableRow(row, []string{"timestamp", "line"}) }

// envelope is what the objects around a list say about its records.
type envelope struct {
	key, requestID string
	cluster        clusterName
	columns        []string
}

func (r *reader) enterList(outer any, key string, around func() string) any {
	e := &envelope{key: key}
	if outer, ok := outer.(*envelope); ok {
		e.cluster = outer.cluster
	}
	if !slices.Contains([]string{"records", "logEvents", "scopeLogs", "rows", "values", "logs"}, key) && r.clusterField == "" {
		return e
	}
	f := fieldsOf(around())
	e.cluster, e.requestID = r.clusterOf(f).within(r.resourceCluster(f.get("resource"))).within(e.cluster), f.text("requestId")
	for column := range jsonscan.Elements(cmp.Or(f.get("columns"), f.get("fields"))) {
		e.columns = append(e.columns, cmp.Or(jsonscan.Text(column), fieldsOf(column).text("name")))
	}
	return e
}

// within returns the scope of a record in a list.
func (r *reader) within(s scope, context any) scope {
	s.list, s.columns = "", nil
	if e, ok := context.(*envelope); ok {
		s.list, s.columns, s.cluster = e.key, e.columns, e.cluster.within(s.cluster)
		r.RequestID = cmp.Or(r.RequestID, e.requestID)
	}
	return s
}
