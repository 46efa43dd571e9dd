// Package storage puts the packages of clickhouse/, the journal and the feed together. A *store.Store, the promised
// face, converts to a *Storage.
package storage

import (
	"context"
	"sync"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/move"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/write"
	"kubeaudits.io/kube-audits/pkg/internal/fair"
	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
	"kubeaudits.io/kube-audits/pkg/internal/followers/feed"
	"kubeaudits.io/kube-audits/pkg/internal/intake/journal"
	"kubeaudits.io/kube-audits/pkg/record"
)

// Storage is a connection to ClickHouse that outlasts its outages. It is safe for concurrent use.
type Storage struct {
	nodes     *nodes.Set
	writer    writer
	retention write.Retention
	readers   *read.Readers
	feed      *feed.Feed

	stop       context.CancelFunc
	background sync.WaitGroup
}

// writer is the single one of the journal, or else a sharedWriter.
type writer interface {
	read.Writer
	Insert(context.Context, []*record.Record) error
}

// sharedWriter is one of several. It keeps nothing back, and leaves arrivals and copies to ClickHouse.
type sharedWriter struct {
	write.Inserter
}

func (w *sharedWriter) Version(ctx context.Context) (int64, int64, error) {
	return w.Nodes.Version(ctx)
}
func (w *sharedWriter) NoCopies() bool { return false }
func (w *sharedWriter) RolledUp() bool { return false }
func (w *sharedWriter) Flush(context.Context, func(*record.Record) bool) (int64, error) {
	return 0, nil
}

// Open is explained at store.Open.
func Open(ctx context.Context, config Config) (*Storage, error) {
	set, err := config.newNodes()
	if err != nil {
		return nil, err
	}
	reserve := disk.Reserve(config.ReserveFile)
	s := &Storage{nodes: set, feed: feed.New(), retention: write.Retention{
		Nodes: set, Age: config.Retention, RoutineAge: config.RoutineRetention, Bytes: config.RetentionSize, Reserve: reserve, Archived: config.Archived,
	}}
	shared := &sharedWriter{write.Inserter{Nodes: set}}
	reading := read.Config{Nodes: set, Writer: shared, OldestKept: s.retention.OldestKept}
	// This one reads what ClickHouse has, and nothing of the journal.
	table := read.NewReaders(reading)
	shared.Unstored = table.Within(read.Everything(fair.Server("ingest"))).Unstored

	version := func(ctx context.Context) (int64, error) { return s.Own("feed").Version(ctx) }
	jobs := []func(context.Context){set.Monitor}
	if s.writer = shared; config.JournalDir == "" {
		jobs = append(jobs, func(ctx context.Context) { s.feed.Poll(ctx, version, s.Own("feed").AsStored()) })
	} else {
		single, err := journal.Open(journal.Config{Dir: config.JournalDir, Reserve: reserve, Nodes: set, Inserter: shared.Inserter, Feed: s.feed})
		if err != nil {
			return nil, err
		}
		s.writer = single
		jobs = append(jobs, single.Run, single.AwaitNoCopies, single.MergeWhenIdle, single.IndexFinishedDays, func(ctx context.Context) { s.feed.Tick(ctx, version) })
	}
	if !config.ManualMigration {
		jobs = append(jobs, func(ctx context.Context) { move.Run(ctx, set) })
	}
	if config.Retention > 0 || config.RoutineRetention > 0 || config.RetentionSize > 0 {
		jobs = append(jobs, s.retention.Run)
	}
	reading.Writer, reading.Revise = s.writer, config.Revise
	s.readers = read.NewReaders(reading)

	if err := set.Connect(ctx); err != nil {
		set.Disconnect()
		return nil, err
	}
	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	for _, job := range jobs {
		s.background.Go(func() { job(ctx) })
	}
	return s, nil
}

// Close stops the background work and closes the connections.
func (s *Storage) Close() {
	s.stop()
	s.background.Wait()
	s.nodes.Disconnect()
}

// Within returns the reader of a caller's scope.
func (s *Storage) Within(scope read.Scope) *read.Reader {
	return s.readers.Within(scope)
}

// Own returns a reader of the whole trail for one of the server's own jobs, which has a share of its own.
func (s *Storage) Own(job string) *read.Reader {
	return s.Within(read.Everything(fair.Server(job)))
}

// Feed returns the one of this server.
func (s *Storage) Feed() *feed.Feed {
	return s.feed
}

// Nodes tells the store's health and identity.
func (s *Storage) Nodes() *nodes.Set {
	return s.nodes
}

// Available reports whether ClickHouse could be read when it was last asked.
func (s *Storage) Available() bool {
	return s.nodes.Available()
}

// Insert is store.Store.Insert, but may set the records' Arrival and keep them. They must not change afterwards.
func (s *Storage) Insert(ctx context.Context, records []*record.Record) error {
	return s.writer.Insert(ctx, records)
}

// OldestKept returns the time, in Unix microseconds, before which records are past the retention.
func (s *Storage) OldestKept() int64 {
	return s.retention.OldestKept()
}

// MayLack is explained at write.Retention.MayLack.
func (s *Storage) MayLack() (all, routine int64) {
	return s.retention.MayLack()
}
