package apiserver_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"k8s.io/client-go/rest"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
)

func gzipped(t *testing.T, parts ...[]byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	for _, part := range parts {
		_, err := w.Write(part)
		must(t, err)
	}
	must(t, w.Close())
	return out.Bytes()
}

func eventList(lines []byte) []byte {
	return []byte(`{"kind":"EventList","apiVersion":"audit.k8s.io/v1","metadata":{},"items":[` + strings.ReplaceAll(strings.TrimSpace(string(lines)), "\n", ",") + `]}`)
}

// withToken returns a client of the same server with other credentials, or none.
func withToken(t *testing.T, s *servertest.Server, token string) *servertest.Client {
	config := rest.AnonymousClientConfig(s.Config)
	config.BearerToken = token
	client, err := rest.HTTPClientFor(config)
	must(t, err)
	return &servertest.Client{Config: config, HTTP: client}
}

func TestEveryFormOfABatchGivesTheSameRecords(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	log := servertest.SampleLog(t)
	compressor, err := zstd.NewWriter(nil)
	must(t, err)
	for _, body := range [][]byte{log, eventList(log), gzipped(t, eventList(log)), compressor.EncodeAll(log, nil), nil, eventList(nil)} {
		s.Ingest(t, "global", body)
		if got := total(t, s); got != 74 {
			t.Fatalf("there are %d records", got)
		}
	}
}

func TestOneBadEventNeverCostsItsBatch(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, "--retention", "30d")
	now := time.Now()
	response := s.Post(t, "global", []byte(simpleEvent(0, now, "")+
		`{"auditID":"cut","verb":"ge`+"\n"+
		`{"auditID":"timeless","verb":"get"}`+"\n"+
		simpleEvent(1, now.AddDate(0, 0, -31), "")+
		simpleEvent(2, now, `,"requestObject":{"blob":"`+strings.Repeat("x", 9<<20)+`"}`)+
		simpleEvent(3, now, `,"requestObject":`+strings.Repeat("[", 50_000)+strings.Repeat("]", 50_000))))
	var got receipt.Receipt
	must(t, json.Unmarshal(response.Body, &got))
	if response.Code != http.StatusOK || got.Accepted != 3 || got.Rejected != 3 {
		t.Fatalf("%d %s", response.Code, response.Body)
	}
	for i, says := range []string{"", "time", "retention"} {
		if problem := got.Problems[i]; problem.Line != i+2 || !strings.Contains(strings.ToLower(problem.Reason), says) {
			t.Errorf("problem %d is %+v", i, problem)
		}
	}
	for _, item := range everything(t, s) {
		if dropped := item.Event.Annotations[auditsv1.AnnotationBodiesDropped] != ""; dropped != (item.AuditID != "0") || item.RequestObject != nil {
			t.Errorf("record %s has the annotations %v", item.AuditID, item.Event.Annotations)
		}
	}
}

func TestWhatCannotBeAcknowledgedIsRefused(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	list := eventList(simpleEvents(0, 100))
	zipped := gzipped(t, simpleEvents(0, 100))
	blank := gzipped(t, bytes.Repeat([]byte("\n"), 1<<20))
	for name, test := range map[string]struct {
		cluster, encoding string
		body              []byte
		code              int
	}{
		"no JSON":          {"global", "", []byte("2017-03-21T03:57:09Z AUDIT: id=1\n"), 400},
		"a cut list":       {"global", "", list[:len(list)/2], 400},
		"cut gzip":         {"global", "gzip", zipped[:len(zipped)-10], 400},
		"unknown encoding": {"global", "br", list, 415},
		"too large":        {"global", "gzip", bytes.Repeat(blank, 257), 413},
		"no cluster":       {"", "", list, 400},
		"a bad cluster":    {"a/b", "", list, 400},
	} {
		if status := statusOf(t, s.Post(t, test.cluster, test.body, "Content-Encoding", test.encoding)); int(status.Code) != test.code {
			t.Errorf("%s: %d %s", name, status.Code, status.Message)
		}
	}
}

func TestOverloadGets429(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	// Bodies that are never finished take all the places.
	var unfinished []*io.PipeWriter
	answers := make(chan servertest.Response, 64)
	for range cap(answers) {
		body, writer := io.Pipe()
		unfinished = append(unfinished, writer)
		go func() {
			response, _ := s.Try(t.Context(), http.MethodPost, "/ingest/global", body)
			answers <- response
		}()
	}
	if first := <-answers; first.Code != http.StatusTooManyRequests || first.Header.Get("Retry-After") == "" {
		t.Errorf("the first answer is %d %v %s", first.Code, first.Header, first.Body)
	}
	for _, writer := range unfinished {
		writer.Close()
	}
	eventually(t, "posts are taken again", func() bool { return s.Post(t, "global", simpleEvents(0, 1)).Code == http.StatusOK })
}

func TestSendersAreTiedToClustersAndCannotRead(t *testing.T) {
	t.Parallel()
	tokens := filepath.Join(t.TempDir(), "tokens.csv")
	must(t, os.WriteFile(tokens, []byte("# senders\r\nold, east-webhook ,east,west\r\n"), 0o600))
	s := servertest.Start(t, "--ingest-token-file", tokens)
	post := func(token, cluster string) int {
		return withToken(t, s, token).Post(t, cluster, simpleEvents(0, 1)).Code
	}
	for _, test := range []struct {
		token, cluster string
		code           int
	}{{"old", "east", 200}, {"old", "west", 200}, {"old", "global", 403}, {"new", "east", 401}, {"", "east", 401}} {
		if got := post(test.token, test.cluster); got != test.code {
			t.Errorf("%+v got %d", test, got)
		}
	}
	for _, token := range []string{"old", ""} {
		for _, path := range []string{audits, everyPage + "&size=1&pageno=1", "/metrics", "/apis", "/healthz"} {
			if got := withToken(t, s, token).Get(t, path, "X-Remote-User", "admin", "X-Remote-Group", "system:masters").Code; got != http.StatusUnauthorized {
				t.Errorf("the token %q got %d for %s", token, got, path)
			}
		}
	}
	if info, err := os.Stat(s.Kubeconfig); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the kubeconfig is %v, %v", info, err)
	}

	must(t, os.WriteFile(tokens, []byte("new,any,*\n"), 0o600))
	eventually(t, "the new token works", func() bool { return post("new", "global") == http.StatusOK })
	if got := post("old", "east"); got != http.StatusUnauthorized {
		t.Errorf("the revoked token got %d", got)
	}

	must(t, os.WriteFile(tokens+".new", []byte("new any\n"), 0o600))
	must(t, os.Rename(tokens+".new", tokens))
	eventually(t, "the metric of a bad file", func() bool {
		return strings.Contains(string(s.Get(t, "/metrics").Body), `kube_audits_config_file_valid{flag="ingest-token-file"} 0`)
	})
	if got := post("new", "global"); got != http.StatusOK {
		t.Errorf("after a bad edit the token got %d", got)
	}
}

func TestYearsOfHistoryInOnePost(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	var lines strings.Builder
	for n := range 130 {
		lines.WriteString(simpleEvent(n, baseTime.AddDate(0, 0, -10*n), ""))
	}
	s.Ingest(t, "global", []byte(lines.String()))
	if listed, counted := len(everything(t, s)), total(t, s); listed != 130 || counted != 130 {
		t.Errorf("%d are listed and %d counted", listed, counted)
	}
}
