// Package servertest runs a real standalone server, on a real embedded ClickHouse, inside a test.
package servertest

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"

	"github.com/spf13/pflag"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"

	"kubeaudits.io/kube-audits/pkg/apiserver"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/generated/clientset/versioned"
	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
)

func init() {
	engine.RunIfChild()
}

// Client is the admin of a standalone server.
type Client struct {
	// Kubeconfig is the path of the admin's credentials.
	Kubeconfig string
	Config     *rest.Config
	HTTP       *http.Client
	Clientset  versioned.Interface
}

// Server is a running server.
type Server struct {
	*Client
	// Stop shuts it down before the end of the test does.
	Stop func()
}

// Start runs a server with the flags of "kube-audits standalone", on a free port and in a new folder.
func Start(t testing.TB, args ...string) *Server {
	t.Helper()
	options := apiserver.NewStandaloneOptions()
	flags := pflag.NewFlagSet("standalone", pflag.ContinueOnError)
	for _, set := range options.Flags().FlagSets {
		flags.AddFlagSet(set)
	}
	Must(t, flags.Parse(append([]string{"--data-dir", t.TempDir(), "--secure-port", "0"}, args...)))
	server, err := apiserver.New(t.Context(), options)
	Must(t, err)

	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- server.Run(ctx) }()
	client := Connect(t, server.KubeconfigPath())
	stop := sync.OnceFunc(func() {
		client.HTTP.CloseIdleConnections()
		cancel()
		if err := <-stopped; err != nil {
			t.Errorf("the server ended with: %v", err)
		}
	})
	t.Cleanup(stop)
	return &Server{Client: client, Stop: stop}
}

// Connect returns a client with the credentials of a kubeconfig, and no rate limit.
func Connect(t testing.TB, kubeconfig string) *Client {
	t.Helper()
	config, err := clientcmd.BuildConfigFromFlags("", kubeconfig)
	Must(t, err)
	config.QPS, config.WarningHandler = -1, rest.NoWarnings{}
	c := &Client{Kubeconfig: kubeconfig, Config: config}
	c.HTTP, err = rest.HTTPClientFor(config)
	Must(t, err)
	c.Clientset, err = versioned.NewForConfigAndClient(config, c.HTTP)
	Must(t, err)
	return c
}

// Response is an answer that was read whole.
type Response struct {
	Code   int
	Header http.Header
	Body   []byte
}

// Try sends a request. The path includes the query, and headers come in pairs of name and value.
func (c *Client) Try(ctx context.Context, method, path string, body io.Reader, headers ...string) (Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.Config.Host+path, body)
	if err != nil {
		return Response{}, err
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Add(headers[i], headers[i+1])
	}
	response, err := c.HTTP.Do(request)
	if err != nil {
		return Response{}, err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	return Response{Code: response.StatusCode, Header: response.Header, Body: data}, err
}

// Get fails the test if there is no answer.
func (c *Client) Get(t testing.TB, path string, headers ...string) Response {
	t.Helper()
	response, err := c.Try(t.Context(), http.MethodGet, path, nil, headers...)
	Must(t, err)
	return response
}

// Post sends events, and fails the test if there is no answer.
func (c *Client) Post(t testing.TB, cluster string, body []byte, headers ...string) Response {
	t.Helper()
	response, err := c.Try(t.Context(), http.MethodPost, receipt.PathPrefix+cluster, bytes.NewReader(body), headers...)
	Must(t, err)
	return response
}

// Ingest sends events, and fails the test unless they can all be queried.
func (c *Client) Ingest(t testing.TB, cluster string, body []byte) {
	t.Helper()
	response := c.Post(t, cluster, body)
	var r receipt.Receipt
	if err := json.Unmarshal(response.Body, &r); err != nil || response.Code != http.StatusOK || r.Rejected > 0 {
		t.Fatalf("ingest answered %d: %.500s", response.Code, response.Body)
	}
}

// SampleLog returns the sample audit log of artifacts/.
func SampleLog(t testing.TB) []byte {
	t.Helper()
	_, source, _, _ := runtime.Caller(0)
	data, err := os.ReadFile(filepath.Join(filepath.Dir(source), "..", "..", "..", "artifacts", "sample-audit.jsonl"))
	Must(t, err)
	return data
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
