package nodes

import (
	"context"
	"errors"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
)

// A quorum insert is on a majority of its shard's replicas, and a query may be answered by any. Two checks
// keep a replica from answering without a record. select_sequential_consistency stops one that lacks the last
// part of a partition. One that has the last part knows of all before it, and if it lacks one that is older
// than conn.ReplicaLag, max_replica_delay_for_distributed_queries stops it. So an insert counts as running, and
// holds back the version and its own acknowledgement, for conn.ReplicaLag after its end.
const (
	// replicaClockSlack is how far the clocks of replicas may differ.
	replicaClockSlack = 500 * time.Millisecond
	quorumTimeout     = 8 * time.Second
)

// QuorumSettings are those of an insert into replicated tables.
var QuorumSettings = clickhouse.Settings{
	"insert_quorum": "auto", "insert_quorum_parallel": 0, "insert_quorum_timeout": quorumTimeout.Milliseconds(),
}

// HoldVersion calls insert, while a statement that Version takes for an insert runs from before it until
// every replica that answers must have its records.
func (s *Set) HoldVersion(ctx context.Context, n *conn.Node, insert func() error) error {
	holding, release := context.WithCancel(ctx)
	defer release()
	started, ended := make(chan struct{}), make(chan error, 1)
	go func() {
		named := clickhouse.Context(holding, clickhouse.WithQueryID(s.InsertID()))
		first := true
		ended <- n.Query(named, "SELECT sleepEachRow(0.02) FROM numbers(3000) SETTINGS max_block_size = 1, max_threads = 1", func(driver.Rows) error {
			if first {
				first = false
				close(started)
			}
			return nil
		})
	}()
	broken := errors.New("the statement that holds back the version has ended early")
	select {
	case <-started:
	case err := <-ended:
		return errors.Join(broken, err)
	}
	err := insert()
	select {
	case <-time.After(conn.ReplicaLag + replicaClockSlack):
		return err
	case holdErr := <-ended:
		return errors.Join(err, broken, holdErr)
	}
}

// peers describes the servers that one address may lead to, in a layout with no cluster.
type peers struct {
	// cloud is set in ClickHouse Cloud, whose servers share their tables. replicated is set if the database has made
	// the tables Replicated ones by itself, as Aiven's do.
	cloud, replicated bool
	// cluster lists the servers, if that is known.
	cluster string
}

// findPeers relies on a database of the engine Replicated having a cluster of its own name.
func (n *nodeState) findPeers(ctx context.Context) error {
	if n.peers.cloud {
		n.peers.cluster = "default"
	}
	if n.peers.cloud || n.embedded {
		return nil
	}
	database := sqltext.Quote(n.layout.Database)
	err := n.Query(ctx, "SELECT toBool(count() > 0) FROM system.tables WHERE database = "+database+" AND name = 'records' AND startsWith(engine, 'Replicated')",
		conn.Into(&n.peers.replicated))
	if err != nil || !n.peers.replicated {
		return err
	}
	const codeUnknownCluster = 701
	err = n.Query(ctx, "SELECT count() FROM clusterAllReplicas("+database+", system.one)", conn.Into(new(uint64)))
	if conn.HasCode(err, conn.CodeAccessDenied, codeUnknownCluster) {
		return nil
	}
	n.peers.cluster = n.layout.Database
	return err
}

// Replicated reports whether an insert has to reach other replicas.
func (s *Set) Replicated(h *Health) bool {
	return s.Layout.Replicated || h.peers.replicated
}

// warnOfLayout says at start what cannot be promised.
func (s *Set) warnOfLayout(h *Health) {
	if s.Replicated(h) {
		klog.Warning("With replicated tables, a watch can miss a record whose insert did not reach a quorum in time; lists show it. " +
			"Replication has never been run with real replicas: see docs/clickhouse.md")
	}
	if h.peers.replicated && h.peers.cluster == "" {
		klog.Warning("The tables are replicated, and no cluster that the user may read lists the servers behind the address. " +
			"If there are several, a watch can miss what is inserted through another one: see docs/clickhouse.md")
	}
	if h.peers.cloud {
		klog.Warning("ClickHouse Cloud is supported by its documentation only, and has never been run. " +
			"A watch can miss what is inserted through a server that the cluster \"default\" does not list: see docs/clickhouse.md")
	}
}
