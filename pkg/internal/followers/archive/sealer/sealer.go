// Package sealer writes the archive. It follows the feed, seals what has arrived at each interval, and checks the
// store against the seals.
//
// The archive itself is the durable position: the last seal says where to go on. A seal can be created only once, so of
// several replicas one seals, and the others take over when it is late.
package sealer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive/bucket"
	"kubeaudits.io/kube-audits/pkg/internal/followers/feed"
	"kubeaudits.io/kube-audits/pkg/internal/followers/post"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/query"
)

const (
	// startPatience is how long a start waits for the archive, and stopPatience a shutdown.
	startPatience = 5 * time.Second
	stopPatience  = 10 * time.Second
)

// Config says where and how to seal.
type Config struct {
	Bucket   bucket.Bucket
	Signer   *archive.Signer
	Interval time.Duration
	// Existing also seals the records from before the archive.
	Existing bool
	// Retention is how long the archive keeps the records of each class, where 0 is for ever.
	Retention [2]time.Duration
	// StateFile is in the data folder.
	StateFile string
}

// Sealer is safe for concurrent use.
type Sealer struct {
	Config
	store  *storage.Storage
	reader *read.Reader

	// prepared is set once the bucket is known to be fit. Only Open and Run use it, as they do open.
	prepared bool
	// open gathers the records of the next seal.
	open *draft

	// saving keeps the writes of the state in order, and mutex guards the rest.
	saving, mutex sync.Mutex
	state         state
	// last is the newest seal, or nil.
	last *archive.Seal
	// failure is why sealing does not go on.
	failure error
}

// Open fails if a new archive can never work. One that is away, or that has worked before, does not keep a server from starting.
func Open(ctx context.Context, config Config) (*Sealer, error) {
	s := &Sealer{Config: config}
	if err := s.loadState(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, startPatience)
	defer cancel()
	if err := s.prepare(ctx); errors.Is(err, bucket.ErrRefused) && s.last == nil {
		return nil, err
	}
	return s, nil
}

// Begin has to come before the server takes events: the archive holds all that arrives after the first call of it.
func (s *Sealer) Begin(ctx context.Context, store *storage.Storage) error {
	s.store, s.reader = store, store.Own("archive").AsStored()
	version, err := s.reader.Version(ctx)
	if err != nil {
		version = time.Now().UnixNano()
	}
	// A full disk must not keep the server from starting. The first seal has this version too.
	if err := s.update(func(st *state) { st.Begins = cmp.Or(st.Begins, version) }); !disk.IsFull(err) {
		return err
	}
	return nil
}

// Archived returns a version. Retention may drop what has arrived up to it.
func (s *Sealer) Archived() int64 {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	switch {
	case s.last == nil && s.Existing:
		return 0
	case s.last == nil:
		return s.state.Begins
	case s.hasEarlier(s.last):
		return s.last.Earlier.To
	}
	return s.last.Arrivals.To
}

func (s *Sealer) hasEarlier(last *archive.Seal) bool {
	return s.Existing && last.Earlier.To < last.Begins
}

// Last returns the newest seal that is known, or nil.
func (s *Sealer) Last() *archive.Seal {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.last
}

// errOvertaken means that another replica has written the seal.
var errOvertaken = errors.New("another server has sealed")

// Run seals until the context ends, and then once more.
func (s *Sealer) Run(ctx context.Context) {
	var upkeep sync.WaitGroup
	upkeep.Go(func() { s.keepChecking(ctx) })
	for failures := 0; ctx.Err() == nil; {
		before := s.Last()
		err := s.seal(ctx, 0)
		if errors.Is(err, errOvertaken) {
			err = s.standBy(ctx)
		}
		if err == nil || s.Last() != before {
			failures = 0
		}
		if err != nil && ctx.Err() == nil {
			s.fail(err)
			failures++
			post.Pause(ctx, failures, nil)
		}
	}
	upkeep.Wait()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopPatience)
	defer cancel()
	version, err := s.reader.Version(ctx)
	if err == nil {
		for err = errOvertaken; errors.Is(err, errOvertaken); {
			err = s.seal(ctx, version)
		}
	}
	if err != nil {
		klog.ErrorS(err, "Could not seal before the shutdown; the next start will")
	}
}

