package read

import (
	"context"
	"fmt"
	"slices"
	"sort"
	"sync"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
	"golang.org/x/sys/unix"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/row"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqlgen"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// A stream has two windows of records: one that is handed out, and the next. The table is not in the order of time, so
// ClickHouse unpacks a time bucket once for each window in it, and large windows cost far less. Memory allows them
// to one stream at a time.
const (
	largeWindow, smallWindow = 52 << 20, 6 << 20
	// leastRecordBytes relates the entries that a window may have to its size.
	leastRecordBytes = 600
	// smallEntryBytes is what an Entry gives as the size of any record under 4 KiB.
	smallEntryBytes = 2 << 10
)

// window is the text of the records of some entries, in the order in which ClickHouse gave them.
type window struct {
	entries []Entry
	// parts has one for each entry. It is empty if retention has dropped the record meanwhile.
	parts []part
	text  []byte
	// room is where text is, unless one record is larger than that.
	room []byte
}

type part struct {
	from, to int32
	arrival  int64
}

// stream is one call of Stream.
type stream struct {
	*Reader
	q      *query.Query
	slice  Slice
	encode func([]byte, *record.Record) ([]byte, error)
	// Windows go from empty to full, and back.
	empty, full chan *window
}

// Stream gives each the records of a slice, newest first, as encode has appended them to a text. It reports whether the
// query has more, and ignores the slice's Offset. No statement waits for each, so a slow caller holds up nobody.
// Neither function may keep its arguments.
func (r *Reader) Stream(ctx context.Context, q *query.Query, slice Slice,
	encode func([]byte, *record.Record) ([]byte, error), each func(record.Key, []byte) error) (bool, error) {
	size := smallWindow
	if r.largeStream.TryLock() {
		defer r.largeStream.Unlock()
		size = largeWindow
	}
	// On the heap, the garbage collector would let as much garbage pile up beside it.
	room, err := unix.Mmap(-1, 0, 2*size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		return false, fmt.Errorf("%w: %w", conn.ErrBusy, err)
	}
	defer unix.Munmap(room) //nolint:errcheck // It fails only for memory that was not mapped.
	s := &stream{Reader: r, q: q, slice: slice, encode: encode, empty: make(chan *window, 2), full: make(chan *window, 2)}
	s.empty <- &window{room: room[:0:size]}
	s.empty <- &window{room: room[size:size]}

	ctx, cancel := context.WithCancel(ctx)
	var more bool
	var reading sync.WaitGroup
	defer reading.Wait()
	defer cancel()
	reading.Go(func() {
		defer close(s.full)
		more, err = s.readAll(ctx, size)
	})
	for w := range s.full {
		for i, p := range w.parts {
			if p.to == 0 {
				continue
			}
			if err := each(w.entries[i].Key, w.text[p.from:p.to]); err != nil {
				return false, err
			}
		}
		s.empty <- w
	}
	return more, err
}

func (s *stream) readAll(ctx context.Context, size int) (more bool, _ error) {
	var entries []Entry
	// The first window is small, so that the first records come soon.
	count, more := keysPerFetch, true
	for {
		if len(entries) < count && s.slice.Limit > 0 && more {
			wanted := min(s.slice.Limit, 2*count)
			found, err := s.Find(ctx, s.q, Slice{Before: s.slice.Before, AsOf: s.slice.AsOf, Limit: wanted + 1})
			if err != nil {
				return false, err
			}
			if more = len(found) > wanted; more {
				found = found[:wanted]
				s.slice.Before, s.slice.Limit = found[wanted-1].Key, s.slice.Limit-wanted
			}
			entries = slices.Concat(entries, found)
		}
		if len(entries) == 0 {
			return more, nil
		}
		var w *window
		select {
		case w = <-s.empty:
		case <-ctx.Done():
			return false, ctx.Err()
		}
		for end, fitted := windowEnd(entries, count, size), false; !fitted; end /= 2 {
			var err error
			if fitted, err = s.fill(ctx, w, entries[:max(1, end)]); err != nil {
				return false, err
			}
		}
		// It aims a little low, since a window that overflows is read again.
		entries, count = entries[len(w.entries):], max(1, size/10*9/max(leastRecordBytes, len(w.text)/len(w.entries)))
		s.full <- w
	}
}

// windowEnd returns up to count. It is less if large records fill the window, or if that then ends where time buckets do.
func windowEnd(entries []Entry, count, size int) int {
	const hour = 3600e6
	for i, entry := range entries[:min(count, len(entries))] {
		if size -= entry.Bytes - smallEntryBytes; size < 0 {
			return i
		}
	}
	if count >= len(entries) {
		return len(entries)
	}
	next := entries[count].Key.Time / hour
	if start := sort.Search(count, func(i int) bool { return entries[i].Key.Time/hour == next }); start > count/2 {
		return start
	}
	return count
}

// fill reads the records of the entries, and reports whether they fitted. It encodes each while the processor has it at hand.
func (s *stream) fill(ctx context.Context, w *window, entries []Entry) (fitted bool, _ error) {
	w.entries, w.parts, w.text, fitted = entries, make([]part, len(entries)), w.room, true
	var (
		key     record.Key
		scanner row.Scanner
		text    []byte
	)
	targets := append([]any{&key.Time, &key.ID}, scanner.Targets()...)
	st := s.statement("export", s.nodes.Queues.Scan, "SELECT time_us, id, "+row.RecordColumns+s.rowsOf(entries))
	st.Settings = clickhouse.Settings{"max_block_size": 1024}
	// Find has waited for all that the entries need.
	err := s.read(ctx, st, func(*match.Subject) bool { return false }, func(rows driver.Rows) error {
		if !fitted {
			return nil
		}
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		i := sort.Search(len(entries), func(i int) bool {
			other := entries[i].Key
			return other.Time < key.Time || other.Time == key.Time && other.ID <= key.ID
		})
		if i == len(entries) || entries[i].Key != key || w.parts[i].to != 0 && w.parts[i].arrival <= scanner.Arrival() {
			return nil
		}
		stored, err := unpack(&scanner, key)
		if err != nil {
			return err
		}
		if s.config.Revise != nil {
			s.config.Revise(stored)
		}
		if text, err = s.encode(text[:0], stored); err != nil {
			return fmt.Errorf("%w: %s: %w", conn.ErrDamagedRow, key.Name(), err)
		}
		if fitted = len(w.text)+len(text) <= cap(w.room) || len(entries) == 1; fitted {
			w.parts[i] = part{from: int32(len(w.text)), to: int32(len(w.text) + len(text)), arrival: stored.Arrival}
			w.text = append(w.text, text...)
		}
		return nil
	})
	return fitted, err
}

// rowsOf selects the rows of the entries, and maybe some others.
func (s *stream) rowsOf(entries []Entry) string {
	if len(entries) <= keysPerFetch {
		return s.table().Rows(query.All(), keysSQL(entries))
	}
	// Asking the question again is cheaper than naming so many keys.
	newest, oldest := entries[0].Key, entries[len(entries)-1].Key
	terms := []string{fmt.Sprintf("(time_us < %d OR id <= %d) AND (time_us > %d OR id >= %d)", newest.Time, newest.ID, oldest.Time, oldest.ID)}
	if s.slice.AsOf != 0 {
		terms = append(terms, sqlgen.ArrivedBy(s.slice.AsOf))
	}
	return s.table().Rows(&query.Query{Where: s.q.Where, Since: oldest.Time, Until: newest.Time + 1}, terms)
}
