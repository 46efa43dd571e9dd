package tail

import (
	"context"
	"slices"
	"time"

	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
	"kubeaudits.io/kube-audits/pkg/store"
)

// The most that one step reads.
const (
	stepRecords = 2000
	stepBytes   = 6 << 20
)

// Source is the part of the store that is followed.
type Source interface {
	Position(ctx context.Context) (int64, error)
	Arrivals(ctx context.Context, queries []*query.Query, span store.Span, limit int) ([]store.Arrival, error)
	Fetch(ctx context.Context, entries []store.Entry) ([]record.Record, error)
}

// delivery is all the records of one query that first arrived in a span, in that order.
type delivery struct {
	store.Span
	records []*record.Record
}

// reader works through the order of arrival in bounded steps.
type reader struct {
	source Source
	// width, unless it is 0, is the longest span to look at. It follows the density of a backlog, so
	// that each step does not sort all the rest.
	width int64
}

// step reads the beginning of a span, and returns a delivery for each query.
func (r *reader) step(ctx context.Context, queries []*query.Query, span store.Span) ([]delivery, error) {
	if r.width > 0 && r.width < span.To-span.From {
		span.To, r.width = span.From+r.width, 4*min(r.width, 1<<60)
	} else {
		r.width = 0
	}
	arrivals, err := r.source.Arrivals(ctx, queries, span, stepRecords)
	if err != nil {
		return nil, err
	}
	entries := make([]store.Entry, len(arrivals))
	for i, arrival := range arrivals {
		entries[i] = arrival.Entry
	}
	n := len(store.Within(entries, stepBytes))
	for n < len(arrivals) && arrivals[n].Position == arrivals[n-1].Position {
		n++
	}
	if n < len(arrivals) || n >= stepRecords {
		span.To = arrivals[n-1].Position
		r.width = max(4*(span.To-span.From), int64(time.Second))
	}
	records, err := r.source.Fetch(ctx, entries[:n])
	if err != nil {
		return nil, err
	}
	return distribute(arrivals[:n], records, slices.Repeat([]delivery{{Span: span}}, len(queries))), nil
}

// distribute adds each record to the deliveries of the queries that it matches.
func distribute(arrivals []store.Arrival, records []record.Record, deliveries []delivery) []delivery {
	firstCopies := make(map[record.Key]*record.Record, len(records))
	for i := range records {
		firstCopies[records[i].Key] = &records[i]
	}
	for _, arrival := range arrivals {
		r := firstCopies[arrival.Key]
		if r == nil || r.Arrival != arrival.Position {
			continue // It was sent again.
		}
		delete(firstCopies, arrival.Key)
		for i, matches := range arrival.Matches {
			if matches {
				deliveries[i].records = append(deliveries[i].records, r)
			}
		}
	}
	return deliveries
}
