// Package feed hands each record's first arrival, in order, to whoever follows it: watches, alerts, the archive
// and sinks. It keeps the newest records in memory, where followers test them in Go. It never waits for a follower:
// one that is behind reads what it has missed from the store.
package feed

import (
	"iter"
	"math"
	"runtime"
	"slices"
	"sync"

	"kubeaudits.io/kube-audits/pkg/internal/fair"
	"kubeaudits.io/kube-audits/pkg/record"
)

// keptBytes is how far a follower may be behind before it has to read from the store.
const keptBytes = 16 << 20

// Batch is some first arrivals in order, and the version up to which there are no others.
type Batch struct {
	// Records are shared with other followers, and must not be changed.
	Records []*record.Record
	Version int64
}

// All gives each record with the version from which to resume after it.
func (b Batch) All() iter.Seq2[*record.Record, int64] {
	return func(yield func(*record.Record, int64) bool) {
		for i, r := range b.Records {
			// Inserts that start in the same microseconds can share versions. Resuming between two such
			// records has to repeat one rather than miss one.
			resume := r.Arrival
			if i+1 < len(b.Records) && b.Records[i+1].Arrival == resume {
				resume--
			}
			if !yield(r, resume) {
				return
			}
		}
	}
}

// Feed is safe for concurrent use. Either the single writer publishes to it, or it polls the store.
type Feed struct {
	// costly is where followers take turns for the tests that take long.
	costly *fair.Queue

	mutex sync.Mutex
	// recent has all that first arrived after start, up to version.
	start, version int64
	recent         []keptBatch
	bytes          int
	// changed is closed when the version moves.
	changed chan struct{}
	// followers has how far each has got.
	followers map[*follower]int64
}

type keptBatch struct {
	Batch
	bytes int
}

// New returns a feed that knows nothing yet.
func New() *Feed {
	return &Feed{costly: fair.NewQueue(max(2, runtime.GOMAXPROCS(0)/2)), changed: make(chan struct{}), followers: map[*follower]int64{}}
}

// Publish adds all that first arrived since the last call, which may be nothing.
func (f *Feed) Publish(b Batch) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if len(b.Records) > 0 {
		kept := keptBatch{Batch: b}
		for _, r := range b.Records {
			kept.bytes += r.Size()
		}
		f.recent, f.bytes = append(f.recent, kept), f.bytes+kept.bytes
	}
	f.advance(b.Version)
}

// Skip leaves it to the followers to read from the store what has arrived up to a version.
func (f *Feed) Skip(version int64) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.start, f.recent, f.bytes = max(f.version, version), nil, 0
	f.advance(version)
}

func (f *Feed) advance(version int64) {
	f.version = max(f.version, version)
	f.trim()
	close(f.changed)
	f.changed = make(chan struct{})
}

// trim drops what every follower has had, and what is too much. The newest batch may be of any size.
func (f *Feed) trim() {
	slowest := int64(math.MaxInt64)
	for _, version := range f.followers {
		slowest = min(slowest, version)
	}
	for len(f.recent) > 0 && (f.recent[0].Version <= slowest || f.bytes > keptBytes && len(f.recent) > 1) {
		f.start, f.bytes = f.recent[0].Version, f.bytes-f.recent[0].bytes
		f.recent = slices.Delete(f.recent, 0, 1)
	}
}

// next tells a follower what to do: read from the store up to start, or else take the batch, or else wait.
func (f *Feed) next(who *follower) (start int64, b Batch, changed <-chan struct{}) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if f.followers[who] = who.version; f.bytes > keptBytes {
		f.trim() // A large batch must not wait for the next.
	}
	for _, kept := range f.recent {
		if kept.Version > who.version {
			return f.start, kept.Batch, f.changed
		}
	}
	return f.start, Batch{Version: f.version}, f.changed
}

func (f *Feed) leave(who *follower) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	delete(f.followers, who)
	f.trim()
}

func (f *Feed) isFollowed() bool {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return len(f.followers) > 0
}
