package nodes

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
)

// nodeState is what a node said when it was last asked.
type nodeState struct {
	*conn.Node
	layout schema.Layout
	// addresses counts those of the DSN.
	addresses int
	embedded  bool

	migrationsTable
	space disk.Space
	// unmoved counts the rows in the table of schema 1.
	unmoved uint64
	peers   peers
	// err is why it did not answer.
	err error
}

// nodeStates is the state of all the addresses of a DSN.
type nodeStates []*nodeState

func (s *Set) askNodes(ctx context.Context) nodeStates {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout+s.connector.DialTimeout())
	defer cancel()
	all := make(nodeStates, len(s.nodes))
	for i, n := range s.nodes {
		all[i] = &nodeState{Node: n, layout: s.Layout, addresses: len(s.nodes), embedded: s.config.SingleWriter}
	}
	_ = conn.InParallel(all, func(n *nodeState) error {
		if n.err = n.inspect(ctx); n.err != nil {
			n.CloseIdle()
		}
		return nil
	})
	return all
}

func (n *nodeState) inspect(ctx context.Context) error {
	l := n.layout
	err := n.Use(ctx, func(c *conn.Connection) (err error) {
		n.migrationsTable, err = readMigrations(ctx, c, l)
		return err
	})
	if err != nil && !conn.HasCode(err, conn.CodeUnknownDatabase, conn.CodeUnknownTable) {
		return err
	}
	sql := "SELECT filesystemAvailable(), filesystemCapacity(), getSetting('cloud_mode'), "
	if n.version > 0 {
		sql += "count() FROM " + l.Table("events")
	} else {
		sql += "toUInt64(0)"
	}
	err = n.Query(ctx, sql, conn.Into(&n.space.Free, &n.space.Size, &n.peers.cloud, &n.unmoved))
	if err != nil {
		return err
	} else if l.Cluster == "" {
		return n.findPeers(ctx)
	}
	// Schema changes, retention and versions go to each address, and have to reach every node.
	var nodes, shards uint64
	err = n.Query(ctx, "SELECT count(), uniqExact(shard_num) FROM system.clusters WHERE cluster = "+sqltext.Quote(l.Cluster), conn.Into(&nodes, &shards))
	switch named := n.addresses; {
	case err != nil:
		return err
	case nodes != uint64(named):
		return conn.Incompatible("the ClickHouse cluster %q has %d nodes, and the DSN must name them all, but it names %d", l.Cluster, nodes, named)
	case nodes != shards && !l.Replicated:
		return conn.Incompatible("the ClickHouse cluster %q has replicas, so it needs --clickhouse-replicated", l.Cluster)
	}
	return nil
}

func (all nodeStates) where(keep func(*nodeState) bool) nodeStates {
	return slices.DeleteFunc(slices.Clone(all), func(n *nodeState) bool { return !keep(n) })
}

func (all nodeStates) answering() nodeStates {
	return all.where(func(n *nodeState) bool { return n.err == nil })
}

// holding returns the nodes that have the store with this seed.
func (all nodeStates) holding(seed string) nodeStates {
	return all.where(func(n *nodeState) bool { return n.err == nil && n.notes.has(noteStore, seed) })
}

// err returns nil if all have answered.
func (all nodeStates) err() (err error) {
	for _, n := range all {
		err = errors.Join(err, n.err)
	}
	return err
}

// sharedNotes returns the notes that all the nodes should have.
func (all nodeStates) sharedNotes() (shared notes) {
	for _, n := range all {
		shared = shared.with(n.notes...)
	}
	return slices.DeleteFunc(shared, func(n note) bool { return n.kind == noteSelf })
}

func (all nodeStates) String() string {
	return strings.Join(sqltext.Map(all, func(n *nodeState) string { return n.Address }), ", ")
}

// tableSeed is random and differs between nodes, yet servers that ask at the same time get the same. So
// they agree on new names with no lock.
func (n *nodeState) tableSeed(ctx context.Context) (seed string, err error) {
	// The server's UUID is for databases of the old engine Ordinary, whose tables have none.
	err = n.Query(ctx, fmt.Sprintf("SELECT hex(SHA256(toString(if(empty(uuid), serverUUID(), uuid))))"+
		" FROM system.tables WHERE database = %s AND name = 'migrations'", sqltext.Quote(n.layout.Database)), conn.Into(&seed))
	return seed, err
}
