package formats

import (
	"encoding/base64"
	"errors"
	"iter"
	"math"
	"strconv"

	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	logspb "go.opentelemetry.io/proto/otlp/logs/v1"
	resourcepb "go.opentelemetry.io/proto/otlp/resource/v1"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

const (
	// maxLogRecord leaves room for what a collector adds to the largest event.
	maxLogRecord = jsonscan.MaxEventBytes + 1<<20
	// otlpDepth allows for the three messages that each level of an event's JSON takes.
	otlpDepth = 4 * jsonscan.MaxDepth

	// These are the numbers of the fields that lead from a request to its log records.
	fieldResourceLogs, fieldResource, fieldScopeLogs, fieldLogRecords = 1, 1, 2, 2
)

var (
	errProtobuf          = errors.New("it is not an OTLP ExportLogsServiceRequest in protobuf")
	errLogRecord         = errors.New("not an OTLP log record, or one with text that is not UTF-8")
	errLogRecordTooLarge = errors.New("the OTLP log record is larger than 9 MiB")

	fromProtobuf = proto.UnmarshalOptions{DiscardUnknown: true, RecursionLimit: otlpDepth}
	fromJSON     = protojson.UnmarshalOptions{DiscardUnknown: true, RecursionLimit: otlpDepth}
)

// request reads OTLP in protobuf. It unmarshals one log record at a time: a whole request can take a hundred
// times its size in memory, and one bad record would cost all the others.
func (r *reader) request(data []byte) {
	for resourceLogs := range r.messages(data, fieldResourceLogs) {
		var s scope
		// The Collector writes the resource after its records.
		for message := range r.messages(resourceLogs, fieldResource) {
			if resource := new(resourcepb.Resource); len(message) <= maxLogRecord && fromProtobuf.Unmarshal(message, resource) == nil {
				s.cluster = r.attributesCluster(resource.Attributes).within(s.cluster)
			}
		}
		for scopeLogs := range r.messages(resourceLogs, fieldScopeLogs) {
			for message := range r.messages(scopeLogs, fieldLogRecords) {
				r.line++
				if record := new(logspb.LogRecord); len(message) > maxLogRecord {
					r.reject(errLogRecordTooLarge, s)
				} else if fromProtobuf.Unmarshal(message, record) != nil {
					r.reject(errLogRecord, s)
				} else {
					r.logRecord(record, s)
				}
			}
		}
	}
}

// messages yields the messages in one field of a message. A fault in that ends the reading.
func (r *reader) messages(data []byte, field protowire.Number) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(data) > 0 && !r.stopped {
			number, kind, size := protowire.ConsumeField(data)
			if size < 0 || number == field && kind != protowire.BytesType {
				r.Err, r.stopped = errProtobuf, true
				return
			}
			if number == field {
				_, _, tagSize := protowire.ConsumeTag(data)
				message, _ := protowire.ConsumeBytes(data[tagSize:])
				if !yield(message) {
					return
				}
			}
			data = data[size:]
		}
	}
}

func isLogRecord(_ fields, s scope) bool { return s.list == "logRecords" }

func (r *reader) logRecordJSON(f fields, s scope) {
	record := new(logspb.LogRecord)
	known := fields{{"body", f.get("body")}, {"attributes", f.get("attributes")}}.String()
	// A body that is no AnyValue comes out as nothing.
	if fromJSON.Unmarshal([]byte(known), record) != nil || record.GetBody().GetValue() == nil && hasSign(f.get("body")) {
		r.reject(errLogRecord, s)
		return
	}
	r.logRecord(record, s)
}

// logRecord reads the body or, since a parser may have moved the event there, the attributes.
func (r *reader) logRecord(record *logspb.LogRecord, s scope) {
	s.cluster = r.attributesCluster(record.Attributes).within(s.cluster)
	found, skipped := r.firstOf([]func(){
		func() {
			switch body := record.GetBody().GetValue().(type) {
			case *commonpb.AnyValue_StringValue:
				r.scanText(body.StringValue, s.inner("body"))
			case *commonpb.AnyValue_BytesValue:
				r.payload(body.BytesValue, s.inner("body"))
			default:
				r.open("body", string(appendValue(nil, record.Body)), s)
			}
		},
		func() { r.open("attributes", string(appendPairs(nil, record.Attributes)), s) },
	})
	if !found {
		r.Skipped += max(1, skipped)
	}
}

// resourceCluster reads an OTLP resource in JSON.
func (r *reader) resourceCluster(object string) clusterName {
	var resource resourcepb.Resource
	if object == "" || fromJSON.Unmarshal([]byte(object), &resource) != nil {
		return clusterName{}
	}
	return r.attributesCluster(resource.Attributes)
}

func (r *reader) attributesCluster(attributes []*commonpb.KeyValue) (name clusterName) {
	const longest = 512
	var f fields
	for _, attribute := range attributes {
		text := attribute.Value.GetStringValue()
		if attribute.Key == r.clusterField {
			name.chosen = text
		}
		if attribute.Key == "k8s.cluster.name" {
			name.platform = text
		} else if text != "" && len(text) < longest {
			f = append(f, field{attribute.Key, quote(text)})
		}
	}
	name.label, _ = labelledCluster(f, "", 0)
	return name
}

// appendValue appends a value as the JSON that it was parsed from.
func appendValue(out []byte, value *commonpb.AnyValue) []byte {
	switch v := value.GetValue().(type) {
	case *commonpb.AnyValue_StringValue:
		return jsonscan.AppendString(out, v.StringValue)
	case *commonpb.AnyValue_BytesValue:
		return jsonscan.AppendString(out, base64.StdEncoding.EncodeToString(v.BytesValue))
	case *commonpb.AnyValue_BoolValue:
		return strconv.AppendBool(out, v.BoolValue)
	case *commonpb.AnyValue_IntValue:
		return strconv.AppendInt(out, v.IntValue, 10)
	case *commonpb.AnyValue_DoubleValue:
		if !math.IsInf(v.DoubleValue, 0) && !math.IsNaN(v.DoubleValue) {
			return strconv.AppendFloat(out, v.DoubleValue, 'f', -1, 64)
		}
	case *commonpb.AnyValue_KvlistValue:
		return appendPairs(out, v.KvlistValue.GetValues())
	case *commonpb.AnyValue_ArrayValue:
		out = append(out, '[')
		for i, element := range v.ArrayValue.GetValues() {
			if i > 0 {
				out = append(out, ',')
			}
			out = appendValue(out, element)
		}
		return append(out, ']')
	}
	return append(out, "null"...)
}

func appendPairs(out []byte, pairs []*commonpb.KeyValue) []byte {
	out = append(out, '{')
	for i, pair := range pairs {
		if i > 0 {
			out = append(out, ',')
		}
		out = appendValue(append(jsonscan.AppendString(out, pair.Key), ':'), pair.Value)
	}
	return append(out, '}')
}
