package store

import (
	"context"
	"fmt"
	"slices"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/record"
)

// keysPerFetch bounds the length of the SQL.
const keysPerFetch = 5000

// Entry is a record that was found. Fetch gives the record.
type Entry struct {
	Key record.Key
	// Bytes is about the record's size.
	Bytes int

	// place is where in its slot the record is, if placed. Without it, a fetch looks through the whole slot.
	place  uint32
	placed bool
	// record is set if it came with the entry.
	record *record.Record
}

// entryColumns are what an entryScanner reads.
const entryColumns = "time_us, id, size_kib, place"

type entryScanner struct {
	key     record.Key
	sizeKiB uint16
	place   uint32
}

func (e *entryScanner) targets() []any {
	return []any{&e.key.Time, &e.key.ID, &e.sizeKiB, &e.place}
}

func (e *entryScanner) entry() Entry {
	return Entry{Key: e.key, Bytes: (int(e.sizeKiB) + 2) << 10, place: e.place, placed: true}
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
func (s *Store) Fetch(ctx context.Context, entries []Entry) ([]record.Record, error) {
	found := make(map[record.Key]*record.Record, len(entries))
	var unread []Entry
	for _, entry := range entries {
		if found[entry.Key] = entry.record; entry.record == nil {
			unread = append(unread, entry)
		}
	}
	var (
		key record.Key
		w   row
	)
	targets := append([]any{&key.Time, &key.ID}, w.targets()...)
	for chunk := range slices.Chunk(unread, keysPerFetch) {
		st := statement{operation: "fetch", lane: s.lanes.quick, sql: "SELECT time_us, id, " + recordColumns + s.rows(keysSQL(chunk))}
		err := s.read(ctx, st, func(rows driver.Rows) (err error) {
			if err := rows.Scan(targets...); err != nil {
				return err
			}
			if other, wanted := found[key]; wanted && (other == nil || -w.minusArrival < other.Arrival) {
				found[key], err = w.unpack(key)
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	records := make([]record.Record, 0, len(entries))
	for _, entry := range entries {
		if r := found[entry.Key]; r != nil {
			records = append(records, *r)
		}
	}
	if revise := s.config.Revise; revise != nil {
		for i := range records {
			revise(&records[i])
		}
	}
	return records, nil
}

// keysSQL selects the rows of the entries, and maybe some others.
func keysSQL(entries []Entry) []string {
	const fewEntries = 500
	times, ids, places := make([]int64, len(entries)), make([]uint64, len(entries)), make([]uint32, len(entries))
	for i, entry := range entries {
		times[i], ids[i], places[i] = entry.Key.Time, entry.Key.ID, entry.place
	}
	terms := []string{slotsAt(times)}
	// Many entries are in most places of their slots.
	if len(entries) <= fewEntries && !slices.ContainsFunc(entries, func(e Entry) bool { return !e.placed }) {
		terms = append(terms, inSQL("place", places))
	}
	return append(terms, fmt.Sprintf("time_us BETWEEN %d AND %d", slices.Min(times), slices.Max(times)), inSQL("id", ids))
}
