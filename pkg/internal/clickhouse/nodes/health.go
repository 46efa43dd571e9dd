package nodes

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
)

const (
	probeTimeout = 4 * time.Second
	probeWhileUp = time.Second
	// Nobody else changes a store that has one writer, and it runs on the same, often small, machine.
	probeWhileSingle = 3 * time.Second
	probeWhileDown   = 200 * time.Millisecond
	// lowDisk is the free space below which a node is LowOnDisk.
	lowDisk           = 256 << 20
	outageLogInterval = time.Minute
	// noticeTime is how long the other servers of a store take to see a change in its notes.
	noticeTime = 2 * probeWhileUp
)

// Health is the outcome of a probe.
type Health struct {
	// Outage is what every call returns, if the store cannot be used. The rest is then empty.
	Outage error

	// Nodes are those that hold the store and have answered, in the order of the DSN.
	Nodes []*conn.Node
	// Moved is set if the table of schema 1 is known to be empty.
	Moved     bool
	LowOnDisk bool
	// Created is when the schema was made: no version is older.
	Created time.Time
	// Period lasts while the same nodes answer. With it ends every call in flight.
	Period context.Context

	end   context.CancelFunc
	seed  string
	peers peers
	notes notes
}

// Health returns the outcome of the last probe.
func (s *Set) Health() *Health {
	return s.health.Load()
}

// Available reports whether ClickHouse could be read when it was last asked.
func (s *Set) Available() bool {
	return s.Health().Outage == nil
}

// Monitor notices outages, also those in which ClickHouse accepts connections and says nothing, so
// that callers need not each wait for a timeout.
func (s *Set) Monitor(ctx context.Context) {
	var (
		logged     time.Time
		wasFailing bool
	)
	for {
		wasUp, wait := s.Available(), probeWhileDown
		if wasUp {
			wait = probeWhileUp
			if s.config.SingleWriter {
				wait = probeWhileSingle
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		err := s.Probe(ctx)
		if s.Available() && !wasUp {
			klog.InfoS("ClickHouse is available")
		}
		if err != nil && ctx.Err() == nil && (!wasFailing || wasUp != s.Available() || time.Since(logged) > outageLogInterval ||
			errors.As(err, new(*lossError)) && !s.lossLogged.Swap(true)) {
			s.LogProbe(err)
			logged = time.Now()
		}
		wasFailing = err != nil
	}
}

// LogProbe logs what a probe has returned.
func (s *Set) LogProbe(err error) {
	if s.Available() {
		klog.ErrorS(err, "Going on without a ClickHouse node")
	} else {
		klog.ErrorS(err, "ClickHouse is unavailable")
	}
}

// Probe sets the store's health. It returns what is wrong, even if the store can be used in spite of it.
func (s *Set) Probe(ctx context.Context) error {
	s.probing.Lock()
	defer s.probing.Unlock()
	c := &membership{config: s.config, layout: s.Layout, all: s.askNodes(ctx), known: *s.identity.Load()}
	for _, n := range c.all.answering() {
		n.space.Observe(s.diskName(n.Node))
	}
	holders, problem := c.resolve(ctx)
	lost := errors.As(problem, new(*lossError))
	if lost || problem == nil {
		setFlag(lostMetric, lost)
		s.lossLogged.CompareAndSwap(true, lost)
	}
	if len(holders) > 0 {
		s.remember(ctx, &c.known)
		if err := conn.InParallel(holders, func(n *nodeState) error { return s.tryReading(ctx, n) }); err != nil {
			if holders, problem = holders.answering(), errors.Join(problem, err); s.Layout.NeedsEveryNode() {
				holders = nil
			}
		}
	}
	if len(holders) == 0 {
		if lost {
			s.setHealth(&Health{Outage: conn.ErrLost})
		} else {
			s.setHealth(&Health{Outage: conn.ErrUnavailable})
		}
		return problem
	}
	h := &Health{seed: c.known.Seed, peers: holders[0].peers, notes: holders.sharedNotes(), Created: holders[0].created}
	var unmoved uint64
	for _, n := range holders {
		unmoved, h.LowOnDisk = unmoved+n.unmoved, h.LowOnDisk || n.space.Free < lowDisk
		if h.Nodes = append(h.Nodes, n.Node); n.created.Before(h.Created) {
			h.Created = n.created
		}
	}
	h.Moved = unmoved == 0
	unmovedMetric.Set(float64(unmoved))
	s.warned.Do(func() { s.warnOfLayout(h) })
	s.setHealth(h)
	return problem
}

// tryReading goes the way of a query, which on a cluster needs the nodes to reach each other.
func (s *Set) tryReading(ctx context.Context, n *nodeState) error {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout+conn.DialTimeout)
	defer cancel()
	var none uint64
	n.err = n.Query(clickhouse.Context(ctx, clickhouse.WithSettings(s.ReadSettings(&Health{peers: n.peers, Moved: true}))),
		"SELECT count() FROM "+s.Layout.Whole("records")+" WHERE time_us < 0", conn.Into(&none))
	return n.err
}

func (s *Set) setHealth(h *Health) {
	old := s.Health()
	lasts := h.Outage == nil && h.seed == old.seed && slices.Equal(h.Nodes, old.Nodes)
	if lasts {
		h.Period, h.end = old.Period, old.end
	} else if h.Outage == nil {
		h.Period, h.end = context.WithCancel(context.Background())
	}
	s.health.Store(h)
	if !lasts && old.Outage == nil {
		old.end()
	}
	s.observeHealth()
}

// NoteInsert tells the metric whether inserts work.
func (s *Set) NoteInsert(err error) {
	if s.Available() && !errors.Is(err, context.Canceled) {
		s.insertsFail.Store(err != nil)
		s.observeHealth()
	}
}

// InsertsFail is true from a failed insert until one succeeds.
func (s *Set) InsertsFail() bool {
	return s.insertsFail.Load()
}

// Announce lets every server of the store see a mark that was just added.
func (s *Set) Announce(ctx context.Context) error {
	if err := s.Probe(ctx); !s.Available() {
		return err
	}
	if !s.config.SingleWriter {
		time.Sleep(noticeTime)
	}
	return nil
}

func (s *Set) observeHealth() {
	setFlag(availableMetric, s.Available() && !s.insertsFail.Load())
}

// diskName leaves out the embedded engine's port, which changes with each start.
func (s *Set) diskName(n *conn.Node) string {
	if s.config.Dial != nil {
		return "clickhouse"
	}
	return n.Address
}
