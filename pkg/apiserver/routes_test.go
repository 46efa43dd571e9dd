package apiserver_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"go.opentelemetry.io/collector/pdata/plog"
	"go.opentelemetry.io/collector/pdata/plog/plogotlp"
	statuspb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

const protobufType, jsonType = "application/x-protobuf", "application/json"

func wantStored(t *testing.T, s *servertest.Server, cluster string, want int) {
	t.Helper()
	if list, _ := getJSON[auditsv1.KubernetesAuditList](t, s, audits+"?fieldSelector=cluster%3D"+cluster); len(list.Items) != want {
		t.Errorf("the cluster %s has %d records, want %d", cluster, len(list.Items), want)
	}
}

// otlpBody has the Collector's own library write a log record for each line.
func otlpBody(t *testing.T, contentType, cluster string, lines []byte) []byte {
	logs := plog.NewLogs()
	resource := logs.ResourceLogs().AppendEmpty()
	resource.Resource().Attributes().PutStr("k8s.cluster.name", cluster)
	records := resource.ScopeLogs().AppendEmpty().LogRecords()
	for line := range bytes.Lines(lines) {
		records.AppendEmpty().Body().SetStr(string(line))
	}
	request := plogotlp.NewExportRequestFromLogs(logs)
	body, err := map[string]func() ([]byte, error){protobufType: request.MarshalProto, jsonType: request.MarshalJSON}[contentType]()
	must(t, err)
	return body
}

// firehoseBody is a delivery of CloudWatch's records, with more records of raw data.
func firehoseBody(t *testing.T, cluster string, lines []byte, more ...[]byte) []byte {
	var events, records []map[string]any
	for line := range bytes.Lines(lines) {
		events = append(events, map[string]any{"id": "1", "message": string(line)})
	}
	subscription, err := json.Marshal(map[string]any{"messageType": "DATA_MESSAGE", "logGroup": "/aws/eks/" + cluster + "/cluster", "logEvents": events})
	must(t, err)
	for _, data := range append(more, gzipped(t, subscription)) {
		records = append(records, map[string]any{"data": data})
	}
	body, err := json.Marshal(map[string]any{"requestId": "in-body", "timestamp": 1, "records": records})
	must(t, err)
	return body
}

func pubSubBody(data []byte) []byte {
	return fmt.Appendf(nil, `{"message":{"data":%q,"messageId":"1"},"subscription":"projects/p/subscriptions/s"}`, base64.StdEncoding.EncodeToString(data))
}

func TestRoutes(t *testing.T) {
	t.Parallel()
	tokens := filepath.Join(t.TempDir(), "tokens.csv")
	must(t, os.WriteFile(tokens, []byte("key,collector,proto,json,eks,blue\n"), 0o600))
	issuer := startIssuer(t)
	s := servertest.Start(t, "--ingest-token-file", tokens, "--ingest-pubsub-issuer", issuer.url,
		"--ingest-pubsub-audience", "other", "--ingest-pubsub-audience", "ours", "--ingest-pubsub-account", pushAccount+"=gke")
	t.Run("OTLP", func(t *testing.T) { testOTLP(t, s) })
	t.Run("Firehose", func(t *testing.T) { testFirehose(t, s) })
	t.Run("Pub/Sub", func(t *testing.T) { testPubSub(t, s, issuer) })

	t.Run("the cluster that each event names", func(t *testing.T) {
		event := strings.TrimSpace(string(simpleEvents(0, 1)))
		body := fmt.Appendf(nil, `{"k8s.cluster.name":"blue","log":%s}{"k8s.cluster.name":"green","log":%[1]s}{"k8s.cluster.name":"-","log":%[1]s}%[1]s`, event)
		response := withToken(t, s, "key").Post(t, "-", body)
		for _, want := range []string{`"accepted":1,"rejected":3`, `may not write to the cluster \"green\"`, "invalid cluster name", "names no cluster"} {
			if response.Code != http.StatusOK || !strings.Contains(string(response.Body), want) {
				t.Errorf("%d %s lacks %s", response.Code, response.Body, want)
			}
		}
		wantStored(t, s, "blue", 1)
		wantStored(t, s, "green", 0)
	})

	t.Run("a small post does not wait for large ones", func(t *testing.T) {
		answers := make(chan int, 12)
		for range cap(answers) {
			body, writer := io.Pipe()
			defer writer.Close()
			go func() {
				response, _ := s.Try(t.Context(), http.MethodPost, "/ingest/global", body)
				answers <- response.Code
			}()
		}
		if first, small := <-answers, s.Post(t, "small", simpleEvents(0, 1)); first != http.StatusTooManyRequests || small.Code != http.StatusOK {
			t.Errorf("a large post got %d, and then the small one %d", first, small.Code)
		}
	})
}

