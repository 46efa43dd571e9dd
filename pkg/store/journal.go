package store

import (
	"context"
	"errors"
	"math"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/ingest/spool"
	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// An insert of up to journalBatch bytes is small: ClickHouse spends more on its files and their merges than on its records.
	journalBatch = 512 << 10
	// flushInterval is the longest that records stay in the journal.
	flushInterval = 10 * time.Second
	// readerPause is how long nobody must have read before the journal is used, so that busy readers do not
	// wait for it. It is longer than the pause between the polls of watches, and shorter than that between those of alerts.
	readerPause = 500 * time.Millisecond
	// journalRoom is the free disk below which a flush might fail, and with it every read.
	journalRoom = 256 << 20
)

// journal makes small inserts durable in files of the spool's format, and gives them to ClickHouse together.
// Every read flushes it first, so its records are as visible as any.
type journal struct {
	files *spool.Spool
	disk  disk.Guard
	// turn is held during a flush.
	turn     chan struct{}
	lastRead atomic.Int64
}

func openJournal(dir string) (*journal, error) {
	files, err := spool.Open(dir, math.MaxInt64)
	return &journal{files: files, turn: make(chan struct{}, 1)}, err
}

// postpone reports whether the records are now in the journal.
func (s *Store) postpone(ctx context.Context, records []*record.Record) bool {
	j, h := s.journal, s.health.Load()
	if j == nil || h.outage != nil || h.cramped || s.insertsFail.Load() || time.Since(time.Unix(0, j.lastRead.Load())).Abs() < readerPause {
		return false
	}
	size := 0
	for _, r := range records {
		if size += r.Size(); size > journalBatch {
			return false
		}
	}
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	// The write may outlive this call, and Insert reorders its argument.
	own := append([]*record.Record(nil), records...)
	return j.disk.Do(ctx, func() error { return j.files.Append(own) }) == nil
}

// flush is for readers. It returns nil once ClickHouse has all that was acknowledged before.
func (s *Store) flush(ctx context.Context) error {
	if s.journal == nil {
		return nil
	}
	s.journal.lastRead.Store(time.Now().UnixNano())
	return s.drainJournal(ctx)
}

func (s *Store) drainJournal(ctx context.Context) error {
	j := s.journal
	if j.files.Stats().Bytes == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, queueTimeout)
	defer cancel()
	result := make(chan error, 1)
	select {
	case j.turn <- struct{}{}:
		// It goes on if this reader leaves: others need it too.
		go func() {
			defer func() { <-j.turn }()
			result <- j.files.Drain(context.WithoutCancel(ctx), s.insertNow)
		}()
	case <-ctx.Done():
	}
	select {
	case err := <-result:
		if err != nil && !errors.Is(err, ErrUnavailable) {
			klog.ErrorS(err, "Could not read the journal")
			return ErrUnavailable
		}
		return err
	case <-ctx.Done():
		if errors.Is(ctx.Err(), context.Canceled) {
			return ctx.Err()
		}
		return ErrUnavailable
	}
}

func (s *Store) keepFlushing(ctx context.Context) {
	// A failure is logged where it happens, and the records stay for the next time.
	wait.UntilWithContext(ctx, func(ctx context.Context) { _ = s.drainJournal(ctx) }, flushInterval)
}
