package feed

import (
	"context"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// The most that one step reads.
const (
	stepRecords = 5000
	stepBytes   = 10 << 20
)

// Source is the part of the store from which arrivals are read.
type Source interface {
	Arrivals(ctx context.Context, queries []*query.Query, span read.Span, limit int) ([]read.Arrival, error)
	Fetch(ctx context.Context, entries []read.Entry) ([]record.Record, error)
}

// steps works through the order of arrival in bounded steps.
type steps struct {
	source Source
	// width, unless it is 0, is the longest span to look at. It follows the density of a backlog, so
	// that each step does not sort all the rest.
	width int64
}

// next reads the beginning of a span.
func (s *steps) next(ctx context.Context, q *query.Query, span read.Span) (Batch, error) {
	if s.width > 0 && s.width < span.To-span.From {
		span.To, s.width = span.From+s.width, 4*min(s.width, 1<<60)
	} else {
		s.width = 0
	}
	arrivals, err := s.source.Arrivals(ctx, []*query.Query{q}, span, stepRecords)
	if err != nil {
		return Batch{}, err
	}
	entries := make([]read.Entry, len(arrivals))
	for i, arrival := range arrivals {
		entries[i] = arrival.Entry
	}
	n := len(read.Within(entries, stepBytes))
	for n < len(arrivals) && arrivals[n].Position == arrivals[n-1].Position {
		n++
	}
	if n < len(arrivals) || n >= stepRecords {
		span.To = arrivals[n-1].Position
		s.width = max(4*(span.To-span.From), int64(time.Second))
	}
	records, err := s.source.Fetch(ctx, entries[:n])
	return Batch{Records: firstArrivals(arrivals[:n], records), Version: span.To}, err
}

// firstArrivals leaves out the records that were sent again.
func firstArrivals(arrivals []read.Arrival, records []record.Record) (first []*record.Record) {
	firstCopies := make(map[record.Key]*record.Record, len(records))
	for i := range records {
		firstCopies[records[i].Key] = &records[i]
	}
	for _, arrival := range arrivals {
		if r := firstCopies[arrival.Key]; r != nil && r.Arrival == arrival.Position {
			delete(firstCopies, arrival.Key)
			first = append(first, r)
		}
	}
	return first
}
