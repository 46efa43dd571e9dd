package ingest

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/semaphore"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/ingest/spool"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// budgetBytes bounds the records that wait for an insert or are in one.
	budgetBytes = 64 << 20
	budgetWait  = 3 * time.Second
	// insertSpacing keeps a trickle of small posts from becoming a flood of small parts in ClickHouse.
	insertSpacing = 50 * time.Millisecond
	drainInterval = 250 * time.Millisecond
)

var errOverloaded = errors.New("the receiver is overloaded; send the events again shortly")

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
	maySpool bool

	// done is closed once spooled and err are set.
	done    chan struct{}
	spooled bool
	err     error
}

// batcher merges all the chunks that came during one insert into the next.
type batcher struct {
	store  Store
	spool  *spool.Spool
	budget *semaphore.Weighted
	queue  chan *chunk
}

func newBatcher(store Store, spool *spool.Spool) *batcher {
	return &batcher{store: store, spool: spool, budget: semaphore.NewWeighted(budgetBytes), queue: make(chan *chunk, 4096)}
}

// submit queues the chunk, or refuses it if no room is made soon.
func (b *batcher) submit(ctx context.Context, c *chunk) error {
	ctx, cancel := context.WithTimeout(ctx, budgetWait)
	defer cancel()
	c.bytes, c.done = min(c.bytes, budgetBytes), make(chan struct{})
	if b.budget.Acquire(ctx, c.bytes) != nil {
		return errOverloaded
	}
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
	insertErr := b.store.Insert(ctx, all)
	var spoolErr error
	if insertErr != nil && len(spoolable) > 0 {
		if spoolErr = b.spool.Append(spoolable); spoolErr != nil {
			klog.ErrorS(spoolErr, "Refusing events, which can be neither stored nor spooled", "events", len(spoolable))
		}
	}
	for _, c := range batch {
		c.records, c.err = nil, insertErr
		if insertErr != nil && c.maySpool {
			c.spooled, c.err = true, spoolFailure(spoolErr)
		}
		close(c.done)
	}
}

// drain moves the spool into the store whenever both allow it.
func (b *batcher) drain(ctx context.Context) {
	for wait := time.Duration(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		wait = drainInterval
		if b.store.Available() && b.spool.Stats().Bytes > 0 {
			if err := b.spool.Drain(ctx, b.store.Insert); err != nil && ctx.Err() == nil {
				klog.ErrorS(err, "Could not drain the spool")
				wait = 8 * drainInterval
			}
		}
		observeSpool(b.spool.Stats())
	}
}
