package store

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
	"k8s.io/klog/v2"
)

// A quorum insert is on a majority of its shard's replicas, and a query may be answered by any. Two checks
// keep a replica from answering without a record. select_sequential_consistency stops one that lacks the last
// part of a partition. One that has the last part knows of all before it, and if it lacks one that is older
// than replicaLag, max_replica_delay_for_distributed_queries stops it. So an insert counts as running, and
// holds back the position and its own acknowledgement, for replicaLag after its end.
const (
	replicaLag = 2 * time.Second
	// replicaClockSlack is how far the clocks of replicas may differ.
	replicaClockSlack = 500 * time.Millisecond
	quorumTimeout     = 8 * time.Second
)

var quorumSettings = clickhouse.Settings{
	"insert_quorum": "auto", "insert_quorum_parallel": 0, "insert_quorum_timeout": quorumTimeout.Milliseconds(),
}

// outlast calls insert, while a statement that Position takes for an insert runs from before it until
// every replica that answers must have its records.
func (s *Store) outlast(ctx context.Context, n *node, insert func() error) error {
	holding, release := context.WithCancel(ctx)
	defer release()
	started, ended := make(chan struct{}), make(chan error, 1)
	go func() {
		named := clickhouse.Context(holding, clickhouse.WithQueryID(s.insertPrefix()+rand.Text()))
		first := true
		ended <- n.query(named, "SELECT sleepEachRow(0.02) FROM numbers(3000) SETTINGS max_block_size = 1, max_threads = 1", func(driver.Rows) error {
			if first {
				first = false
				close(started)
			}
			return nil
		})
	}()
	broken := errors.New("the statement that holds back the position has ended early")
	select {
	case <-started:
	case err := <-ended:
		return errors.Join(broken, err)
	}
	err := insert()
	select {
	case <-time.After(replicaLag + replicaClockSlack):
		return err
	case holdErr := <-ended:
		return errors.Join(err, broken, holdErr)
	}
}

// warnOfLayout says at start what cannot be promised.
func (s *Store) warnOfLayout(h *health) {
	if s.layout.replicated {
		klog.Warning("With replicated tables, a watch can miss a record whose insert did not reach a quorum in time; lists show it. " +
			"Replication has never been run with real replicas: see docs/clickhouse.md")
	}
	if h.shared {
		klog.Warning("ClickHouse Cloud is supported by its documentation only, and has never been run. " +
			"A watch can miss what is inserted through a server that the cluster \"default\" does not list: see docs/clickhouse.md")
	}
}
