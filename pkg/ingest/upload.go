package ingest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/klog/v2"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
	"kubeaudits.io/kube-audits/pkg/internal/answers/gaps"
	"kubeaudits.io/kube-audits/pkg/internal/intake/formats"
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

// upload is one request that is being received.
type upload struct {
	receiver *Receiver
	route    *route
	sender   sender
	// cluster is the one in the path.
	cluster  string
	maySpool bool
	body     *body

	filling   *chunk
	submitted []*chunk

	receipt receipt.Receipt
	tallies map[string]*tally
	merger  formats.Merger
	// requestID is what a delivery from Firehose calls itself.
	requestID string
	// failure is why the request has to be sent again, although what it gave is stored.
	failure error
	spooled bool
}

// tally counts the accepted events of one cluster.
type tally struct {
	accepted, redacted int
	heard              gaps.Heard
}

// read submits every event of the body that can be read. It returns an error if there may have been more.
func (u *upload) read(r *http.Request, content io.Reader) error {
	text, err := formats.Decompress(content, u.route.limit)
	if err != nil {
		return u.readFailure(err)
	}
	defer text.Close()
	ctx, oldest := r.Context(), u.receiver.config.Store.OldestKept()
	var stop error
	summary := u.route.read(u, r, text, func(event formats.Event) bool {
		stop = u.take(ctx, &event, oldest)
		return stop == nil
	})
	u.receipt.Skipped, u.requestID = summary.Skipped, summary.RequestID
	if errors.Is(stop, errOverloaded) {
		return stop
	}
	switch err := u.submit(ctx); {
	case err != nil:
		return err
	case stop != nil:
		return stop
	case summary.Err != nil:
		return u.readFailure(summary.Err)
	case u.failure == nil && !summary.SawJSON && summary.Found+summary.Skipped > 0:
		reason := "not a JSON object"
		if len(u.receipt.Problems) > 0 {
			reason = u.receipt.Problems[0].Reason
		}
		return apierrors.NewBadRequest("the body is neither an EventList nor JSON lines: " + reason)
	}
	return u.failure
}

// take accepts or rejects one event. An error ends the reading.
func (u *upload) take(ctx context.Context, event *formats.Event, oldest int64) error {
	if event.Err != nil {
		if errors.Is(event.Err, jsonscan.ErrIncomplete) {
			u.failure = apierrors.NewBadRequest(fmt.Sprintf("line %d: %v", event.Line, event.Err))
		}
		return u.reject(u.cluster, event.Line, reasonInvalid, event.Err)
	}
	cluster := u.cluster
	if cluster == receipt.NamedCluster {
		if err := event.ValidateCluster(); err != nil {
			return u.reject(cluster, event.Line, reasonInvalid, err)
		}
		if err := u.sender.checkWrite(event.Cluster); err != nil {
			if u.route.keepsRefused {
				u.failure = err
			}
			return u.reject(cluster, event.Line, reasonForbidden, err)
		}
		cluster = event.Cluster
	} else if warning := u.merger.Note(event.Cluster, cluster); warning != "" {
		u.receipt.Warning = warning + ": post to " + receipt.PathPrefix + receipt.NamedCluster + " to keep them apart"
	}
	r, decode := new(record.Record), u.receiver.config.Decoder.Decode
	if u.route.archived {
		decode = u.decodeArchived
	}
	if err := decode(cluster, event.Data, r); err != nil {
		return u.reject(cluster, event.Line, reasonInvalid, err)
	}
	if r.Time < oldest {
		return u.reject(cluster, event.Line, reasonExpired,
			fmt.Errorf("the event is from %s, which is older than the retention", r.Received().Format(time.RFC3339)))
	}
	u.receipt.Notices = formats.AppendNotices(u.receipt.Notices, r, event.Line)
	return u.accept(ctx, r)
}

func (u *upload) accept(ctx context.Context, r *record.Record) error {
	t := u.tallies[r.Cluster]
	if t == nil {
		if u.tallies == nil {
			u.tallies = map[string]*tally{}
		}
		t = new(tally)
		u.tallies[r.Cluster] = t
	}
	u.receipt.Accepted++
	t.accepted++
	t.heard.Add(r)
	if strings.Contains(string(r.Annotations), `"`+auditsv1.AnnotationRedacted+`"`) {
		t.redacted++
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

func (u *upload) reject(cluster string, line int, reason string, err error) error {
	u.receipt.Rejected++
	rejectedMetric.WithLabelValues(cluster, reason).Inc()
	problem := receipt.Problem{Line: line, Event: u.receipt.Accepted + u.receipt.Rejected, Reason: err.Error()}
	if len(u.receipt.Problems) < receipt.MaxProblems {
		u.receipt.Problems = append(u.receipt.Problems, problem)
	}
	if u.receipt.Rejected <= loggedProblems {
		klog.InfoS("Rejected an event", "cluster", cluster, "line", line, "event", problem.Event, "reason", problem.Reason)
	}
	if u.receipt.Rejected < maxRejected {
		return nil
	}
	return apierrors.NewBadRequest(fmt.Sprintf("gave up after %d rejected events; the first: %s", maxRejected, u.receipt.Problems[0].Reason))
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
	if u.receipt.Warning != "" {
		klog.InfoS("Merged the events of several clusters", "sender", u.sender.name, "warning", u.receipt.Warning)
	}
	if u.receipt.Skipped > 0 {
		skippedMetric.WithLabelValues(u.cluster).Add(float64(u.receipt.Skipped))
	}
	for cluster, t := range u.tallies {
		receivedMetric.WithLabelValues(cluster).Add(float64(t.accepted))
		redactedMetric.WithLabelValues(cluster).Add(float64(t.redacted))
		NoteLastEvent(cluster, time.Now())
		// Only an import refuses the spool.
		u.receiver.config.Gaps.Note(cluster, &t.heard, !u.maySpool)
	}
}
