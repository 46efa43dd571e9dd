// Package ingest receives audit events at POST /ingest/{cluster}, and acknowledges them once they are on a disk.
package ingest

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/apierror"
	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
	"kubeaudits.io/kube-audits/pkg/ingest/spool"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// maxReading is how many requests are read at once. With the limit on one event, it bounds memory.
	maxReading  = 8
	readingWait = time.Second
)

// Config is what a receiver is made of.
type Config struct {
	Store   Store
	Spool   *spool.Spool
	Decoder *record.Decoder
	Senders *Senders
}

// Receiver is the handler of receipt.PathPrefix. It answers only while Run runs.
type Receiver struct {
	config  Config
	batcher *batcher
	reading chan struct{}
	stopped chan struct{}
}

// NewReceiver returns a receiver.
func NewReceiver(config Config) *Receiver {
	return &Receiver{
		config: config, batcher: newBatcher(config.Store, config.Spool),
		reading: make(chan struct{}, maxReading), stopped: make(chan struct{}),
	}
}

// Run stores what is received and drains the spool, until the context ends.
func (rc *Receiver) Run(ctx context.Context) {
	defer close(rc.stopped)
	var draining sync.WaitGroup
	draining.Go(func() { rc.batcher.drain(ctx) })
	rc.batcher.run(ctx)
	draining.Wait()
}

func (rc *Receiver) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	u, err := rc.receive(w, r)
	if err != nil {
		status := apierror.From(err)
		requestsMetric.WithLabelValues(strconv.Itoa(int(status.ErrStatus.Code))).Inc()
		klog.V(1).InfoS("Refused a post of events", "path", r.URL.Path, "remote", r.RemoteAddr, "reason", err)
		apierror.Write(w, status)
		return
	}
	code := http.StatusOK
	if u.spooled {
		code = http.StatusAccepted
	}
	requestsMetric.WithLabelValues(strconv.Itoa(code)).Inc()
	apierror.StartJSON(w, code)
	_ = json.NewEncoder(w).Encode(u.receipt) // A sender that has left sends the events again.
}

func (rc *Receiver) receive(w http.ResponseWriter, r *http.Request) (*upload, error) {
	cluster := strings.TrimPrefix(r.URL.Path, receipt.PathPrefix)
	if err := rc.admit(w, r, cluster); err != nil {
		return nil, err
	}
	select {
	case rc.reading <- struct{}{}:
	case <-time.After(readingWait):
		return nil, overloaded()
	}
	u := &upload{receiver: rc, cluster: cluster, maySpool: r.URL.Query().Get(receipt.SpoolParameter) != "false"}
	readErr := func() error {
		defer func() { <-rc.reading }()
		return u.read(r.Context(), patientBody(w, r), r.Header.Get("Content-Encoding"))
	}()
	if errors.Is(readErr, errOverloaded) {
		return nil, overloaded()
	}
	// What could be read of a broken body is stored all the same: its sender may never get it right.
	if err := u.wait(r.Context()); err != nil {
		return nil, err
	}
	u.report()
	return u, readErr
}

// admit makes the checks that need no body.
func (rc *Receiver) admit(w http.ResponseWriter, r *http.Request, cluster string) error {
	sender, ok := rc.config.Senders.authenticate(r)
	if !ok {
		return apierrors.NewUnauthorized("sending events needs a sender's token or client certificate")
	}
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		return apierror.New(http.StatusMethodNotAllowed, metav1.StatusReasonMethodNotAllowed, "events are sent with POST")
	}
	if err := record.ValidateCluster(cluster); err != nil {
		return apierrors.NewBadRequest(err.Error())
	}
	if !sender.mayWrite(cluster) {
		return apierror.New(http.StatusForbidden, metav1.StatusReasonForbidden,
			"the sender "+strconv.Quote(sender.name)+" may not write to the cluster "+strconv.Quote(cluster))
	}
	if r.ContentLength > receipt.MaxRequestBytes {
		return errTooLarge
	}
	return nil
}

func overloaded() error {
	return apierrors.NewTooManyRequests(errOverloaded.Error(), 1)
}

// spoolFailure keeps the paths in the disk's errors from the sender.
func spoolFailure(err error) error {
	if err == nil {
		return nil
	}
	reason := "the spool cannot be written"
	if errors.Is(err, spool.ErrFull) {
		reason = err.Error()
	}
	return apierrors.NewServiceUnavailable("ClickHouse is unavailable and " + reason + "; send the events again later")
}
