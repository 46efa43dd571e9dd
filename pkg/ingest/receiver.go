// Package ingest receives audit events at POST /ingest/{cluster} and the routes below it, and acknowledges them
// once they are on a disk.
package ingest

import (
	"bytes"
	"context"
	"errors"
	"io"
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
	"kubeaudits.io/kube-audits/pkg/internal/answers/gaps"
	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// maxReading is how many requests are read at once. With the limit on one event, it bounds memory.
	maxReading  = 8
	readingWait = time.Second
	// smallPost is more than nearly every post of one message.
	smallPost = 64 << 10
)

// Config is what a receiver is made of.
type Config struct {
	Store   Store
	Spool   *spool.Spool
	Decoder *record.Decoder
	Senders *Senders
	// Gaps, if set, is told the times of what was received.
	Gaps *gaps.Tracker
	// ReserveFile is that of the store, if the spool is on its disk. The spool leaves the last of that disk free.
	ReserveFile string
}

// Receiver is the handler of receipt.PathPrefix. It answers only while Run runs.
type Receiver struct {
	config  Config
	batcher *batcher
	stopped chan struct{}

	reading, readingSmall permits
	// holdingLarge is taken for a large body that has to be in memory whole.
	holdingLarge permits
}

// NewReceiver returns a receiver.
func NewReceiver(config Config) *Receiver {
	return &Receiver{
		config: config, batcher: newBatcher(config.Store, config.Spool, disk.Reserve(config.ReserveFile)),
		stopped: make(chan struct{}),
		reading: make(permits, maxReading), readingSmall: make(permits, maxReading), holdingLarge: make(permits, 1),
	}
}

// Run stores what is received and drains the spool, until the context ends.
func (rc *Receiver) Run(ctx context.Context) {
	defer close(rc.stopped)
	var background sync.WaitGroup
	background.Go(func() { rc.config.Senders.tokens.Run(ctx) })
	background.Go(func() { rc.batcher.drain(ctx) })
	rc.batcher.run(ctx)
	background.Wait()
}

func (rc *Receiver) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	cluster, route := findRoute(strings.TrimPrefix(r.URL.Path, receipt.PathPrefix))
	u := &upload{receiver: rc, route: route, cluster: cluster, maySpool: r.URL.Query().Get(receipt.SpoolParameter) != "false"}
	var failure *apierrors.StatusError
	if err := rc.receive(w, r, u); err != nil {
		failure = apierror.From(err)
		klog.V(1).InfoS("Refused a post of events", "path", r.URL.Path, "remote", r.RemoteAddr, "reason", err)
	}
	requestsMetric.WithLabelValues(strconv.Itoa(route.answer(w, r, u, failure))).Inc()
}

func (rc *Receiver) receive(w http.ResponseWriter, r *http.Request, u *upload) error {
	if err := rc.admit(w, r, u); err != nil {
		return err
	}
	readErr := rc.read(w, r, u)
	if errors.Is(readErr, errOverloaded) {
		return overloaded()
	}
	// What could be read of a broken body is stored all the same: its sender may never get it right.
	if err := u.wait(r.Context()); err != nil {
		return err
	}
	u.report()
	return readErr
}

// admit makes the checks that need no body.
func (rc *Receiver) admit(w http.ResponseWriter, r *http.Request, u *upload) (err error) {
	if u.sender, err = u.route.authenticate(rc.config.Senders, r); err != nil {
		return err
	}
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		return apierror.New(http.StatusMethodNotAllowed, metav1.StatusReasonMethodNotAllowed, "events are sent with POST")
	}
	if u.cluster != receipt.NamedCluster {
		if err := record.ValidateCluster(u.cluster); err != nil {
			return apierrors.NewBadRequest(err.Error())
		}
		if err := u.sender.checkWrite(u.cluster); err != nil {
			return err
		}
	}
	if r.ContentLength > receipt.MaxRequestBytes {
		return tooLarge(receipt.MaxRequestBytes)
	}
	return checkEncoding(r.Header.Get("Content-Encoding"))
}

// read decodes the body while it holds a permit. A small body is received first, and then needs its permit only
// for a moment, so it has permits of its own.
func (rc *Receiver) read(w http.ResponseWriter, r *http.Request, u *upload) error {
	u.body = newBody(w, r)
	content, permit := io.Reader(u.body), rc.reading
	if r.ContentLength >= 0 && r.ContentLength <= smallPost {
		whole := bytes.NewBuffer(make([]byte, 0, r.ContentLength+bytes.MinRead))
		if _, err := whole.ReadFrom(u.body); err != nil {
			return u.readFailure(err)
		}
		content, permit = whole, rc.readingSmall
	}
	if !permit.take() {
		return errOverloaded
	}
	defer permit.release()
	return u.read(r, content)
}

// permits limit how many requests do something at once.
type permits chan struct{}

func (p permits) take() bool {
	select {
	case p <- struct{}{}:
		return true
	case <-time.After(readingWait):
		return false
	}
}

func (p permits) release() { <-p }

func overloaded() error {
	return apierrors.NewTooManyRequests(errOverloaded.Error(), 1)
}
