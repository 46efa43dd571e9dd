// Package post sends bodies to a receiver over HTTP, and tells the answers apart.
package post

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"

	"kubeaudits.io/kube-audits/pkg/printable"
)

const (
	timeout        = time.Minute
	maxAnswerBytes = 4 << 20
)

// Client posts to one URL.
type Client struct {
	URL    *url.URL
	Header http.Header
	http   *http.Client
}

// Load reads a kubeconfig, and no other.
func Load(kubeconfig string) (*rest.Config, error) {
	loaded, err := (&clientcmd.ClientConfigLoadingRules{ExplicitPath: kubeconfig}).Load()
	if err != nil {
		return nil, err
	}
	return clientcmd.NewDefaultClientConfig(*loaded, nil).ClientConfig()
}

// New returns the client of a configuration's server.
func New(config *rest.Config, contentType string) (*Client, error) {
	server, _, err := rest.DefaultServerUrlFor(config)
	if err != nil {
		return nil, err
	}
	// HTTP/1.1 costs both sides less for bulk.
	if config = rest.CopyConfig(config); server.Scheme == "https" {
		config.NextProtos = []string{"http/1.1"}
	}
	transport, err := rest.TransportFor(config)
	return &Client{URL: server, Header: http.Header{"Content-Type": {contentType}}, http: &http.Client{
		Transport: transport, Timeout: timeout,
		// Records go to the configured server only.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, err
}

// Refusal is an answer other than success.
type Refusal struct {
	Code       int
	Message    string
	RetryAfter time.Duration
}

func (r *Refusal) Error() string {
	return fmt.Sprintf("it answered %d %s: %.300s", r.Code, http.StatusText(r.Code), printable.Line(r.Message))
}

// Post returns the body of a successful answer.
func (c *Client) Post(ctx context.Context, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.URL.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header = c.Header.Clone()
	response, err := c.http.Do(request)
	if err != nil {
		return nil, errors.Unwrap(err) // The URL may hold a token.
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	if response.StatusCode/100 == 2 {
		return answer, err
	}
	status := metav1.Status{Message: string(answer[:min(len(answer), 1000)])}
	_ = json.Unmarshal(answer, &status) // Few receivers are Kubernetes' own.
	seconds, _ := strconv.Atoi(response.Header.Get("Retry-After"))
	return nil, &Refusal{Code: response.StatusCode, Message: status.Message, RetryAfter: time.Duration(seconds) * time.Second}
}

// Close ends its idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Pause waits before the next of some attempts, and reports whether the context is still alive.
func Pause(ctx context.Context, failures int, err error) bool {
	const first, longest = 100 * time.Millisecond, 10 * time.Second
	delay := min(first<<min(failures, 8), longest)
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		delay = max(delay, min(refusal.RetryAfter, time.Minute))
	}
	select {
	case <-ctx.Done():
	case <-time.After(delay):
	}
	return ctx.Err() == nil
}
