package read

import (
	"context"
	"fmt"
	"slices"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/row"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqlgen"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// keysPerFetch bounds the length of the SQL.
const keysPerFetch = 5000

// Entry is a record that was found. Fetch gives the record.
type Entry struct {
	Key record.Key
	// Bytes is about the record's size.
	Bytes int

	// row is where in the table it is, if located. Without that, a fetch looks through whole time buckets.
	row     sqlgen.Location
	located bool
	// record is set if it came with the entry.
	record *record.Record
}

// entryColumns are what an entryScanner reads.
const entryColumns = "time_us, id, size_kib, slot, place"

type entryScanner struct {
	key     record.Key
	sizeKiB uint16
	row     sqlgen.Location
}

func (e *entryScanner) targets() []any {
	return []any{&e.key.Time, &e.key.ID, &e.sizeKiB, &e.row.Bucket, &e.row.Hash}
}

func (e *entryScanner) entry() Entry {
	return Entry{Key: e.key, Bytes: (int(e.sizeKiB) + 2) << 10, row: e.row, located: true}
}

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
func (r *Reader) Fetch(ctx context.Context, entries []Entry) ([]record.Record, error) {
	found := make(map[record.Key]*record.Record, len(entries))
	var unread []Entry
	for _, entry := range entries {
		if found[entry.Key] = entry.record; entry.record == nil {
			unread = append(unread, entry)
		}
	}
	var (
		key record.Key
		w   row.Scanner
	)
	targets := append([]any{&key.Time, &key.ID}, w.Targets()...)
	asked := func(s *match.Subject) bool { _, ok := found[s.Key]; return ok }
	for chunk := range slices.Chunk(unread, keysPerFetch) {
		st := r.statement("fetch", r.nodes.Queues.Quick, "SELECT time_us, id, "+row.RecordColumns+r.table().Rows(query.All(), keysSQL(chunk)))
		err := r.read(ctx, st, asked, func(rows driver.Rows) (err error) {
			if err := rows.Scan(targets...); err != nil {
				return err
			}
			if other, wanted := found[key]; wanted && (other == nil || w.Arrival() < other.Arrival) {
				found[key], err = unpack(&w, key)
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	records := make([]record.Record, 0, len(entries))
	for _, entry := range entries {
		if stored := found[entry.Key]; stored != nil {
			records = append(records, *stored)
		}
	}
	if revise := r.config.Revise; revise != nil {
		for i := range records {
			revise(&records[i])
		}
	}
	return records, nil
}

func unpack(w *row.Scanner, key record.Key) (*record.Record, error) {
	r, err := w.Record(key)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", conn.ErrDamagedRow, err)
	}
	return r, nil
}

// keysSQL selects the rows of the entries, and maybe some others.
func keysSQL(entries []Entry) []string {
	times, ids := sqltext.Map(entries, func(e Entry) int64 { return e.Key.Time }), sqltext.Map(entries, func(e Entry) uint64 { return e.Key.ID })
	hint := sqlgen.At(sqltext.Map(entries, func(e Entry) sqlgen.Location { return e.row }))
	if slices.ContainsFunc(entries, func(e Entry) bool { return !e.located }) {
		hint = sqlgen.BucketsAt(times)
	}
	return []string{hint, fmt.Sprintf("indexHint(time_us BETWEEN %d AND %d)", slices.Min(times), slices.Max(times)), sqltext.In("id", ids)}
}
