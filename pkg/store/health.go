package store

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"k8s.io/klog/v2"
)

const (
	probeTimeout = 4 * time.Second
	probeWhileUp = time.Second
	// Nobody else changes a store that has one writer, and it runs on the same, often small, machine.
	probeWhileSole    = 3 * time.Second
	probeWhileDown    = 200 * time.Millisecond
	outageLogInterval = time.Minute
	// noticeTime is how long the other servers of a store take to see a change in its ledger.
	noticeTime = 2 * probeWhileUp
)

// health is the outcome of a probe.
type health struct {
	// outage is what every call returns, if the store cannot be used. The rest is then empty.
	outage error

	// nodes are those that hold the store and have answered, in the order of the DSN.
	nodes  []*node
	seed   string
	shared bool
	notes  notes
	// moved is set if the table of schema 1 is known to be empty. Else queries read views, which are always right.
	moved bool
	// cramped is set if a disk is nearly full.
	cramped bool
	// created is when the schema was made: no position is older.
	created time.Time
	// period lasts while the same nodes answer. With it ends every call in flight.
	period context.Context
	end    context.CancelFunc
}

// Available reports whether ClickHouse could be read when it was last asked.
func (s *Store) Available() bool {
	return s.health.Load().outage == nil
}

// monitor notices outages, also those in which ClickHouse accepts connections and says nothing, so
// that callers need not each wait for a timeout.
func (s *Store) monitor(ctx context.Context) {
	var (
		logged     time.Time
		wasFailing bool
	)
	for {
		wasUp, wait := s.Available(), probeWhileDown
		if wasUp {
			wait = probeWhileUp
			if s.sole != nil {
				wait = probeWhileSole
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		err := s.probe(ctx)
		if s.Available() && !wasUp {
			klog.InfoS("ClickHouse is available")
		}
		if err != nil && ctx.Err() == nil && (!wasFailing || wasUp != s.Available() || time.Since(logged) > outageLogInterval ||
			errors.As(err, new(*lossError)) && !s.lossLogged.Swap(true)) {
			s.logProbe(err)
			logged = time.Now()
		}
		wasFailing = err != nil
	}
}

func (s *Store) logProbe(err error) {
	if s.Available() {
		klog.ErrorS(err, "Going on without a ClickHouse node")
	} else {
		klog.ErrorS(err, "ClickHouse is unavailable")
	}
}

func (s *Store) newClaim(ctx context.Context) *claim {
	return &claim{config: s.config, layout: s.layout, all: takeSurvey(ctx, s.nodes), known: *s.memory.Load()}
}

// probe sets the store's health. It returns what is wrong, even if the store can be used in spite of it.
func (s *Store) probe(ctx context.Context) error {
	s.probing.Lock()
	defer s.probing.Unlock()
	c := s.newClaim(ctx)
	for _, n := range c.all.answering() {
		n.space.Observe(s.diskName(n.node))
	}
	holders, problem := c.resolve(ctx)
	lost := errors.As(problem, new(*lossError))
	if lost || problem == nil {
		setFlag(lostMetric, lost)
		s.lossLogged.CompareAndSwap(true, lost)
	}
	if len(holders) > 0 {
		s.remember(ctx, &c.known)
		if err := inParallel(holders, func(n *nodeState) error { return s.tryReading(ctx, n) }); err != nil {
			if holders, problem = holders.answering(), errors.Join(problem, err); s.layout.needsEveryNode() {
				holders = nil
			}
		}
	}
	if len(holders) == 0 {
		if lost {
			s.setHealth(&health{outage: errLost})
		} else {
			s.setHealth(&health{outage: ErrUnavailable})
		}
		return problem
	}
	h := &health{seed: c.known.Seed, shared: holders[0].shared, notes: holders.sharedNotes(), created: holders[0].created}
	var unmoved uint64
	for _, n := range holders {
		unmoved, h.cramped = unmoved+n.unmoved, h.cramped || n.space.Free < journalRoom
		if h.nodes = append(h.nodes, n.node); n.created.Before(h.created) {
			h.created = n.created
		}
	}
	h.moved = unmoved == 0
	unmovedMetric.Set(float64(unmoved))
	s.warned.Do(func() { s.warnOfLayout(h) })
	s.setHealth(h)
	return problem
}

// tryReading goes the way of a query, which on a cluster needs the nodes to reach each other.
func (s *Store) tryReading(ctx context.Context, n *nodeState) error {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout+dialTimeout)
	defer cancel()
	var none uint64
	n.err = n.query(clickhouse.Context(ctx, clickhouse.WithSettings(s.readSettings(n.shared))),
		"SELECT count() FROM "+s.layout.whole("records")+" WHERE time_us < 0", into(&none))
	return n.err
}

func (s *Store) setHealth(h *health) {
	old := s.health.Load()
	lasts := h.outage == nil && h.seed == old.seed && slices.Equal(h.nodes, old.nodes)
	if lasts {
		h.period, h.end = old.period, old.end
	} else if h.outage == nil {
		h.period, h.end = context.WithCancel(context.Background())
	}
	s.health.Store(h)
	if !lasts && old.outage == nil {
		old.end()
	}
	s.observeHealth()
}

func (s *Store) observeHealth() {
	setFlag(availableMetric, s.Available() && !s.insertsFail.Load())
}

// diskName leaves out the embedded engine's port, which changes with each start.
func (s *Store) diskName(n *node) string {
	if s.config.Dial != nil {
		return "clickhouse"
	}
	return n.address
}
