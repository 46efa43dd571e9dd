package store

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/record"
)

// timesPerLookup bounds the length of the SQL.
const timesPerLookup = 10_000

// EntriesAt returns the entries of the records of these microseconds, which are in ascending order.
func (s *Store) EntriesAt(ctx context.Context, times []int64) ([]Entry, error) {
	var entries []Entry
	for chunk := range slices.Chunk(times, timesPerLookup) {
		list := mapSQL(chunk, func(t int64) string { return strconv.FormatInt(t, 10) })
		terms := append(timeSQL(chunk[0], chunk[len(chunk)-1]+1), "time_us IN ("+strings.Join(list, ",")+")")
		sql := fmt.Sprintf("SELECT time_us, id, max(size_kib) FROM %s WHERE %s GROUP BY time_us, id ORDER BY time_us", s.layout.events(), and(terms...))
		err := s.read(ctx, statement{operation: "lookup", lane: s.lanes.write, sql: sql}, func(rows driver.Rows) error {
			var key record.Key
			var size uint16
			err := rows.Scan(&key.Time, &key.ID, &size)
			entries = append(entries, newEntry(key, size))
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return entries, nil
}
