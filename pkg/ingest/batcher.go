package ingest

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/semaphore"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/ingest/spool"
	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// budgetBytes bounds the records that wait for an insert or are in one.
	budgetBytes = 64 << 20
	budgetWait  = 3 * time.Second
	// insertSpacing keeps a trickle of small posts from becoming a flood of small parts in ClickHouse.
	insertSpacing = 50 * time.Millisecond
	drainInterval = 250 * time.Millisecond
	// With budgetWait, these keep an answer within the 30 s that kube-apiserver waits for one.
	storePatience = 20 * time.Second
	spoolPatience = 5 * time.Second
)

var (
	errOverloaded = errors.New("the receiver is overloaded; send the events again shortly")
	errBacklog    = errors.New("the audit store (ClickHouse) does not take events in time")
)

// Store is the part of the store that the receiver uses.
type Store interface {
	Insert(ctx context.Context, records []*record.Record) error
	Available() bool
	OldestKept() int64
}

// chunk is some records of one request, on their way to a disk.
type chunk struct {
	records []*record.Record
	bytes   int64
	// maySpool is false if the sender wants only to hear that the records can be queried.
	maySpool  bool
	submitted time.Time

	// done is closed once spooled and err are set.
	done    chan struct{}
	spooled bool
	err     error
}

// batcher merges all the chunks that came during one insert into the next.
type batcher struct {
	store   Store
	spool   *spool.Spool
	reserve disk.Reserve
	budget  *semaphore.Weighted
	queue   chan *chunk
	// stalling is set while inserts fail slowly. Batches then go straight to the spool, and its drain finds
	// out when the store is back.
	stalling  atomic.Bool
	spoolDisk disk.Guard
}

func newBatcher(store Store, spool *spool.Spool, reserve disk.Reserve) *batcher {
	return &batcher{store: store, spool: spool, reserve: reserve, budget: semaphore.NewWeighted(budgetBytes), queue: make(chan *chunk, 4096)}
}

// submit queues the chunk, or refuses it if no room is made soon.
func (b *batcher) submit(ctx context.Context, c *chunk) error {
	ctx, cancel := context.WithTimeout(ctx, budgetWait)
	defer cancel()
	c.bytes, c.done = min(c.bytes, budgetBytes), make(chan struct{})
	if b.budget.Acquire(ctx, c.bytes) != nil {
		return errOverloaded
	}
	c.submitted = time.Now()
	select {
	case b.queue <- c:
		return nil
	default:
		b.budget.Release(c.bytes)
		return errOverloaded
	}
}

// run writes batches until the context ends. What is queued then was not acknowledged.
func (b *batcher) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case first := <-b.queue:
			// Half the budget at most, so that requests go on being read during the insert.
			batch, bytes := []*chunk{first}, first.bytes
			for len(b.queue) > 0 && bytes < budgetBytes/2 {
				next := <-b.queue
				batch, bytes = append(batch, next), bytes+next.bytes
			}
			spacing := time.After(insertSpacing)
			b.write(ctx, batch)
			b.budget.Release(bytes)
			<-spacing
		}
	}
}

func (b *batcher) write(ctx context.Context, batch []*chunk) {
	var all, spoolable []*record.Record
	for _, c := range batch {
		all = append(all, c.records...)
		if c.maySpool {
			spoolable = append(spoolable, c.records...)
		}
	}
	insertErr := errBacklog
	if len(spoolable) < len(all) || !b.stalling.Load() {
		// The first chunk has waited longest.
		inserting, cancel := context.WithDeadline(ctx, batch[0].submitted.Add(storePatience))
		insertErr = b.insert(inserting, all)
		cancel()
	}
	var refusal error
	if insertErr != nil && len(spoolable) > 0 {
		spooling, cancel := context.WithTimeout(context.WithoutCancel(ctx), spoolPatience)
		defer cancel()
		if err := b.spoolDisk.Do(spooling, func() error { return b.keep(spoolable) }); err != nil {
			klog.ErrorS(err, "Refusing events, which can be neither stored nor spooled", "events", len(spoolable))
			refusal = refuse(insertErr, err)
			b.stalling.Store(false) // The store is all that is left.
		}
	}
	for _, c := range batch {
		c.records, c.err = nil, insertErr
		if insertErr != nil && c.maySpool {
			c.spooled, c.err = true, refusal
		}
		close(c.done)
	}
}

func (b *batcher) keep(records []*record.Record) error {
	if b.reserve.Exhausted() {
		return syscall.ENOSPC
	}
	return b.spool.Append(records)
}

func (b *batcher) insert(ctx context.Context, records []*record.Record) error {
	start := time.Now()
	err := b.store.Insert(ctx, records)
	b.stalling.Store(err != nil && time.Since(start) > storePatience/2)
	return err
}

// refuse names both faults, and keeps the paths in the disk's errors from the sender.
func refuse(insertErr, spoolErr error) error {
	reason := "the server's spool cannot be written"
	switch {
	case errors.Is(spoolErr, spool.ErrFull):
		reason = spoolErr.Error()
	case errors.Is(spoolErr, disk.ErrStuck):
		reason = "the disk of the server's spool does not answer"
	case disk.IsFull(spoolErr):
		reason = "the disk of the server's spool is full"
	}
	cause, _, _ := strings.Cut(insertErr.Error(), ";")
	return apierrors.NewServiceUnavailable(cause + ", and " + reason + "; send the events again later")
}

// drain moves the spool into the store whenever both allow it.
func (b *batcher) drain(ctx context.Context) {
	// The metrics have a loop of their own, since a drain can last long.
	go wait.Until(func() { observeSpool(b.spool.Stats()) }, drainInterval, ctx.Done())
	for pause := time.Duration(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		pause = drainInterval
		if b.store.Available() && b.spool.Stats().Bytes > 0 {
			if err := b.spool.Drain(ctx, b.insert); err != nil && ctx.Err() == nil {
				klog.ErrorS(err, "Could not drain the spool")
				pause = 8 * drainInterval
			}
		}
	}
}
