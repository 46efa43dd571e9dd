package importer

import (
	"context"
	"fmt"
	"sync"
)

// batchBytes is the size of a request, and the most that waits for one over all clusters.
const batchBytes = 4 << 20

// origin is where an event was read.
type origin struct {
	file string
	line int
}

func (o origin) String() string { return fmt.Sprintf("%s:%d", o.file, o.line) }

// batch is one request: JSON lines for one cluster, and the origin of each line.
type batch struct {
	cluster string
	body    []byte
	origins []origin
}

// batcher collects events into batches, and blocks while no sender is free.
type batcher struct {
	ready chan *batch

	mu      sync.Mutex
	pending map[string]*batch
	size    int
	// busy is set if a batch was sent since the last call of flushIfIdle.
	busy bool
	// lastSize is that of the last batch, and so a guess at the next.
	lastSize int
}

func newBatcher() *batcher {
	return &batcher{ready: make(chan *batch), pending: map[string]*batch{}}
}

// add copies event, and reports whether the import goes on.
func (b *batcher) add(ctx context.Context, cluster string, event []byte, from origin) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.size+len(event) >= batchBytes {
		b.flush(ctx)
	}
	current := b.pending[cluster]
	if current == nil {
		current = &batch{cluster: cluster, body: make([]byte, 0, b.lastSize+b.lastSize/8)}
		b.pending[cluster], b.lastSize = current, 0
	}
	current.body = append(append(current.body, event...), '\n')
	current.origins = append(current.origins, from)
	b.size += len(event) + 1
	return ctx.Err() == nil
}

func (b *batcher) flush(ctx context.Context) {
	for _, full := range b.pending {
		b.lastSize = min(len(full.body), batchBytes)
		select {
		case b.ready <- full:
		case <-ctx.Done():
		}
	}
	clear(b.pending)
	b.size, b.busy = 0, true
}

// flushIfIdle sends what a slow input has left waiting.
func (b *batcher) flushIfIdle(ctx context.Context) {
	if !b.mu.TryLock() {
		return
	}
	defer b.mu.Unlock()
	if !b.busy {
		b.flush(ctx)
	}
	b.busy = false
}

func (b *batcher) close(ctx context.Context) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.flush(ctx)
	close(b.ready)
}
