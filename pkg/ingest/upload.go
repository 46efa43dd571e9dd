package ingest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/klog/v2"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// chunkBytes is how much of a request is decoded before it is handed on.
	chunkBytes = 1 << 20
	// loggedProblems keeps one request from flooding the log.
	loggedProblems = 20
	// maxRejected is where a body stops being events with faults, and is refused as something else.
	maxRejected = 1_000_000
)

var streams = sync.Pool{New: func() any { return jsonscan.NewStream(nil) }}

// upload is one request that is being received.
type upload struct {
	receiver *Receiver
	cluster  string
	maySpool bool

	filling   *chunk
	submitted []*chunk

	receipt  receipt.Receipt
	redacted int
	// unreadable counts the rejected events that were not even JSON objects.
	unreadable int
	spooled    bool
}

// read submits every event of the body that can be read. It returns an error if there may have been more.
func (u *upload) read(ctx context.Context, body io.Reader, encoding string) error {
	plain, err := decompress(body, encoding)
	if err != nil {
		return err
	}
	defer plain.Close()
	stream := streams.Get().(*jsonscan.Stream)
	stream.Reset(&limitedReader{reader: plain, left: receipt.MaxRequestBytes})
	defer func() {
		stream.Reset(nil)
		streams.Put(stream)
	}()

	err = u.readEvents(ctx, stream)
	if submitErr := u.submit(ctx); submitErr != nil {
		return submitErr
	}
	if err == nil && u.unreadable > 0 && u.unreadable == u.receipt.Rejected+u.receipt.Accepted {
		return apierrors.NewBadRequest("the body is neither an EventList nor JSON lines: " + u.receipt.Problems[0].Reason)
	}
	return err
}

func (u *upload) readEvents(ctx context.Context, stream *jsonscan.Stream) (incomplete error) {
	oldest := u.receiver.config.Store.OldestKept()
	for u.receipt.Rejected < maxRejected {
		item, err := stream.Next()
		switch {
		case errors.Is(err, io.EOF):
			return incomplete
		case errors.Is(err, errTooLarge):
			return errTooLarge
		case err != nil:
			return apierrors.NewBadRequest("reading the body: " + err.Error())
		case item.Err != nil:
			if errors.Is(item.Err, jsonscan.ErrIncomplete) {
				incomplete = apierrors.NewBadRequest(fmt.Sprintf("line %d: %v", item.Line, item.Err))
			}
			if !errors.Is(item.Err, jsonscan.ErrTooLarge) {
				u.unreadable++
			}
			u.reject(item.Line, reasonInvalid, item.Err)
			continue
		}
		r := new(record.Record)
		if err := u.receiver.config.Decoder.Decode(u.cluster, item.Data, r); err != nil {
			u.reject(item.Line, reasonInvalid, err)
		} else if r.Time < oldest {
			u.reject(item.Line, reasonExpired, fmt.Errorf("the event is from %s, which is older than the retention", r.Received().Format(time.RFC3339)))
		} else if err := u.accept(ctx, r); err != nil {
			return err
		}
	}
	return apierrors.NewBadRequest(fmt.Sprintf("gave up after %d rejected events; the first: %s", maxRejected, u.receipt.Problems[0].Reason))
}

func (u *upload) accept(ctx context.Context, r *record.Record) error {
	u.receipt.Accepted++
	if strings.Contains(string(r.Annotations), `"`+auditsv1.AnnotationRedacted+`"`) {
		u.redacted++
	}
	if u.filling == nil {
		u.filling = &chunk{maySpool: u.maySpool}
	}
	u.filling.records, u.filling.bytes = append(u.filling.records, r), u.filling.bytes+int64(r.Size())
	if u.filling.bytes < chunkBytes {
		return nil
	}
	return u.submit(ctx)
}

func (u *upload) reject(line int, reason string, err error) {
	u.receipt.Rejected++
	rejectedMetric.WithLabelValues(u.cluster, reason).Inc()
	problem := receipt.Problem{Line: line, Event: u.receipt.Accepted + u.receipt.Rejected, Reason: err.Error()}
	if len(u.receipt.Problems) < receipt.MaxProblems {
		u.receipt.Problems = append(u.receipt.Problems, problem)
	}
	if u.receipt.Rejected <= loggedProblems {
		klog.InfoS("Rejected an event", "cluster", u.cluster, "line", line, "event", problem.Event, "reason", problem.Reason)
	}
}

func (u *upload) submit(ctx context.Context) error {
	c := u.filling
	if u.filling = nil; c == nil {
		return nil
	}
	if err := u.receiver.batcher.submit(ctx, c); err != nil {
		return err
	}
	u.submitted = append(u.submitted, c)
	return nil
}

// wait returns nil once all that was submitted is on a disk.
func (u *upload) wait(ctx context.Context) error {
	for _, c := range u.submitted {
		select {
		case <-c.done:
		case <-ctx.Done():
			return ctx.Err()
		case <-u.receiver.stopped:
			return apierrors.NewServiceUnavailable("the server is shutting down; send the events again")
		}
		if c.err != nil {
			return c.err
		}
		u.spooled = u.spooled || c.spooled
	}
	return nil
}

func (u *upload) report() {
	if u.receipt.Rejected > loggedProblems {
		klog.InfoS("Rejected more events of the same request", "cluster", u.cluster, "events", u.receipt.Rejected-loggedProblems)
	}
	if u.receipt.Accepted > 0 {
		receivedMetric.WithLabelValues(u.cluster).Add(float64(u.receipt.Accepted))
		redactedMetric.WithLabelValues(u.cluster).Add(float64(u.redacted))
		NoteLastEvent(u.cluster, time.Now())
	}
}
