package read

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/row"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqlgen"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// Inspection selects the records that first arrived in a span, or else those in some ranges of time, with both ends.
type Inspection struct {
	Arrivals Span
	Times    [][2]int64
	// After is the key at which the page before ended.
	After record.Key
	Limit int
}

// Inspected is a record as it is stored.
type Inspected struct {
	Key record.Key
	// Record is nil if its row cannot be read.
	Record *record.Record
	// Fault says what is wrong with one of its rows.
	Fault string

	arrival int64
}

// Inspect gives each a page of records, and checks that their searched columns fit them. It returns the key
// after which the next page starts, or the zero key.
func (r *Reader) Inspect(ctx context.Context, in Inspection, each func(Inspected)) (next record.Key, _ error) {
	const pieceBytes, pageBytes = 8 << 20, 256 << 20
	terms := []string{in.Arrivals.sql()}
	if in.Times != nil {
		terms[0] = sqltext.Or(sqltext.Map(in.Times, func(t [2]int64) string { return fmt.Sprintf("time_us BETWEEN %d AND %d", t[0], t[1]) })...)
	}
	if in.After != (record.Key{}) {
		terms = append(terms, fmt.Sprintf("time_us >= %d AND (time_us > %[1]d OR id > %d)", in.After.Time, in.After.ID))
	}
	var (
		entries []Entry
		entry   entryScanner
	)
	sql := fmt.Sprintf("SELECT %s%s ORDER BY time_us, id LIMIT 1 BY time_us, id LIMIT %d", entryColumns, r.table().Rows(query.All(), terms), in.Limit)
	targets := entry.targets()
	err := r.Strict().read(ctx, r.statement("inspect", r.nodes.Queues.Scan, sql), anyRecord, func(rows driver.Rows) error {
		err := rows.Scan(targets...)
		entries = append(entries, entry.entry())
		return err
	})
	page := Within(entries, pageBytes)
	for unread := page; len(unread) > 0 && err == nil; {
		some := Within(unread, pieceBytes)
		unread = unread[len(some):]
		err = r.inspect(ctx, some, func(found Inspected) {
			if in.Times != nil || found.Record == nil || found.arrival > in.Arrivals.From && found.arrival <= in.Arrivals.To {
				each(found)
			}
		})
	}
	if len(page) < len(entries) || len(entries) == in.Limit {
		next = page[len(page)-1].Key
	}
	return next, err
}

func anyRecord(*match.Subject) bool { return true }

func searchedColumns(columns []row.Searched, r *record.Record) []row.Searched {
	place := sqlgen.ObjectHash(r.Object.Resource, r.Object.Namespace, r.ObjectName)
	return append(row.AppendSearched(columns[:0], r),
		row.Searched{Column: "slot", Value: strconv.FormatInt(sqlgen.TimeBucket(r), 10)}, row.Searched{Column: "place", Value: strconv.FormatUint(uint64(place), 10)})
}

// searchedSQL has the values of searchedColumns, with a byte between them that no text has.
var searchedSQL = `concatWithSeparator('\xff', ` + strings.Join(sqltext.Map(searchedColumns(nil, new(record.Record)), func(c row.Searched) string {
	return "CAST(" + c.Column + ", 'String')"
}), ", ") + ")"

func (r *Reader) inspect(ctx context.Context, entries []Entry, each func(Inspected)) error {
	found := make(map[record.Key]*Inspected, len(entries))
	var (
		key      record.Key
		searched string
		w        row.Scanner
		expected []row.Searched
	)
	targets := slices.Concat([]any{&key.Time, &key.ID, &searched}, w.Targets())
	st := r.statement("inspect", r.nodes.Queues.Scan, "SELECT time_us, id, "+searchedSQL+", "+row.RecordColumns+r.table().Rows(query.All(), keysSQL(entries)))
	err := r.nodes.Read(ctx, st, func(rows driver.Rows) error {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		this := &Inspected{Key: key, arrival: w.Arrival(), Fault: "its row cannot be read"}
		if this.Record, _ = w.Record(key); this.Record != nil {
			expected = searchedColumns(expected, this.Record)
			this.Fault = differingColumn(expected, searched)
		}
		// Reads return the first copy, and filters find any.
		if other := found[key]; other != nil {
			if other.arrival < this.arrival {
				this, other = other, this
			}
			if this.Fault == "" {
				this.Fault = other.Fault
			}
			if this.Fault == "" && this.Record.UsualKey() != other.Record.UsualKey() {
				this.Fault = "it has a second row that says something else"
			}
		}
		found[key] = this
		return nil
	})
	for i := 0; i < len(entries) && err == nil; i++ {
		if this := found[entries[i].Key]; this != nil {
			each(*this)
		} else {
			each(Inspected{Key: entries[i].Key, Fault: "its row is not where its time says"})
		}
	}
	return err
}

func differingColumn(expected []row.Searched, stored string) string {
	for _, column := range expected {
		var value string
		if value, stored, _ = strings.Cut(stored, "\xff"); value != column.Value {
			return fmt.Sprintf("its column %s is %.100q and not %.100q, so filters miss it", column.Column, value, column.Value)
		}
	}
	return ""
}
