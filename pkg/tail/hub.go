// Package tail follows records in the order of their arrival, for any number of watchers with one poller.
package tail

import (
	"context"
	"errors"
	"sync"
	"time"

	"k8s.io/component-base/metrics"
	"k8s.io/component-base/metrics/legacyregistry"

	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/store"
)

const (
	pollInterval = 200 * time.Millisecond
	// inboxSize is how many deliveries a follower may be behind before the hub passes it over.
	inboxSize = 4
	// With more queries than this, it pays to ask first whether anything has arrived at all.
	fewQueries = 4
)

var watchersMetric = metrics.NewGauge(&metrics.GaugeOpts{Name: "kube_audits_watchers", Help: "Open watches."})

func init() {
	legacyregistry.MustRegister(watchersMetric)
}

// Hub polls the store for all its followers at once, while there are any. It never waits for one:
// a follower that misses deliveries sees the gap, and reads it by itself.
type Hub struct {
	source Source
	// catchUps limits how many followers read by themselves at once.
	catchUps chan struct{}

	mutex     sync.Mutex
	followers map[*follower]struct{}

	// These belong to Run. The position is 0 while the hub is idle.
	reader   reader
	position int64
}

// NewHub returns a hub, which delivers once it runs.
func NewHub(source Source) *Hub {
	return &Hub{source: source, reader: reader{source: source}, catchUps: make(chan struct{}, 2), followers: map[*follower]struct{}{}}
}

// Run polls until the context ends.
func (h *Hub) Run(ctx context.Context) {
	for ctx.Err() == nil {
		if behind := h.poll(ctx); !behind {
			sleep(ctx, pollInterval)
		}
	}
}

// poll makes one step, and reports whether more has arrived than it could take.
func (h *Hub) poll(ctx context.Context) (behind bool) {
	followers, queries := h.ready()
	if len(followers) == 0 {
		h.position = 0
		return false
	}
	now, err := h.source.Position(ctx)
	if err != nil || now <= h.position {
		return false
	}
	// An empty span at the current position leaves it to each follower to get there.
	span := store.Span{From: now, To: now}
	var deliveries []delivery
	if h.position != 0 {
		switch deliveries, err = h.read(ctx, queries, store.Span{From: h.position, To: now}); {
		case passing(err):
			return false
		case err == nil:
			span = deliveries[0].Span
		}
		// Any other error may be the fault of one query, and then ends only that one's watch.
	}
	for i, f := range followers {
		if deliveries == nil {
			f.inbox <- delivery{Span: span}
		} else {
			f.inbox <- deliveries[i]
		}
	}
	h.position = span.To
	return span.To < now
}

func (h *Hub) read(ctx context.Context, queries []*query.Query, span store.Span) ([]delivery, error) {
	if len(queries) > fewQueries {
		arrivals, err := h.source.Arrivals(ctx, []*query.Query{query.All()}, span, 1)
		if err != nil {
			return nil, err
		}
		if len(arrivals) == 0 {
			deliveries := make([]delivery, len(queries))
			for i := range deliveries {
				deliveries[i].Span = span
			}
			return deliveries, nil
		}
	}
	return h.reader.step(ctx, queries, span)
}

// ready returns the followers that have room for a delivery. Only the hub fills inboxes, so the room stays.
func (h *Hub) ready() (followers []*follower, queries []*query.Query) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	for f := range h.followers {
		if len(f.inbox) < cap(f.inbox) {
			followers, queries = append(followers, f), append(queries, f.query)
		}
	}
	return followers, queries
}

func (h *Hub) join(f *follower) (leave func()) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	h.followers[f] = struct{}{}
	watchersMetric.Inc()
	return func() {
		h.mutex.Lock()
		defer h.mutex.Unlock()
		delete(h.followers, f)
		watchersMetric.Dec()
	}
}

// passing reports whether trying again later can help. Watches stay open through such errors.
func passing(err error) bool {
	return errors.Is(err, store.ErrUnavailable) || errors.Is(err, store.ErrBusy)
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
