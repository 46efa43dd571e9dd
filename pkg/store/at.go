package store

import (
	"context"
	"fmt"
	"slices"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
)

// timesPerLookup bounds the length of the SQL.
const timesPerLookup = 10_000

// EntriesAt returns the entries of the records of these microseconds, which are in ascending order.
func (s *Store) EntriesAt(ctx context.Context, times []int64) ([]Entry, error) {
	var entries []Entry
	for chunk := range slices.Chunk(times, timesPerLookup) {
		terms := append(timeSQL(chunk[0], chunk[len(chunk)-1]+1), slotsAt(chunk), inSQL("time_us", chunk))
		sql := fmt.Sprintf("SELECT time_us, id, max(size_kib), any(place)%s GROUP BY time_us, id ORDER BY time_us", s.rows(terms))
		err := s.read(ctx, statement{operation: "lookup", lane: s.lanes.write, sql: sql}, func(rows driver.Rows) error {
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
