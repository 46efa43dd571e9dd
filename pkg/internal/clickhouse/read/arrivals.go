package read

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqlgen"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
)

// Arrival is one arrival of a record. It is a repeat if the record that Fetch returns arrived earlier.
type Arrival struct {
	Entry
	// Position is its version.
	Position int64
	// Matches tells for each query whether the record matches it.
	Matches []bool
}

// Span is the versions after From, up to and with To.
type Span struct {
	From, To int64
}

func (span Span) sql() string {
	return fmt.Sprintf("minus_arrival < %d AND minus_arrival >= %d", -span.From, -span.To)
}

func (span Span) has(s *match.Subject) bool {
	return s.Arrival > span.From && s.Arrival <= span.To
}

// Arrivals returns the first arrivals in a span that match any of the queries, in order. It returns
// more than limit only to finish a version that several share.
func (r *Reader) Arrivals(ctx context.Context, queries []*query.Query, span Span, limit int) ([]Arrival, error) {
	// Watchers often ask the same, and ClickHouse would work out each.
	var distinct []string
	indexes, seen := make([]int, len(queries)), map[string]int{}
	for i, q := range queries {
		sql := "toUInt8(" + sqltext.And(sqlgen.Terms(q)...) + ")"
		if _, ok := seen[sql]; !ok {
			seen[sql], distinct = len(distinct), append(distinct, sql)
		}
		indexes[i] = seen[sql]
	}
	from := r.table().Rows(query.All(), []string{span.sql()}, "has(matches, 1)")
	sql := fmt.Sprintf("SELECT %s, minus_arrival, CAST([%s], 'Array(UInt8)') AS matches%s ORDER BY minus_arrival DESC LIMIT %d WITH TIES",
		entryColumns, strings.Join(distinct, ", "), from, limit)

	st := r.statement("arrivals", r.nodes.Queues.Follow, sql)
	var arrivals []Arrival
	tests := sqltext.Map(queries, matching)
	wanted := func(s *match.Subject) bool {
		return span.has(s) && slices.ContainsFunc(tests, func(t match.Test) bool { return t(s) })
	}
	err := r.Strict().read(ctx, st, wanted, func(rows driver.Rows) error {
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

// OldestArrival returns the time of the oldest record that arrived in a span, or query.Forever if none did.
func (r *Reader) OldestArrival(ctx context.Context, span Span) (oldest int64, err error) {
	sql := fmt.Sprintf("SELECT toInt64(ifNull(minOrNull(time_us), %d))%s", int64(query.Forever), r.table().Rows(query.All(), []string{span.sql()}))
	err = r.read(ctx, r.statement("arrivals", r.nodes.Queues.Quick, sql), span.has, conn.Into(&oldest))
	return oldest, err
}