func (s *Sealer) fail(err error) {
	failuresMetric.Inc()
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.failure == nil || s.failure.Error() != err.Error() {
		klog.ErrorS(err, "Could not seal; the archive will catch up", "archive", s.Bucket.String())
	}
	s.failure = err
}

// standBy returns when the replica that seals is late, or has shut down.
func (s *Sealer) standBy(ctx context.Context) error {
	// The chance keeps two that stand by from taking over at once.
	patience := s.Interval*3/2 + rand.N(s.Interval/2) //nolint:gosec // It is no secret.
	for seen, last := time.Now(), s.Last(); time.Since(seen) < patience && !last.Closed; {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(s.Interval / 4):
		}
		if moved, err := s.findLast(ctx); err != nil {
			return err
		} else if moved {
			seen, last = time.Now(), s.Last()
		}
	}
	return nil
}

var errSealed = errors.New("the span is sealed")

// seal goes on from the last seal until something fails or, if it is not 0, a version is sealed.
func (s *Sealer) seal(ctx context.Context, until int64) error {
	if err := s.resume(ctx); err != nil {
		return err
	}
	if last := s.Last(); s.hasEarlier(last) && until == 0 {
		return s.follow(ctx, true, last.Begins)
	}
	return s.follow(ctx, false, until)
}

// resume finds the last seal, or writes the first.
func (s *Sealer) resume(ctx context.Context) error {
	if err := s.prepare(ctx); err != nil {
		return err
	}
	if _, err := s.findLast(ctx); err != nil {
		return err
	}
	identity, known := s.store.Nodes().Identity()
	switch last := s.Last(); {
	case !known:
		return errors.New("ClickHouse has not answered yet")
	case last == nil:
		return s.sealFirst(ctx)
	// A store that replaces a lost one has nothing from before its last seal. Any other would lose its own records.
	case last.Store != identity.ID && identity.Since.Add(time.Second).Before(last.Until()):
		return fmt.Errorf("the archive is in use by another database (%.40s), so this server needs an --archive of its own", last.Store)
	case last.Until().After(time.Now().Add(time.Hour)):
		return fmt.Errorf("seal %d reaches until %s, which is in the future: check the clocks, and run kube-audits verify", last.Number, last.Until().Format(time.RFC3339))
	}
	return nil
}

func (s *Sealer) sealFirst(ctx context.Context) error {
	begins := s.currentState().Begins
	earlier, err := s.reader.Arrivals(ctx, []*query.Query{query.All()}, read.Span{To: begins}, 1)
	if err != nil {
		return err
	}
	first := &archive.Seal{Number: 1, Arrivals: archive.Span{From: begins, To: begins}, Begins: begins}
	if len(earlier) == 0 {
		first.Arrivals.From, first.Begins = 0, 0
	}
	return s.publish(ctx, first, nil)
}

// follow seals new arrivals, or those from before the archive. It ends at a version, unless that is 0.
func (s *Sealer) follow(ctx context.Context, earlier bool, until int64) error {
	if s.open == nil || s.open.after != s.Last() || s.open.earlier != earlier {
		s.open = newDraft(s.Last(), earlier)
	}
	// After a shutdown, the first seal comes at once and shows that the server runs again.
	due := s.open.after.Time.Add(s.Interval)
	if s.open.after.Closed || time.Until(due) > s.Interval {
		due = time.Now()
	}
	err := s.store.Feed().Follow(ctx, s.reader, query.All(), s.open.version, func(b feed.Batch) error {
		if earlier {
			b = upTo(b, until)
		}
		s.open.add(b)
		done := until != 0 && b.Version >= until
		// The feed tells the time only each second, so a seal may be a little early.
		if !done && !s.open.isFull() && time.Until(due) > min(s.Interval/2, time.Second/2) {
			return nil
		}
		full := s.open
		s.open, due = nil, time.Now().Add(s.Interval)
		seal, files := full.finish(s.Signer)
		seal.Closed = done && !earlier
		if err := s.publish(ctx, seal, files); err != nil {
			return err
		}
		if s.open = newDraft(seal, earlier); done {
			return errSealed
		}
		return nil
	})
	if errors.Is(err, errSealed) {
		return nil
	}
	return err
}

func upTo(b feed.Batch, version int64) feed.Batch {
	for len(b.Records) > 0 && b.Records[len(b.Records)-1].Arrival > version {
		b.Records = b.Records[:len(b.Records)-1]
	}
	b.Version = min(b.Version, version)
	return b
}
