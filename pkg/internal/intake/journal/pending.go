package journal

import (
	"slices"
	"sync"
	"time"

	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// flushBytes is how much is worth an insert, and mostPending how much may wait for one.
	flushBytes, mostPending = 8 << 20, 24 << 20
	// readersLinger is how long after a read had to wait for the journal the next is expected.
	readersLinger = 500 * time.Millisecond
)

// file is one of the journal, and its records.
type file struct {
	stamp   int64
	records []*record.Record
	damaged bool
	// maybeStored belongs to the flush. It is set if an earlier one may have inserted some of the records.
	maybeStored bool
}

func (f *file) size() (bytes int) {
	for _, r := range f.records {
		bytes += r.Size()
	}
	return bytes
}

// pending is what the journal has, and ClickHouse may not.
type pending struct {
	// flushing is held during a flush, and due asks for one.
	flushing, due chan struct{}

	mutex    sync.Mutex
	files    []*file
	keys     map[record.Key]struct{}
	bytes    int
	lastRead time.Time
}

func (p *pending) add(f *file) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.keys == nil {
		p.keys = map[record.Key]struct{}{}
	}
	// The journal of an earlier release has copies.
	f.records = slices.DeleteFunc(slices.Clone(f.records), func(r *record.Record) bool {
		_, copied := p.keys[r.Key]
		p.keys[r.Key] = struct{}{}
		return copied
	})
	if p.files, p.bytes = append(p.files, f), p.bytes+f.size(); p.bytes >= flushBytes || time.Since(p.lastRead) < readersLinger {
		select {
		case p.due <- struct{}{}:
		default:
		}
	}
}

func (p *pending) removeFirst(count int) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, f := range p.files[:count] {
		for _, r := range f.records {
			delete(p.keys, r.Key)
		}
		p.bytes -= f.size()
	}
	p.files = slices.Delete(p.files, 0, count)
}

func (p *pending) all() []*file {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return slices.Clone(p.files)
}

func (p *pending) has(key record.Key) bool {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	_, ok := p.keys[key]
	return ok
}

func (p *pending) size() int {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.bytes
}

func (p *pending) noteRead() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.lastRead = time.Now()
}

func (p *pending) isBeingRead() bool {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return time.Since(p.lastRead) < readersLinger
}
