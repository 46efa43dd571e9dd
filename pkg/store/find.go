package store

import (
	"context"
	"fmt"
	"slices"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// Entry is a record that was found, but not read yet.
type Entry struct {
	Key record.Key
	// Bytes is about the record's size.
	Bytes int
}

func newEntry(key record.Key, sizeKiB uint16) Entry {
	return Entry{Key: key, Bytes: (int(sizeKiB) + 2) << 10}
}

// Slice is a part of a query's records, which are ordered by key from the newest.
type Slice struct {
	// Before, unless it is zero, leaves out this key and the newer ones.
	Before record.Key
	// AsOf, unless it is zero, leaves out what arrived after this position.
	AsOf          int64
	Offset, Limit int
}

const (
	// A search starts with a window of about this many rows, and looks further back while it has to.
	firstWindowRows = 100_000
	// A window is larger than the one before by a factor between these.
	leastGrowth, mostGrowth = 4, 100
	// Past quickRows, all but the first window run in the lane of scans.
	quickRows = 2_000_000
	// indexedReach is how many times more rows a search covers in the same time if it can skip most of them.
	indexedReach = 60
)

// Find returns the entries of a slice, newest first. It reads no more columns than the query names.
func (s *Store) Find(ctx context.Context, q *query.Query, slice Slice) ([]Entry, error) {
	ctx, cancel := context.WithTimeout(ctx, queueTimeout+s.config.QueryTimeout)
	defer cancel()
	terms, until := whereSQL(q), q.Until
	if before := slice.Before; before != (record.Key{}) {
		until = min(until, before.Time+1)
		terms = append(terms, fmt.Sprintf("time_us < %d OR id < %d", before.Time, before.ID))
	}
	if slice.AsOf != 0 {
		terms = append(terms, arrivedBy(slice.AsOf))
	}

	density := s.currentDensity(ctx)
	offset, rows := slice.Offset, 2*(float64(slice.Offset)+float64(slice.Limit))+1000
	reach := 1.0
	if slices.ContainsFunc(q.Where, skipsRows) {
		reach = indexedReach
	}
	if len(q.Where) > 0 {
		rows = max(rows, firstWindowRows*reach)
	}
	var entries []Entry
	for {
		since := max(q.Since, density.windowStart(until, rows))
		st := statement{operation: "find", lane: s.lanes.quick, sql: fmt.Sprintf(
			"SELECT time_us, id, size_kib FROM %s WHERE %s ORDER BY time_us DESC, id DESC LIMIT 1 BY time_us, id LIMIT %d OFFSET %d",
			s.layout.events(), and(append(timeSQL(since, until), terms...)...), slice.Limit-len(entries), offset)}
		if rows > max(quickRows, firstWindowRows*reach) {
			st.lane = s.lanes.scan
		}
		err := s.read(ctx, st, func(rows driver.Rows) error {
			var key record.Key
			var size uint16
			err := rows.Scan(&key.Time, &key.ID, &size)
			entries = append(entries, newEntry(key, size))
			return err
		})
		if err != nil || len(entries) == slice.Limit || since == q.Since {
			return entries, err
		}
		// How much of the offset a window has used is known only once it yields a record.
		if offset == 0 || len(entries) > 0 {
			offset, until = 0, since
		}
		// Aim at twice the rows that would fill the slice, if matches stay as rare as they were.
		missing := float64(slice.Limit - len(entries))
		rows *= min(max(2*missing/(float64(len(entries))+0.01), leastGrowth), mostGrowth)
	}
}

// Count returns how many records match.
func (s *Store) Count(ctx context.Context, q *query.Query) (int64, error) {
	var count uint64
	err := s.readRow(ctx, statement{operation: "count", lane: s.lanes.scan, sql: "SELECT count()" + s.distinctRecords(q)}, &count)
	return int64(count), err
}
