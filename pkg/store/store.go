// Package store keeps records in ClickHouse. It is the face that is promised to other programs: the work is done
// in the packages under internal/clickhouse, which docs/architecture.md lists.
//
// A position is a point in the order of arrival: the API's resourceVersion, which those packages call a version.
package store

import (
	"context"
	"errors"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/record"
)

// Config says where the records are kept. Only DSN is required.
type Config storage.Config

// Identity tells a store from every other. It is the same for all servers of the store, and after a restore.
type Identity nodes.Identity

// IncompatibleError means that this program cannot work with the ClickHouse or the schema that it
// found. Waiting does not help.
type IncompatibleError struct {
	Reason string
}

func (e *IncompatibleError) Error() string {
	return e.Reason
}

func promisedError(err error) error {
	if errors.As(err, new(*conn.IncompatibleError)) {
		return &IncompatibleError{Reason: err.Error()}
	}
	return err
}

// The defaults of Config.
const (
	DefaultDatabase     = storage.DefaultDatabase
	DefaultQueryTimeout = storage.DefaultQueryTimeout
	DefaultQueryMemory  = storage.DefaultQueryMemory
)

// The errors of queries and inserts. Their texts are fit for any caller.
var (
	ErrUnavailable = conn.ErrUnavailable
	ErrBusy        = conn.ErrBusy
	ErrTimeout     = conn.ErrTimeout
	ErrTooLarge    = conn.ErrTooLarge
	ErrFailed      = conn.ErrFailed
	// ErrPositionGone means that what arrived after a position cannot be told.
	ErrPositionGone = conn.ErrVersionGone
)

// Store is a connection to ClickHouse that outlasts its outages. It is safe for concurrent use.
type Store storage.Storage

func (s *Store) inner() *storage.Storage {
	return (*storage.Storage)(s)
}

// Open prepares the schema. If ClickHouse is away or has lost records, it succeeds all the same and keeps
// trying, while every call returns ErrUnavailable. It fails for a bad Config, a refused password or an
// IncompatibleError.
func Open(ctx context.Context, config Config) (*Store, error) {
	s, err := storage.Open(ctx, storage.Config(config))
	return (*Store)(s), promisedError(err)
}

// Migrate brings the schema up to date, moves the records into it, and returns its version.
func Migrate(ctx context.Context, config Config) (int, error) {
	if err := storage.Migrate(ctx, storage.Config(config)); err != nil {
		return 0, promisedError(err)
	}
	return schema.Version, nil
}

// DDL returns the statements that bring an empty ClickHouse, or one with any older schema, up to date.
// It connects to nothing. In a cluster they have to run on every node.
func DDL(config Config) (string, error) {
	return storage.DDL(storage.Config(config))
}

// Close stops the background work and closes the connections.
func (s *Store) Close() error {
	s.inner().Close()
	return nil
}

// Insert stores records, which it reorders. When it returns nil they are on disk, and every list that
// starts later has them. After an error some may be stored; inserting them again is harmless.
// With no records, it waits until lists have all that is stored.
//
// The fault is never the records', so every error but the cancelling of the context is an ErrUnavailable.
func (s *Store) Insert(ctx context.Context, records []*record.Record) error {
	return s.inner().Insert(ctx, sqltext.Map(records, func(r *record.Record) *record.Record { return new(*r) }))
}

// Available reports whether ClickHouse could be read when it was last asked.
func (s *Store) Available() bool {
	return s.inner().Available()
}

// Identity reports false until ClickHouse has answered once, in this run or in one with the same MemoryFile.
func (s *Store) Identity() (Identity, bool) {
	identity, known := s.inner().Nodes().Identity()
	return Identity(identity), known
}

// OldestKept returns the time, in Unix microseconds, before which records are past the retention.
func (s *Store) OldestKept() int64 {
	return s.inner().OldestKept()
}
