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

// keysPerFetch bounds the length of the SQL.
const keysPerFetch = 2000

// Within returns the first entries that take about so many bytes together, and at least one.
func Within(entries []Entry, bytes int) []Entry {
	for i, entry := range entries {
		if bytes -= entry.Bytes; bytes < 0 && i > 0 {
			return entries[:i]
		}
	}
	return entries
}

// Fetch reads the records of the entries, in their order. Of a record that was sent more than once it
// returns the first copy. One that retention has dropped meanwhile is left out.
func (s *Store) Fetch(ctx context.Context, entries []Entry) ([]record.Record, error) {
	places := make(map[record.Key]int, len(entries))
	for i, entry := range entries {
		places[entry.Key] = i
	}
	records := make([]record.Record, len(entries))
	w := row{Record: new(record.Record)}
	columns, targets := w.selection()
	for chunk := range slices.Chunk(entries, keysPerFetch) {
		sql := fmt.Sprintf("SELECT %s FROM %s PREWHERE %s", columns, s.layout.events(), keysSQL(chunk))
		err := s.read(ctx, statement{operation: "fetch", lane: s.lanes.quick, sql: sql}, func(rows driver.Rows) error {
			if err := rows.Scan(targets...); err != nil {
				return err
			}
			r, err := w.unpack()
			if i, ok := places[r.Key]; ok && (records[i].Arrival == 0 || r.Arrival < records[i].Arrival) {
				records[i] = r
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	records = slices.DeleteFunc(records, func(r record.Record) bool { return r.Arrival == 0 })
	if revise := s.config.Revise; revise != nil {
		for i := range records {
			revise(&records[i])
		}
	}
	return records, nil
}

func keysSQL(entries []Entry) string {
	times := mapSQL(entries, func(e Entry) string { return strconv.FormatInt(e.Key.Time, 10) })
	ids := mapSQL(entries, func(e Entry) string { return strconv.FormatUint(e.Key.ID, 10) })
	return "time_us IN (" + strings.Join(slices.Compact(times), ",") + ") AND id IN (" + strings.Join(ids, ",") + ")"
}
