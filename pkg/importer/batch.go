package importer

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"

	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// batchBytes is the size of a request, and the most that waits for one over all clusters.
const batchBytes = 8 << 20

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
	retried bool
}

// brokenReceipt stands in for the receiver, which refuses a post without any JSON and gives no receipt for it. Lines
// of kube-apiserver's log are sent unread, so a batch can be just that. It reports false if this one is not.
func (b *batch) brokenReceipt() (answer receipt.Receipt, _ bool) {
	for line := range bytes.Lines(b.body) {
		_, err := jsonscan.Tidy(line)
		if err == nil {
			return receipt.Receipt{}, false
		}
		answer.Rejected++
		answer.Problems = append(answer.Problems, receipt.Problem{Line: answer.Rejected, Reason: err.Error()})
	}
	return answer, true
}

// batcher collects events into batches, and blocks while no sender is free.
type batcher struct {
	ready chan *batch

	mu      sync.Mutex
	pending map[string]*batch
	size    int
	// busy is set if a batch was sent since the last call of flushIfIdle.
	busy bool
	// spare are delivered batches, whose memory the next ones take over.
	spare chan *batch
}

func newBatcher() *batcher {
	return &batcher{ready: make(chan *batch), pending: map[string]*batch{}, spare: make(chan *batch, requestsAtOnce)}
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
		select {
		case current = <-b.spare:
		default:
			current = new(batch)
		}
		current.cluster, b.pending[cluster] = cluster, current
	}
	// A batch that is on its way to the full size gets there in one step.
	if len(current.body) > batchBytes/32 && len(b.pending) == 1 {
		current.body = slices.Grow(current.body, max(0, batchBytes-len(current.body)))
	}
	current.body = append(append(current.body, event...), '\n')
	current.origins = append(current.origins, from)
	b.size += len(event) + 1
	return ctx.Err() == nil
}

// reuse takes back a batch that was delivered.
func (b *batcher) reuse(done *batch) {
	// The transport may still be reading the body of a request that was answered early.
	if done.retried {
		return
	}
	done.body, done.origins = done.body[:0], done.origins[:0]
	select {
	case b.spare <- done:
	default:
	}
}

func (b *batcher) flush(ctx context.Context) {
	for _, full := range b.pending {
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
