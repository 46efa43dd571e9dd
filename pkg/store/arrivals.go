package store

import (
	"context"
	"fmt"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/query"
)

// Arrival is one arrival of a record. It is a repeat if the record that Fetch returns arrived earlier.
type Arrival struct {
	Entry
	Position int64
	// Matches tells for each query whether the record matches it.
	Matches []bool
}

// Span is the positions after From, up to and with To.
type Span struct {
	From, To int64
}

func (span Span) sql() string {
	return fmt.Sprintf("minus_arrival < %d AND minus_arrival >= %d", -span.From, -span.To)
}

// Arrivals returns the first arrivals in a span that match any of the queries, in order. It returns
// more than limit only to finish a position that several share.
func (s *Store) Arrivals(ctx context.Context, queries []*query.Query, span Span, limit int) ([]Arrival, error) {
	if err := s.flush(ctx); err != nil || s.sole.quietSince(span.From) {
		return nil, err
	}
	// Watchers often ask the same, and ClickHouse would work out each.
	var distinct []string
	indexes, seen := make([]int, len(queries)), map[string]int{}
	for i, q := range queries {
		sql := "toUInt8(" + and(querySQL(q)...) + ")"
		if _, ok := seen[sql]; !ok {
			seen[sql], distinct = len(distinct), append(distinct, sql)
		}
		indexes[i] = seen[sql]
	}
	from := s.rows([]string{span.sql()}, "has(matches, 1)")
	sql := fmt.Sprintf("SELECT %s, minus_arrival, CAST([%s], 'Array(UInt8)') AS matches%s ORDER BY minus_arrival DESC LIMIT %d WITH TIES",
		entryColumns, strings.Join(distinct, ", "), from, limit)

	st := statement{operation: "arrivals", lane: s.lanes.watch, sql: sql}
	var arrivals []Arrival
	err := s.read(ctx, st, func(rows driver.Rows) error {
		var (
			entry   entryScanner
			minus   int64
			matches []uint8
		)
		if err := rows.Scan(append(entry.targets(), &minus, &matches)...); err != nil {
			return err
		}
		arrival := Arrival{Entry: entry.entry(), Position: -minus, Matches: make([]bool, len(queries))}
		for i, index := range indexes {
			arrival.Matches[i] = matches[index] == 1
		}
		arrivals = append(arrivals, arrival)
		return nil
	})
	return arrivals, err
}
