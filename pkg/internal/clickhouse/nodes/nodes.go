// Package nodes knows which ClickHouse nodes hold the store, and whether they can be used. Every statement on
// records goes through it. It knows nothing of queries.
//
// A probe asks each node for its state (state.go), works out which are members of the store (members.go), and so
// sets the health that statements run in (health.go).
package nodes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
)

// DefaultDatabase is used if the DSN names none.
const DefaultDatabase = "kube_audits"

// Config says which nodes to use, and how. storage.Config explains the fields.
type Config struct {
	conn.Config
	Cluster                     string
	Replicated, ManualMigration bool
	IdentityFile                string
	AcceptLoss                  []string
	// SingleWriter is set if no other process writes to the database, and ClickHouse runs on this machine.
	SingleWriter bool
	QueryTimeout time.Duration
	QueryMemory  int64
}

// Set is the nodes of one DSN. It is safe for concurrent use.
type Set struct {
	Layout schema.Layout
	Queues Queues

	config    Config
	connector *conn.Connector
	nodes     []*conn.Node
	// turn chooses among the nodes that answer.
	turn atomic.Uint64

	health      atomic.Pointer[Health]
	insertsFail atomic.Bool
	probing     sync.Mutex

	identity atomic.Pointer[identityFile]
	// remembered is the content of the identity's file. It belongs to the probe.
	remembered   string
	identityDisk disk.Guard

	saveLog    rate.Sometimes
	lossLogged atomic.Bool
	warned     sync.Once
}

var identifierPattern = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_-]*$`)

// New connects to nothing. The set is unavailable until a probe succeeds.
func New(config Config) (*Set, error) {
	connector, err := conn.NewConnector(config.Config)
	if err != nil {
		return nil, err
	}
	layout := schema.Layout{Database: cmp.Or(connector.Database, DefaultDatabase), Cluster: config.Cluster, Replicated: config.Replicated}
	if !identifierPattern.MatchString(layout.Database) || !identifierPattern.MatchString(cmp.Or(layout.Cluster, "none")) {
		// They are not quoted: in a DSN with an unescaped password, the database may be a part of that.
		return nil, errors.New("the names of the ClickHouse database and cluster may hold only letters, digits, '_' and '-'")
	}
	if layout.Replicated && layout.Cluster == "" {
		return nil, errors.New("replicated tables need a ClickHouse cluster")
	}
	known, err := loadIdentity(config.IdentityFile)
	if err != nil {
		return nil, err
	}
	s := &Set{Layout: layout, Queues: newQueues(runtime.GOMAXPROCS(0), config.SingleWriter), config: config, connector: connector, nodes: connector.Nodes()}
	s.saveLog.Interval = outageLogInterval
	s.identity.Store(known)
	s.health.Store(&Health{Outage: conn.ErrUnavailable})
	return s, nil
}

// Connect makes the first probe. It fails only where waiting does not help.
func (s *Set) Connect(ctx context.Context) error {
	switch err := s.Probe(ctx); {
	case err == nil:
	case !s.Available() && errors.As(err, new(*conn.IncompatibleError)):
		return err
	case !s.Available() && conn.HasCode(err, conn.CodeWrongPassword, conn.CodeAccessDenied):
		return fmt.Errorf("ClickHouse refused the user of the DSN: %w", err)
	default:
		s.LogProbe(err)
	}
	return nil
}

// Disconnect ends the calls in flight, and closes the connections.
func (s *Set) Disconnect() {
	s.setHealth(&Health{Outage: conn.ErrUnavailable})
	for _, n := range s.nodes {
		n.CloseIdle()
	}
}

// Owners returns the nodes that have tables of their own. Without a cluster, all addresses lead to the same.
func (s *Set) Owners(h *Health) []*conn.Node {
	if s.Layout.Cluster == "" {
		return h.Nodes[:1]
	}
	return h.Nodes
}

// AllUp reports whether every node of a cluster can be used.
func (s *Set) AllUp(h *Health) bool {
	return s.Layout.Cluster == "" || len(h.Nodes) == len(s.nodes)
}
