// Package store keeps records in ClickHouse. It is the only package that knows SQL.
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

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
	"golang.org/x/time/rate"
	"k8s.io/klog/v2"
)

// Store is a connection to ClickHouse that outlasts its outages. It is safe for concurrent use.
type Store struct {
	config    Config
	connector *connector
	layout    layout
	conn      driver.Conn
	lanes     lanes

	health    atomic.Pointer[health]
	density   densityCache
	outageLog rate.Sometimes

	stop       context.CancelFunc
	background sync.WaitGroup
}

// Open prepares the schema. If ClickHouse is away, it succeeds all the same and keeps trying, while
// every call returns ErrUnavailable. It fails for a bad Config, a refused password or an IncompatibleError.
func Open(ctx context.Context, config Config) (*Store, error) {
	config.QueryTimeout = cmp.Or(config.QueryTimeout, DefaultQueryTimeout)
	config.QueryMemory = cmp.Or(config.QueryMemory, DefaultQueryMemory)
	connector, err := newConnector(config)
	if err != nil {
		return nil, err
	}
	s := &Store{config: config, connector: connector, layout: connector.layout, lanes: newLanes(runtime.GOMAXPROCS(0))}
	s.outageLog.Interval = 10 * time.Second
	// The spare connections are for the probe, and for those that the driver has yet to take back.
	if s.conn, err = connector.pool(2*s.lanes.capacity(), connector.options.Addr...); err != nil {
		return nil, err
	}

	switch err := s.probe(ctx); {
	case errors.As(err, new(*IncompatibleError)):
		return nil, errors.Join(err, s.conn.Close())
	case hasCode(err, codeWrongPassword, codeAccessDenied):
		return nil, errors.Join(fmt.Errorf("ClickHouse refused the user of the DSN: %w", err), s.conn.Close())
	case err != nil:
		klog.ErrorS(err, "ClickHouse is unavailable; starting without it")
	}

	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.background.Go(func() { s.monitor(ctx) })
	if config.Retention > 0 {
		s.background.Go(func() { s.enforceRetention(ctx) })
	}
	return s, nil
}

// Close stops the background work and closes the connections.
func (s *Store) Close() error {
	s.stop()
	s.background.Wait()
	s.markDown()
	return s.conn.Close()
}
