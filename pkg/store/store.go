// Package store keeps records in ClickHouse. It is the only package that knows SQL.
//
// Its own words, each with the file that has more:
//
//   - A position is a point in the order of arrival, and the API's resourceVersion (position.go).
//   - A lane is a queue for one kind of statement (run.go).
//   - Rows are sorted by slot, a stretch of time, and then by place, a hash of their object. Each tier has slots of
//     its own: the routine records, which retention may drop early, the notable ones, which are people's requests and
//     failures, and the others (place.go).
//   - An entry is a record that was found and is not read yet (fetch.go).
//   - A node's ledger is its table "migrations", with the schema's version and notes: lasting facts such as the
//     store's identity (notes.go). A probe surveys the ledgers, claims the nodes that hold our store, and so sets the
//     health that statements run in (survey.go, claim.go, health.go).
//   - The journal gathers small inserts on disk, where this server is the sole writer (journal.go, sole.go).
package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
)

// Store is a connection to ClickHouse that outlasts its outages. It is safe for concurrent use.
type Store struct {
	config    Config
	connector *connector
	layout    layout
	nodes     []*node
	lanes     lanes
	// turn chooses among the nodes that answer.
	turn atomic.Uint64

	health atomic.Pointer[health]
	// insertsFail is set from a failed insert until one succeeds.
	insertsFail atomic.Bool
	density     densityCache
	probing     sync.Mutex
	// sole and journal are nil unless Config.JournalDir is set.
	sole    *soleWriter
	journal *journal

	memory atomic.Pointer[memory]
	// remembered is the content of the memory's file. It belongs to the probe.
	remembered string
	memoryDisk disk.Guard

	outageLog  rate.Sometimes
	lossLogged atomic.Bool
	warned     sync.Once

	stop       context.CancelFunc
	background sync.WaitGroup
}

func newStore(config Config) (*Store, error) {
	config.QueryTimeout = cmp.Or(config.QueryTimeout, DefaultQueryTimeout)
	config.QueryMemory = cmp.Or(config.QueryMemory, DefaultQueryMemory)
	connector, err := newConnector(config)
	if err != nil {
		return nil, err
	}
	known, err := loadMemory(config.MemoryFile)
	if err != nil {
		return nil, err
	}
	s := &Store{config: config, connector: connector, layout: connector.layout, nodes: connector.nodes()}
	s.lanes = newLanes(runtime.GOMAXPROCS(0), config.JournalDir != "")
	s.outageLog.Interval = 10 * time.Second
	s.memory.Store(known)
	s.health.Store(&health{outage: ErrUnavailable})
	if config.JournalDir != "" {
		s.sole = &soleWriter{running: map[*int64]struct{}{}, lastEnd: time.Now().UnixNano()}
		s.journal, err = openJournal(config.JournalDir)
	}
	return s, err
}

// Open prepares the schema. If ClickHouse is away or has lost records, it succeeds all the same and keeps
// trying, while every call returns ErrUnavailable. It fails for a bad Config, a refused password or an
// IncompatibleError.
func Open(ctx context.Context, config Config) (*Store, error) {
	s, err := newStore(config)
	if err != nil {
		return nil, err
	}
	switch err := s.probe(ctx); {
	case err == nil:
	case !s.Available() && errors.As(err, new(*IncompatibleError)):
		s.disconnect()
		return nil, err
	case !s.Available() && hasCode(err, codeWrongPassword, codeAccessDenied):
		s.disconnect()
		return nil, fmt.Errorf("ClickHouse refused the user of the DSN: %w", err)
	default:
		s.logProbe(err)
	}

	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.background.Go(func() { s.monitor(ctx) })
	s.background.Go(func() { s.keepMoving(ctx) })
	if s.journal != nil {
		s.background.Go(func() { s.keepFlushing(ctx) })
	}
	if config.Retention > 0 || config.RoutineRetention > 0 || config.RetentionSize > 0 {
		s.background.Go(func() { s.enforceRetention(ctx) })
	}
	return s, nil
}

// Close stops the background work and closes the connections.
func (s *Store) Close() error {
	s.stop()
	s.background.Wait()
	s.disconnect()
	return nil
}

func (s *Store) disconnect() {
	s.setHealth(&health{outage: ErrUnavailable})
	for _, n := range s.nodes {
		n.closeIdle()
	}
}
