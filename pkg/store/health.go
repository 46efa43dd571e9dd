package store

import (
	"context"
	"time"

	"k8s.io/klog/v2"
)

const (
	probeTimeout      = 4 * time.Second
	probeWhileUp      = time.Second
	probeWhileDown    = 200 * time.Millisecond
	migrationTimeout  = 10 * time.Minute
	outageLogInterval = time.Minute
)

// health stands for one period in which ClickHouse answers.
type health struct {
	// period ends with it, and with that every call in flight.
	period context.Context
	end    context.CancelFunc
	// created is when the schema was made: no position is older.
	created time.Time
}

// Available reports whether ClickHouse answered when it was last asked.
func (s *Store) Available() bool {
	return s.health.Load() != nil
}

// monitor notices outages, also those in which ClickHouse accepts connections and says nothing, so
// that callers need not each wait for a timeout.
func (s *Store) monitor(ctx context.Context) {
	var logged time.Time
	for {
		wasUp, wait := s.Available(), probeWhileDown
		if wasUp {
			wait = probeWhileUp
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		switch err := s.probe(ctx); {
		case err == nil && !wasUp:
			klog.InfoS("ClickHouse is available")
		case err != nil && ctx.Err() == nil:
			s.markDown()
			if wasUp || time.Since(logged) > outageLogInterval {
				klog.ErrorS(err, "ClickHouse is unavailable")
				logged = time.Now()
			}
		}
	}
}

// probe checks the schema, migrates it if need be, and marks the store as available.
func (s *Store) probe(ctx context.Context) error {
	state, err := s.currentSchema(ctx)
	if err != nil {
		return err
	}
	if state.version < len(migrations) {
		s.markDown()
		if s.config.ManualMigration {
			return incompatible("the database %s has schema version %d, and this kube-audits needs %d: run kube-audits migrate",
				s.layout.database, state.version, len(migrations))
		}
		migrating, cancel := context.WithTimeout(ctx, migrationTimeout)
		defer cancel()
		if err := s.connector.migrate(migrating); err != nil {
			return err
		}
		if state, err = s.currentSchema(ctx); err != nil {
			return err
		}
	}
	if !s.Available() {
		if err := checkServer(s.conn); err != nil {
			return err
		}
		h := &health{created: state.created}
		h.period, h.end = context.WithCancel(context.Background())
		s.health.Store(h)
		availableMetric.Set(1)
	}
	return nil
}

func (s *Store) currentSchema(ctx context.Context) (schemaState, error) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout*time.Duration(len(s.connector.options.Addr)))
	defer cancel()
	return readSchema(ctx, s.conn, s.layout)
}

func (s *Store) markDown() {
	availableMetric.Set(0)
	if h := s.health.Swap(nil); h != nil {
		h.end()
	}
}
