package store

import (
	"context"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// The arguments and results of reads. Package read explains their fields.
type (
	// Slice is a part of a query's records, which are ordered by key from the newest.
	Slice read.Slice
	// Entry is a record that was found. Fetch gives the record.
	Entry read.Entry
	// Totals describe some records.
	Totals read.Totals
	// Object is the target of a request, as records name it.
	Object read.Object
	// Span is the positions after From, up to and with To.
	Span read.Span
)

// Group is the records that share the Values of the query's By fields, as selectors spell them.
type Group struct {
	Values []string
	Totals
}

// Bucket is the records of one interval, which starts at a multiple of its width.
type Bucket struct {
	Start int64
	Totals
}

// Outline is as much of a record as tells whether it is worth fetching.
type Outline struct {
	Entry
	// End is the time of its stage, in Unix microseconds.
	End                      int64
	Verb, Subresource, Level string
}

// Arrival is one arrival of a record. It is a repeat if the record that Fetch returns arrived earlier.
type Arrival struct {
	Entry
	Position int64
	// Matches tells for each query whether the record matches it.
	Matches []bool
}

func innerEntries(entries []Entry) []read.Entry {
	return sqltext.Map(entries, func(e Entry) read.Entry { return read.Entry(e) })
}

func promisedEntries(entries []read.Entry, err error) ([]Entry, error) {
	return sqltext.Map(entries, func(e read.Entry) Entry { return Entry(e) }), err
}

// Within returns the first entries that take about so many bytes together, and at least one.
func Within(entries []Entry, bytes int) []Entry {
	return entries[:len(read.Within(innerEntries(entries), bytes))]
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
	return promisedEntries(s.whole().Find(ctx, q, read.Slice(slice)))
}

// Fetch reads the records of the entries, in their order. One that retention has dropped meanwhile is left out.
func (s *Store) Fetch(ctx context.Context, entries []Entry) ([]record.Record, error) {
	return s.whole().Fetch(ctx, innerEntries(entries))
}

// Count returns how many records match.
func (s *Store) Count(ctx context.Context, q *query.Query) (int64, error) {
	return s.whole().Count(ctx, q)
}

// Total describes all the records of a query.
func (s *Store) Total(ctx context.Context, q *query.Query) (Totals, error) {
	totals, err := s.whole().Total(ctx, q)
	return Totals(totals), err
}

// Groups returns the largest groups by the query's By fields.
func (s *Store) Groups(ctx context.Context, q *query.Query, limit int) ([]Group, error) {
	groups, err := s.whole().Groups(ctx, q, limit)
	return sqltext.Map(groups, func(g read.Group) Group { return Group{g.Values, Totals(g.Totals)} }), err
}

// Buckets returns the newest buckets that hold a record, newest first. The width is in microseconds.
func (s *Store) Buckets(ctx context.Context, q *query.Query, width int64, limit int) ([]Bucket, error) {
	buckets, err := s.whole().Buckets(ctx, q, width, limit)
	return sqltext.Map(buckets, func(b read.Bucket) Bucket { return Bucket{b.Start, Totals(b.Totals)} }), err
}

// Earlier returns for each object, newest first, at least the last so many matching records before each of its times.
func (s *Store) Earlier(ctx context.Context, q *query.Query, times map[Object][]int64, count int) (map[Object][]Outline, error) {
	asked, answer := map[read.Object][]int64{}, map[Object][]Outline{}
	for o, list := range times {
		asked[read.Object(o)] = list
	}
	found, err := s.whole().Earlier(ctx, q, asked, count)
	for o, list := range found {
		answer[Object(o)] = sqltext.Map(list, func(l read.Outline) Outline { return Outline{Entry(l.Entry), l.End, l.Verb, l.Subresource, l.Level} })
	}
	return answer, err
}

// EntriesAt returns the entries of the records of these microseconds, which are in ascending order.
func (s *Store) EntriesAt(ctx context.Context, times []int64) ([]Entry, error) {
	return promisedEntries(s.whole().EntriesAt(ctx, times))
}

// Arrivals returns the first arrivals in a span that match any of the queries, in order.
func (s *Store) Arrivals(ctx context.Context, queries []*query.Query, span Span, limit int) ([]Arrival, error) {
	arrivals, err := s.whole().Arrivals(ctx, queries, read.Span(span), limit)
	return sqltext.Map(arrivals, func(a read.Arrival) Arrival { return Arrival{Entry(a.Entry), a.Position, a.Matches} }), err
}

// Dropped returns a warning if the query reaches back to records that are gone, and else "".
func (s *Store) Dropped(q *query.Query) string {
	return s.whole().Dropped(q)
}
