package journal

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"k8s.io/component-base/metrics"
	"k8s.io/component-base/metrics/legacyregistry"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// flushInterval is the longest that records stay in the journal.
	flushInterval = 30 * time.Second
	// flushRoom is the free disk that an insert of up to smallFlush bytes needs.
	flushRoom, smallFlush = 6 << 20, 2 << 20
)

var damagedMetric = metrics.NewGauge(&metrics.GaugeOpts{
	Name: "kube_audits_journal_damaged_files", Help: "Journal files that could not be read whole, and were set aside.",
})

func init() {
	legacyregistry.MustRegister(damagedMetric)
}

func (w *Writer) observe() {
	damaged := w.folder.Stats().Damaged
	for _, f := range w.pending.all() {
		if f.damaged {
			damaged++
		}
	}
	damagedMetric.Set(float64(damaged))
}

// Run flushes the journal from time to time, until the context ends.
func (w *Writer) Run(ctx context.Context) {
	for ctx.Err() == nil {
		// A failure is logged where it happens, and the records stay for the next time.
		_ = w.flushUpTo(ctx, math.MaxInt64)
		select {
		case <-ctx.Done():
		case <-w.pending.due:
		case <-time.After(flushInterval):
		}
	}
}

// Flush returns nil once ClickHouse has those of the journal's records that are wanted. Else it also returns the
// arrival of the first.
func (w *Writer) Flush(ctx context.Context, wanted func(*record.Record) bool) (lacksFrom int64, err error) {
	var last int64
	for _, f := range w.pending.all() {
		if i := slices.IndexFunc(f.records, wanted); i >= 0 {
			lacksFrom, last = cmp.Or(lacksFrom, f.records[i].Arrival), f.stamp
		}
	}
	if last == 0 {
		return 0, nil
	}
	w.pending.noteRead()
	return lacksFrom, w.flushUpTo(ctx, last)
}

// flushUpTo inserts all that is pending, unless the file with this stamp has gone by the time of its turn.
func (w *Writer) flushUpTo(ctx context.Context, stamp int64) error {
	ctx, cancel := context.WithTimeout(ctx, nodes.QueueTimeout)
	defer cancel()
	result := make(chan error, 1)
	select {
	case w.pending.flushing <- struct{}{}:
		// It goes on if this reader leaves: others need it too.
		go func() {
			defer func() { <-w.pending.flushing }()
			files := w.pending.all()
			if len(files) > 0 && files[0].stamp > stamp {
				files = nil
			}
			result <- w.flush(context.WithoutCancel(ctx), files)
		}()
	case <-ctx.Done():
	}
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		if errors.Is(ctx.Err(), context.Canceled) {
			return ctx.Err()
		}
		return conn.ErrUnavailable
	}
}

func (w *Writer) flush(ctx context.Context, files []*file) error {
	for len(files) > 0 {
		n := len(files)
		if w.Reserve.Exhausted() {
			w.Reserve.MakeRoom(flushRoom)
			n = 1
			for bytes := files[0].size(); n < len(files) && bytes < smallFlush; n++ {
				bytes += files[n].size()
			}
		}
		if err := w.insert(ctx, files[:n]); err != nil {
			return conn.InsertError(err)
		}
		w.pending.removeFirst(n)
		for _, f := range files[:n] {
			if err := w.folder.Retire(f.stamp, f.damaged); err != nil {
				klog.ErrorS(err, "Could not remove a file of the journal, whose records are stored")
			}
		}
		w.observe()
		files = files[n:]
	}
	return nil
}

func (w *Writer) insert(ctx context.Context, files []*file) (err error) {
	var records []*record.Record
	maybeStored := false
	for _, f := range files {
		records, maybeStored = append(records, f.records...), maybeStored || f.maybeStored
		f.maybeStored = true
	}
	slices.SortFunc(records, func(a, b *record.Record) int { return a.Compare(b.Key) })
	if maybeStored {
		if err = w.Nodes.Settle(ctx); err == nil {
			records, err = w.Inserter.Unstored(ctx, records)
		}
	}
	if err != nil || len(records) == 0 {
		return err
	}
	return w.insertStamped(ctx, records)
}
