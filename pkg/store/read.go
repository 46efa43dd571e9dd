package store

import (
	"context"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// The arguments and results of reads.
type (
	Slice   = read.Slice
	Entry   = read.Entry
	Totals  = read.Totals
	Group   = read.Group
	Bucket  = read.Bucket
	Object  = read.Object
	Outline = read.Outline
	Span    = read.Span
	Arrival = read.Arrival
)

// Within returns the first entries that take about so many bytes together, and at least one.
func Within(entries []Entry, bytes int) []Entry {
	return read.Within(entries, bytes)
}

// whole reads for a program that has opened the store itself, and so may see all of it.
func (s *Store) whole() *read.Reader {
	return s.inner().Own("program")
}

// Position returns one up to which all records have arrived: none will appear at or before it.
func (s *Store) Position(ctx context.Context) (int64, error) {
	return s.whole().Version(ctx)
}

// PositionFrom returns the current position, which is not before one that a client holds, or ErrPositionGone.
func (s *Store) PositionFrom(ctx context.Context, held int64) (int64, error) {
	return s.whole().VersionFrom(ctx, held)
}

// Find returns the entries of a slice, newest first.
func (s *Store) Find(ctx context.Context, q *query.Query, slice Slice) ([]Entry, error) {
	return s.whole().Find(ctx, q, slice)
}

// Fetch reads the records of the entries, in their order. One that retention has dropped meanwhile is left out.
func (s *Store) Fetch(ctx context.Context, entries []Entry) ([]record.Record, error) {
	return s.whole().Fetch(ctx, entries)
}

// Count returns how many records match.
func (s *Store) Count(ctx context.Context, q *query.Query) (int64, error) {
	return s.whole().Count(ctx, q)
}

// Total describes all the records of a query.
func (s *Store) Total(ctx context.Context, q *query.Query) (Totals, error) {
	return s.whole().Total(ctx, q)
}

// Groups returns the largest groups by the query's By fields.
func (s *Store) Groups(ctx context.Context, q *query.Query, limit int) ([]Group, error) {
	return s.whole().Groups(ctx, q, limit)
}

// Buckets returns the newest buckets that hold a record, newest first. The width is in microseconds.
func (s *Store) Buckets(ctx context.Context, q *query.Query, width int64, limit int) ([]Bucket, error) {
	return s.whole().Buckets(ctx, q, width, limit)
}

// Earlier returns for each object, newest first, at least the last so many matching records before each of its times.
func (s *Store) Earlier(ctx context.Context, q *query.Query, times map[Object][]int64, count int) (map[Object][]Outline, error) {
	return s.whole().Earlier(ctx, q, times, count)
}

// EntriesAt returns the entries of the records of these microseconds, which are in ascending order.
func (s *Store) EntriesAt(ctx context.Context, times []int64) ([]Entry, error) {
	return s.whole().EntriesAt(ctx, times)
}

// Arrivals returns the first arrivals in a span that match any of the queries, in order.
func (s *Store) Arrivals(ctx context.Context, queries []*query.Query, span Span, limit int) ([]Arrival, error) {
	return s.whole().Arrivals(ctx, queries, span, limit)
}

// Dropped returns a warning if the query reaches back to records that are gone, and else "".
func (s *Store) Dropped(q *query.Query) string {
	return s.whole().Dropped(q)
}
