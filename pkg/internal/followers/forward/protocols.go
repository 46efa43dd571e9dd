package forward

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strings"

	collectorpb "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	logspb "go.opentelemetry.io/proto/otlp/logs/v1"
	resourcepb "go.opentelemetry.io/proto/otlp/resource/v1"
	"golang.org/x/net/http/httpguts"
	"google.golang.org/protobuf/proto"
	"k8s.io/client-go/rest"

	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
	"kubeaudits.io/kube-audits/pkg/internal/followers/post"
	"kubeaudits.io/kube-audits/pkg/internal/intake/verbatim"
	"kubeaudits.io/kube-audits/pkg/record"
)

// protocol is how a sink is spoken to.
type protocol interface {
	encode([]*record.Record) ([]byte, error)
	// rejected reads from a successful answer how many records the sink did not take, and why.
	rejected(answer []byte) (int, string)
}

// webhook is the protocol of kube-apiserver's audit webhook.
type webhook struct{}

func (e entry) webhookClient() (*post.Client, error) {
	config, err := post.Load(e.Kubeconfig)
	if err != nil {
		return nil, fmt.Errorf("kubeconfig: %w", err)
	}
	return post.New(config, "application/json")
}

func (webhook) encode(records []*record.Record) ([]byte, error) {
	body := []byte(`{"kind":"EventList","apiVersion":"audit.k8s.io/v1","metadata":{},"items":[`)
	for _, r := range records {
		body = append(verbatim.Append(body, r), ',')
	}
	return append(body[:len(body)-1], "]}"...), nil
}

func (webhook) rejected(answer []byte) (int, string) {
	var r receipt.Receipt
	if json.Unmarshal(answer, &r) != nil || len(r.Problems) == 0 { // Only kube-audits answers so.
		return 0, ""
	}
	return r.Rejected, r.Problems[0].Reason
}

// otlp is OTLP over HTTP, in protobuf.
type otlp struct{}

func (e entry) otlpClient() (*post.Client, error) {
	const logsPath = "/v1/logs"
	target, err := url.Parse(e.OTLP)
	if err != nil || target.Scheme != "http" && target.Scheme != "https" || target.Host == "" || target.User != nil {
		return nil, fmt.Errorf("otlp must be a URL without a user, such as https://collector:4318")
	}
	client, err := post.New(&rest.Config{
		Host: target.Scheme + "://" + target.Host, BearerTokenFile: e.TokenFile,
		TLSClientConfig: rest.TLSClientConfig{CAFile: e.CAFile, CertFile: e.CertFile, KeyFile: e.KeyFile},
	}, "application/x-protobuf")
	if err != nil {
		return nil, err
	}
	target.Path = strings.TrimSuffix(strings.TrimSuffix(target.Path, "/"), logsPath) + logsPath
	client.URL = target
	for name, value := range e.Headers {
		if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, fmt.Errorf("the header %.100q cannot be sent", name)
		}
		client.Header.Set(name, value)
	}
	return client, nil
}

func (otlp) encode(records []*record.Record) ([]byte, error) {
	text := func(value string) *commonpb.AnyValue {
		return &commonpb.AnyValue{Value: &commonpb.AnyValue_StringValue{StringValue: value}}
	}
	var request collectorpb.ExportLogsServiceRequest
	clusters := map[string]*logspb.ScopeLogs{}
	var line []byte
	for _, r := range records {
		logs := clusters[r.Cluster]
		if logs == nil {
			logs = &logspb.ScopeLogs{Scope: &commonpb.InstrumentationScope{Name: "kube-audits"}}
			clusters[r.Cluster] = logs
			request.ResourceLogs = append(request.ResourceLogs, &logspb.ResourceLogs{
				Resource:  &resourcepb.Resource{Attributes: []*commonpb.KeyValue{{Key: "k8s.cluster.name", Value: text(r.Cluster)}}},
				ScopeLogs: []*logspb.ScopeLogs{logs},
			})
		}
		line = verbatim.Append(line[:0], r)
		logs.LogRecords = append(logs.LogRecords, &logspb.LogRecord{
			TimeUnixNano: uint64(r.Received().UnixNano()), ObservedTimeUnixNano: uint64(r.Arrival), Body: text(string(line)),
			Attributes: []*commonpb.KeyValue{{Key: "log.record.uid", Value: text(r.Name())}},
		})
	}
	return proto.Marshal(&request)
}

func (otlp) rejected(answer []byte) (int, string) {
	var response collectorpb.ExportLogsServiceResponse
	if proto.Unmarshal(answer, &response) != nil {
		return 0, ""
	}
	return int(response.GetPartialSuccess().GetRejectedLogRecords()), response.GetPartialSuccess().GetErrorMessage()
}
