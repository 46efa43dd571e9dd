// Package tail follows records in the order of their arrival, for any number of watchers with one poller.
// It is the promised face of the feed.
package tail

import (
	"context"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/internal/fair"
	"kubeaudits.io/kube-audits/pkg/internal/followers/feed"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
	"kubeaudits.io/kube-audits/pkg/store"
)

// Source is the part of the store that is followed.
type Source interface {
	Position(ctx context.Context) (int64, error)
	Arrivals(ctx context.Context, queries []*query.Query, span store.Span, limit int) ([]store.Arrival, error)
	Fetch(ctx context.Context, entries []store.Entry) ([]record.Record, error)
}

// Emit is given each record with the position from which to resume after it, and nil when the position
// has moved without one. It must not change the record, which other followers share.
type Emit func(r *record.Record, position int64) error

// Hub polls the store for all its followers at once, while there are any. It never waits for one.
type Hub struct {
	source wholeSource
	feed   *feed.Feed
}

// wholeSource is followed by a program that may see all of it.
type wholeSource struct{ Source }

func (wholeSource) Scope() read.Scope                       { return read.Everything(fair.Server("program")) }
func (wholeSource) Revised(r *record.Record) *record.Record { return r }

func (s wholeSource) Arrivals(ctx context.Context, queries []*query.Query, span read.Span, limit int) ([]read.Arrival, error) {
	arrivals, err := s.Source.Arrivals(ctx, queries, store.Span(span), limit)
	return sqltext.Map(arrivals, func(a store.Arrival) read.Arrival {
		return read.Arrival{Entry: read.Entry(a.Entry), Position: a.Position}
	}), err
}

func (s wholeSource) Fetch(ctx context.Context, entries []read.Entry) ([]record.Record, error) {
	return s.Source.Fetch(ctx, sqltext.Map(entries, func(e read.Entry) store.Entry { return store.Entry(e) }))
}

// NewHub returns a hub, which delivers once it runs.
func NewHub(source Source) *Hub {
	return &Hub{source: wholeSource{source}, feed: feed.New()}
}

// Run polls until the context ends.
func (h *Hub) Run(ctx context.Context) {
	h.feed.Poll(ctx, h.source.Position, h.source)
}

// Follow emits, once each and in order, the records of the query that arrive after a position. It
// returns when the context ends, emit fails, or the query cannot be run.
func (h *Hub) Follow(ctx context.Context, q *query.Query, from int64, emit Emit) error {
	return h.feed.Follow(ctx, h.source, q, from, func(b feed.Batch) error {
		for r, position := range b.All() {
			if err := emit(r, position); err != nil {
				return err
			}
		}
		return emit(nil, b.Version)
	})
}
