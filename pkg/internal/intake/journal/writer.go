// Package journal is the way in to a store that has a single writer, as the embedded ClickHouse has.
//
// That writer knows what is stored and when it arrived, without asking. So it keeps copies out, stamps the arrivals,
// and tells the feed. A small insert costs ClickHouse far more than its records do, so small batches wait in the
// journal, on disk and in memory, until a read wants one of their records or some time has passed.
package journal

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/write"
	"kubeaudits.io/kube-audits/pkg/internal/fair"
	"kubeaudits.io/kube-audits/pkg/internal/files/batches"
	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
	"kubeaudits.io/kube-audits/pkg/internal/followers/feed"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// smallBatch is the most bytes for which ClickHouse spends more on its files and their merges than on the records.
	smallBatch = 1 << 20
	// diskPatience is how long the journal's disk may take before ClickHouse's is tried.
	diskPatience = 4 * time.Second
)

// Config is what a writer is made of.
type Config struct {
	Dir      string
	Reserve  disk.Reserve
	Nodes    *nodes.Set
	Inserter write.Inserter
	Feed     *feed.Feed
}

// Writer is safe for concurrent use, and writes one batch at a time.
type Writer struct {
	Config
	folder *batches.Folder
	disk   disk.Guard

	// writing is held during Insert, and guards seen.
	writing chan struct{}
	seen    *seenKeys

	clock              clock
	pending            pending
	noCopies, rolledUp atomic.Bool
	// inserts counts those into ClickHouse, and lastLarge is when one last went past the journal.
	inserts, lastLarge atomic.Int64
}

// Open takes over what an earlier run left in the journal.
func Open(config Config) (*Writer, error) {
	folder, err := batches.Open(config.Dir, math.MaxInt64)
	if err != nil {
		return nil, err
	}
	w := &Writer{Config: config, folder: folder, writing: make(chan struct{}, 1)}
	w.pending.flushing, w.pending.due = make(chan struct{}, 1), make(chan struct{}, 1)
	for _, stamp := range folder.Stamps() {
		records, damaged, err := folder.Read(stamp)
		if err != nil {
			return nil, err
		}
		stampFrom(stamp, records)
		w.pending.add(&file{stamp: stamp, records: records, damaged: damaged, maybeStored: true})
		w.clock.last = max(w.clock.last, stamp+int64(len(records)))
	}
	w.observe()
	version, _, _ := w.clock.read()
	w.Feed.Skip(version)
	return w, nil
}

// stampFrom numbers the arrivals. The name of a journal's file is its first, so they are the same after a restart.
func stampFrom(first int64, records []*record.Record) {
	for i, r := range records {
		r.Arrival = first + int64(i)
	}
}

// Insert stores the records that are new, and keeps them. When it returns nil they are on disk, and every later read has them.
func (w *Writer) Insert(ctx context.Context, records []*record.Record) error {
	select {
	case w.writing <- struct{}{}:
		defer func() { <-w.writing }()
	case <-ctx.Done():
		return conn.InsertError(conn.PublicError(ctx, "insert", ctx.Err()))
	}
	if err := w.settle(ctx); err != nil {
		return conn.InsertError(err)
	}
	records, err := w.firstArrivals(ctx, records)
	if err != nil || len(records) == 0 {
		return conn.InsertError(err)
	}
	if w.diskIsFull(ctx) {
		w.Nodes.NoteInsert(conn.ErrDiskFull)
		return conn.ErrDiskFull
	}
	first := w.clock.hold(len(records))
	stampFrom(first, records)
	w.seen.add(records)
	if !w.postpone(ctx, records) {
		err := w.insertStamped(ctx, records)
		if w.lastLarge.Store(time.Now().UnixNano()); err != nil {
			w.clock.fail()
			return err
		}
	}
	w.Feed.Publish(feed.Batch{Records: records, Version: records[len(records)-1].Arrival})
	w.clock.release()
	return nil
}

func (w *Writer) insertStamped(ctx context.Context, records []*record.Record) error {
	defer w.inserts.Add(1)
	return w.Inserter.InsertStamped(ctx, records)
}

func (w *Writer) diskIsFull(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, diskPatience)
	defer cancel()
	return errors.Is(w.disk.Do(ctx, func() error {
		if w.Reserve.Exhausted() {
			return conn.ErrDiskFull
		}
		return nil
	}), conn.ErrDiskFull)
}

// firstArrivals returns, sorted, those of the records that are neither stored nor in the journal.
func (w *Writer) firstArrivals(ctx context.Context, records []*record.Record) ([]*record.Record, error) {
	if w.seen == nil {
		// The journal first: a flush may be moving its records into the table.
		left := w.pending.all()
		days, err := w.Nodes.Days(ctx, fair.Server("ingest"))
		if err != nil {
			return nil, err
		}
		w.seen = newSeenKeys(days)
		for _, f := range left {
			w.seen.add(f.records)
		}
	}
	byKey := func(a, b *record.Record) int { return a.Compare(b.Key) }
	slices.SortStableFunc(records, byKey)
	var fresh, doubtful []*record.Record
	for i, r := range records {
		switch {
		case i > 0 && records[i-1].Key == r.Key:
		case !w.seen.mayHave(r):
			fresh = append(fresh, r)
		case !w.pending.has(r.Key):
			doubtful = append(doubtful, r)
		}
	}
	if len(doubtful) == 0 {
		return fresh, nil
	}
	missing, err := w.Inserter.Unstored(ctx, doubtful)
	return slices.SortedFunc(slices.Values(append(fresh, missing...)), byKey), err
}

// postpone reports whether the records are now in the journal.
func (w *Writer) postpone(ctx context.Context, records []*record.Record) bool {
	f := &file{stamp: records[0].Arrival, records: records}
	if f.size() > smallBatch || w.pending.size() > mostPending || w.Nodes.Health().LowOnDisk || w.Nodes.InsertsFail() {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, diskPatience)
	defer cancel()
	outcome := make(chan error, 1)
	err := w.disk.Do(ctx, func() error {
		err := w.folder.AppendAt(f.stamp, records)
		if err == nil {
			// If this call was given up, the records have gone another way, and may have other arrivals.
			go func() {
				if <-outcome != nil {
					_ = w.folder.Retire(f.stamp, false)
				}
			}()
		}
		return err
	})
	if outcome <- err; err != nil {
		klog.V(1).InfoS("Could not write to the journal", "reason", err)
		return false
	}
	w.pending.add(f)
	return true
}
