package importer_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"k8s.io/client-go/rest"

	"kubeaudits.io/kube-audits/pkg/importer"
)

func event(id string) string {
	return `{"level":"Metadata","auditID":"` + id + `","verb":"get","requestReceivedTimestamp":"2026-01-02T03:04:05Z"}` + "\n"
}

// scripted starts a server that gives these answers in turn and then repeats the last, as a proxy in
// front of the receiver might. 0 drops the connection.
func scripted(t *testing.T, body string, codes ...int) (*rest.Config, *atomic.Int32) {
	var calls atomic.Int32
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if got, want := r.URL.String(), "/proxy/ingest/edge?spool=false"; got != want {
			t.Errorf("posted to %s, want %s", got, want)
		}
		code := codes[min(int(calls.Add(1)), len(codes))-1]
		if code == 0 {
			panic(http.ErrAbortHandler)
		}
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(code)
		fmt.Fprint(w, body)
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	return &rest.Config{Host: server.URL + "/proxy/ingest/edge", TLSClientConfig: rest.TLSClientConfig{Insecure: true}}, &calls
}

func TestFailures(t *testing.T) {
	for _, test := range []struct {
		name, body string
		codes      []int
		retryFor   time.Duration
		untrusted  bool
		calls      int32
		want       string
	}{
		{name: "passing trouble", body: `{"accepted":1}`, codes: []int{429, 0, 200}, calls: 3, want: "429 Too Many Requests; retrying"},
		{name: "lasting trouble", body: `{"message":"away\u001b"}`, codes: []int{503}, retryFor: time.Millisecond, calls: 2, want: `503 Service Unavailable: away\x1b`},
		{name: "unknown sender", codes: []int{401}, calls: 1, want: "does not know the credentials"},
		{name: "other cluster", codes: []int{403}, calls: 1, want: `may not send events of the cluster "edge"`},
		{name: "redirect", codes: []int{307}, calls: 1, want: "307 Temporary Redirect"},
		{name: "no receipt", body: "{}", codes: []int{200}, calls: 1, want: "is it a kube-audits server?"},
		{name: "unknown authority", codes: []int{200}, untrusted: true, want: "TLS with"},
	} {
		t.Run(test.name, func(t *testing.T) {
			config, calls := scripted(t, test.body, test.codes...)
			config.Insecure = !test.untrusted
			var out strings.Builder
			counts, err := importer.Run(t.Context(), importer.Options{
				Config: config, Paths: []string{"-"}, Stdin: strings.NewReader(event("a")), Log: &out, RetryFor: test.retryFor})
			if got := fmt.Sprint(out.String(), err); !strings.Contains(got, test.want) || calls.Load() > test.calls {
				t.Errorf("after %d requests: %s", calls.Load(), got)
			}
			if succeeds := test.name == "passing trouble"; (err == nil) != succeeds || (counts.Accepted == 1) != succeeds || errors.Is(err, importer.ErrPartial) {
				t.Errorf("got %+v, %v", counts, err)
			}
		})
	}
}

func TestOpenPipeIsSentAndCanBeInterrupted(t *testing.T) {
	config, calls := scripted(t, `{"accepted":1}`, 200)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	stdin, pipe := io.Pipe()
	defer pipe.Close()
	go func() {
		fmt.Fprint(pipe, event("a"))
		for calls.Load() == 0 && ctx.Err() == nil {
			time.Sleep(10 * time.Millisecond)
		}
		cancel()
	}()
	if _, err := importer.Run(ctx, importer.Options{Config: config, Paths: []string{"-"}, Stdin: stdin}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
