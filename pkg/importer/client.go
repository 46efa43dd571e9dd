package importer

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"path"
	"strconv"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/rest"

	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
	"kubeaudits.io/kube-audits/pkg/printable"
)

const (
	requestTimeout = 2 * time.Minute
	firstDelay     = 250 * time.Millisecond
	maxDelay       = 8 * time.Second
	maxAnswerBytes = 4 << 20
)

// client posts batches to the receiver.
type client struct {
	http     *http.Client
	server   *url.URL
	retryFor time.Duration
	log      *report
}

// newClient also returns the cluster that the server's URL ends in, if any.
func newClient(config *rest.Config, retryFor time.Duration, log *report) (_ *client, cluster string, _ error) {
	server, _, err := rest.DefaultServerUrlFor(config)
	if err != nil {
		return nil, "", err
	}
	server.Path = strings.TrimRight(server.Path, "/")
	if parent, last := path.Split(server.Path); strings.HasSuffix(parent, receipt.PathPrefix) {
		server.Path, cluster = strings.TrimSuffix(parent, receipt.PathPrefix), last
	}
	server.RawQuery = ""
	// HTTP/1.1 costs both sides less for bulk than HTTP/2, and gives each request a connection.
	config = rest.CopyConfig(config)
	if config.Transport == nil && server.Scheme == "https" {
		config.NextProtos = []string{"http/1.1"}
	}
	transport, err := rest.TransportFor(config)
	if err != nil {
		return nil, "", err
	}
	return &client{server: server, retryFor: retryFor, log: log, http: &http.Client{
		Transport: transport, Timeout: requestTimeout,
		// The events still hold their secrets, so they go to the configured server only.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, cluster, nil
}

// temporary is a failure that may pass.
type temporary struct {
	error
	retryAfter time.Duration
}

// deliver posts b until the receiver takes it, refuses it for good, or has failed for too long.
func (c *client) deliver(ctx context.Context, b *batch) (receipt.Receipt, error) {
	var deadline time.Time
	for delay := firstDelay; ; delay = min(2*delay, maxDelay) {
		answer, err := c.post(ctx, b)
		if ctx.Err() != nil {
			return answer, context.Cause(ctx)
		}
		failure, ok := errors.AsType[temporary](err)
		if !ok {
			return answer, err
		}
		if b.retried = true; deadline.IsZero() {
			deadline = time.Now().Add(c.retryFor)
		}
		left := time.Until(deadline)
		if left <= 0 {
			return answer, fmt.Errorf("gave up after %s (running the import again is harmless): %w", c.retryFor, failure.error)
		}
		c.log.retrying(failure, left)
		select {
		case <-time.After(min(max(delay, failure.retryAfter), left)):
		case <-ctx.Done():
		}
	}
}

func (c *client) post(ctx context.Context, b *batch) (answer receipt.Receipt, _ error) {
	target := c.server.JoinPath(receipt.PathPrefix, b.cluster)
	target.RawQuery = receipt.SpoolParameter + "=false"
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, target.String(), bytes.NewReader(b.body))
	if err != nil {
		return answer, err
	}
	request.Header.Set("Content-Type", "application/x-ndjson")
	response, err := c.http.Do(request)
	if err != nil {
		return answer, c.networkError(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	if response.StatusCode == http.StatusBadRequest {
		if answer, ok := b.brokenReceipt(); ok {
			return answer, nil
		}
	}
	if response.StatusCode != http.StatusOK {
		return answer, c.refusal(response, body, b.cluster)
	}
	if err != nil {
		return answer, c.networkError(err)
	}
	// A line that was sent unread may have held more than one event.
	if json.Unmarshal(body, &answer) != nil || answer.Accepted+answer.Rejected+answer.Skipped < len(b.origins) {
		return answer, fmt.Errorf("%s did not account for the %d events sent: is it a kube-audits server?", c.server.Redacted(), len(b.origins))
	}
	return answer, nil
}

func (c *client) networkError(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	operation, _ := errors.AsType[*net.OpError](err)
	// crypto/tls reports the server's alerts, such as a refused client certificate, under this name.
	if untrusted || notTLS || errors.Is(err, http.ErrSchemeMismatch) || operation != nil && operation.Op == "remote error" {
		return fmt.Errorf("TLS with %s failed: check the server and certificates in the kubeconfig: %w", c.server.Redacted(), err)
	}
	return temporary{error: fmt.Errorf("cannot reach %s: %w", c.server.Redacted(), err)}
}

func (c *client) refusal(response *http.Response, body []byte, cluster string) error {
	code := response.StatusCode
	detail := fmt.Sprintf("%d %s", code, http.StatusText(code))
	if status := (metav1.Status{}); json.Unmarshal(body, &status) == nil && status.Message != "" {
		detail += ": " + printable.Line(status.Message)
	}
	switch server := c.server.Redacted(); {
	case code == http.StatusUnauthorized:
		return fmt.Errorf("%s does not know the credentials in the kubeconfig: use a sender's token or certificate (%s)", server, detail)
	case code == http.StatusForbidden:
		return fmt.Errorf("the credentials in the kubeconfig may not send events of the cluster %q to %s (%s)", cluster, server, detail)
	case code == http.StatusNotFound:
		return fmt.Errorf("%s has no receiver: the kubeconfig must point at kube-audits itself, not at kube-apiserver (%s)", server, detail)
	case code == http.StatusTooManyRequests || code == http.StatusRequestTimeout || code >= http.StatusInternalServerError:
		seconds, _ := strconv.Atoi(response.Header.Get("Retry-After"))
		return temporary{error: fmt.Errorf("%s answered %s", server, detail), retryAfter: time.Duration(seconds) * time.Second}
	default:
		return fmt.Errorf("%s answered %s", server, detail)
	}
}
