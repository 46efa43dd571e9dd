package read

import (
	"context"
	"fmt"
	"slices"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqlgen"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// timesPerLookup bounds the length of the SQL.
const timesPerLookup = 10_000

// EntriesAt returns the entries of the records of these microseconds, which are in ascending order.
func (r *Reader) EntriesAt(ctx context.Context, times []int64) ([]Entry, error) {
	var entries []Entry
	for chunk := range slices.Chunk(times, timesPerLookup) {
		from := r.table().Rows(&query.Query{Since: chunk[0], Until: chunk[len(chunk)-1] + 1}, []string{sqlgen.BucketsAt(chunk), sqltext.In("time_us", chunk)})
		wanted := func(s *match.Subject) bool { _, found := slices.BinarySearch(chunk, s.Time); return found }
		sql := fmt.Sprintf("SELECT time_us, id, max(size_kib), any(slot), any(place)%s GROUP BY time_us, id ORDER BY time_us", from)
		err := r.read(ctx, r.statement("lookup", r.nodes.Queues.Write, sql), wanted, func(rows driver.Rows) error {
			var entry entryScanner
			err := rows.Scan(entry.targets()...)
			entries = append(entries, entry.entry())
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return entries, nil
}

// Unstored returns those of the sorted records whose keys ClickHouse does not have.
func (r *Reader) Unstored(ctx context.Context, records []*record.Record) ([]*record.Record, error) {
	entries, err := r.EntriesAt(ctx, slices.Compact(sqltext.Map(records, func(each *record.Record) int64 { return each.Time })))
	stored := make(map[record.Key]bool, len(entries))
	for _, entry := range entries {
		stored[entry.Key] = true
	}
	return slices.DeleteFunc(slices.Clone(records), func(each *record.Record) bool { return stored[each.Key] }), err
}