func testOTLP(t *testing.T, s *servertest.Server) {
	sender := withToken(t, s, "key")
	for cluster, contentType := range map[string]string{"proto": protobufType, "json": jsonType} {
		s.Ingest(t, cluster, simpleEvents(0, 2))
		lines := append(simpleEvents(0, 3), "started\n"+`{"auditID":"timeless"}`...)
		response := sender.Post(t, "-/v1/logs", gzipped(t, otlpBody(t, contentType, cluster, lines)), "Content-Type", contentType, "Content-Encoding", "gzip")
		answer := plogotlp.NewExportResponse()
		must(t, map[string]func([]byte) error{protobufType: answer.UnmarshalProto, jsonType: answer.UnmarshalJSON}[contentType](response.Body))
		if partial := answer.PartialSuccess(); response.Code != http.StatusOK || response.Header.Get("Content-Type") != contentType ||
			partial.RejectedLogRecords() != 1 || !strings.Contains(partial.ErrorMessage(), "no time") {
			t.Errorf("%s: %d %v %q", cluster, response.Code, response.Header, response.Body)
		}
		wantStored(t, s, cluster, 3)

		body := otlpBody(t, contentType, "", simpleEvents(0, 1))
		if whole := sender.Post(t, cluster+"/v1/logs", body, "Content-Type", contentType); whole.Code != http.StatusOK || len(whole.Body) > len("{}") {
			t.Errorf("%s: a whole success is %d %q", cluster, whole.Code, whole.Body)
		}
		for code, response := range map[int]servertest.Response{
			400: sender.Post(t, cluster+"/v1/logs", body[:len(body)/2], "Content-Type", contentType),
			401: withToken(t, s, "").Post(t, cluster+"/v1/logs", body, "Content-Type", contentType),
			403: sender.Post(t, "global/v1/logs", body, "Content-Type", contentType),
		} {
			var status statuspb.Status
			err := map[string]func([]byte, proto.Message) error{protobufType: proto.Unmarshal, jsonType: protojson.Unmarshal}[contentType](response.Body, &status)
			if response.Code != code || err != nil || status.Message == "" {
				t.Errorf("%s: got %d %q, want %d", cluster, response.Code, response.Body, code)
			}
		}
	}
	large := append(bytes.Repeat([]byte(strings.Repeat(" ", 1<<20)+"\n"), 17), simpleEvents(3, 1)...)
	sender.Post(t, "proto/v1/logs", gzipped(t, otlpBody(t, protobufType, "", large)), "Content-Type", protobufType)
	wantStored(t, s, "proto", 4)
	if got := sender.Post(t, "json/v1/logs", nil, "Content-Type", "text/plain").Code; got != http.StatusUnsupportedMediaType {
		t.Errorf("another content type got %d", got)
	}
}

func testFirehose(t *testing.T, s *servertest.Server) {
	events := simpleEvents(0, 3)
	good := firehoseBody(t, "eks", append(events, "I0102 03:04:05.1 1 a.go:1] x"...), gzipped(t, events)[:40])
	blank := gzipped(t, bytes.Repeat([]byte(" "), 1<<20))
	for _, test := range []struct {
		name, cluster, key, requestID string
		body                          []byte
		code                          int
	}{
		{"a damaged record among good ones", "-", "key", "in-header", gzipped(t, good), 200},
		{"the same again", "eks", "key", "", good, 200},
		{"more than a webhook may send", "eks", "key", "in-header", firehoseBody(t, "eks", events, bytes.Repeat(blank, 257)), 200},
		{"a cut body", "eks", "key", "in-header", good[:len(good)/2], 400},
		{"an unknown key", "eks", "other", "in-header", good, 401},
		{"another cluster", "global", "key", "in-header", good, 403},
		{"events of another cluster", "-", "key", "in-header", firehoseBody(t, "green", events), 403},
	} {
		response := withToken(t, s, "").Post(t, test.cluster+"/firehose", test.body,
			"X-Amz-Firehose-Access-Key", test.key, "X-Amz-Firehose-Request-Id", test.requestID)
		var answer struct {
			RequestID, ErrorMessage string
			Timestamp               int64
		}
		must(t, json.Unmarshal(response.Body, &answer))
		if test.requestID == "" {
			test.requestID = "in-body"
		}
		if response.Code != test.code || answer.RequestID != test.requestID || answer.Timestamp == 0 || (answer.ErrorMessage == "") != (test.code == 200) ||
			response.Header.Get("Content-Length") != strconv.Itoa(len(response.Body)) || response.Header.Get("Content-Type") != jsonType {
			t.Errorf("%s: %d %v %s", test.name, response.Code, response.Header, response.Body)
		}
	}
	wantStored(t, s, "eks", 3)
	wantStored(t, s, "green", 0)
	if got := withToken(t, s, "").Post(t, "eks", events, "X-Amz-Firehose-Access-Key", "key").Code; got != http.StatusUnauthorized {
		t.Errorf("the access key got %d on another route", got)
	}
}

func TestEachSenderUnderstandsTheAnswersOfAnOutage(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	s := installation{node}.serve(t)
	node.Stop()
	for route, test := range map[string]struct {
		body    []byte
		spooled int
	}{
		"v1/logs":  {otlpBody(t, jsonType, "", simpleEvents(0, 1)), 200},
		"firehose": {firehoseBody(t, "global", simpleEvents(1, 1)), 200},
		"pubsub":   {pubSubBody(simpleEvents(2, 1)), 202},
	} {
		for query, want := range map[string]int{"": test.spooled, "?spool=false": 503} {
			if got := s.Post(t, "global/"+route+query, test.body, "Content-Type", jsonType); got.Code != want {
				t.Errorf("%s%s: %d %s", route, query, got.Code, got.Body)
			}
		}
	}
	node.Resume(t)
	eventually(t, "the spool is stored", func() bool {
		return strings.Count(string(s.Get(t, audits).Body), `"auditID"`) == 3
	})
}
