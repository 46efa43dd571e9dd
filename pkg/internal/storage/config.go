package storage

import (
	"cmp"
	"context"
	"net"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/record"
)

// The defaults of Config.
const (
	DefaultDatabase     = nodes.DefaultDatabase
	DefaultQueryTimeout = 30 * time.Second
	DefaultQueryMemory  = 1 << 30
)

// Config says where the records are kept. Only DSN is required.
type Config struct {
	// DSN is clickhouse://user:password@host:9000,host2:9000/database?secure=true.
	DSN string
	// PasswordFile replaces the DSN's password. It is read for every new connection.
	PasswordFile string
	// CAFile turns TLS on, and holds the authorities that are trusted.
	CAFile string
	// Dial replaces the DSN's addresses.
	Dial func(context.Context) (net.Conn, error)

	// Cluster is the ClickHouse cluster to shard over, if any. The DSN has to name all its nodes.
	Cluster string
	// Replicated makes the tables of a cluster Replicated ones, which needs Keeper.
	Replicated bool
	// ManualMigration keeps Open from changing the schema.
	ManualMigration bool

	// MemoryFile is where the store's identity is remembered, so that an emptied or another ClickHouse
	// is not taken for it after a restart. Without one it is remembered until Close.
	MemoryFile string
	// AcceptLoss has the IDs of lost stores and nodes that the operator has agreed to go on without.
	AcceptLoss []string

	// JournalDir may be set only if no other process writes to the database, and ClickHouse runs on this
	// machine. Small inserts are then gathered in this folder.
	JournalDir string

	// ReserveFile, if set, holds some space back for when the disk of that ClickHouse is full.
	ReserveFile string

	// Retention is how long records are kept; 0 is forever.
	Retention time.Duration
	// RoutineRetention is a shorter life for routine records, and RetentionSize the most bytes to keep; 0 is no limit.
	RoutineRetention time.Duration
	RetentionSize    int64
	// Archived, unless it is nil, returns a version. Retention keeps the days that have a later arrival.
	Archived func() int64
	// QueryTimeout and QueryMemory, in bytes, limit one query.
	QueryTimeout time.Duration
	QueryMemory  int64

	// Revise, unless it is nil, may change each record that is read, but not its key.
	Revise func(*record.Record)
}

func (c Config) newNodes() (*nodes.Set, error) {
	return nodes.New(nodes.Config{
		Config:  conn.Config{DSN: c.DSN, PasswordFile: c.PasswordFile, CAFile: c.CAFile, Dial: c.Dial},
		Cluster: c.Cluster, Replicated: c.Replicated, ManualMigration: c.ManualMigration,
		IdentityFile: c.MemoryFile, AcceptLoss: c.AcceptLoss, SingleWriter: c.JournalDir != "",
		QueryTimeout: cmp.Or(c.QueryTimeout, DefaultQueryTimeout), QueryMemory: cmp.Or(c.QueryMemory, DefaultQueryMemory),
	})
}
