package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
)

// nodeState is what a node said when it was last asked.
type nodeState struct {
	*node
	ledger
	space disk.Space
	// unmoved counts the rows in the table of schema 1.
	unmoved uint64
	// shared is set in ClickHouse Cloud, where one address leads to several servers with the same tables.
	shared bool
	// err is why it did not answer.
	err error
}

// survey is the state of all the addresses of a DSN.
type survey []*nodeState

func takeSurvey(ctx context.Context, nodes []*node) survey {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout+nodes[0].connector.options.DialTimeout)
	defer cancel()
	all := make(survey, len(nodes))
	for i, n := range nodes {
		all[i] = &nodeState{node: n}
	}
	_ = inParallel(all, func(n *nodeState) error {
		if n.err = n.inspect(ctx); n.err != nil {
			n.closeIdle()
		}
		return nil
	})
	return all
}

func (n *nodeState) inspect(ctx context.Context) error {
	l := n.connector.layout
	err := n.use(ctx, func(c *connection) (err error) {
		n.ledger, err = readLedger(ctx, c, l)
		return err
	})
	if err != nil && !hasCode(err, codeUnknownDatabase, codeUnknownTable) {
		return err
	}
	sql := "SELECT filesystemAvailable(), filesystemCapacity(), getSetting('cloud_mode'), "
	if n.version > 0 {
		sql += "count() FROM " + l.table("events")
	} else {
		sql += "toUInt64(0)"
	}
	err = n.query(ctx, sql, into(&n.space.Free, &n.space.Size, &n.shared, &n.unmoved))
	if err != nil || l.cluster == "" {
		return err
	}
	// Schema changes, retention and positions go to each address, and have to reach every node.
	var nodes, shards uint64
	err = n.query(ctx, "SELECT count(), uniqExact(shard_num) FROM system.clusters WHERE cluster = "+literal(l.cluster), into(&nodes, &shards))
	switch named := len(n.connector.options.Addr); {
	case err != nil:
		return err
	case nodes != uint64(named):
		return incompatible("the ClickHouse cluster %q has %d nodes, and the DSN must name them all, but it names %d", l.cluster, nodes, named)
	case nodes != shards && !l.replicated:
		return incompatible("the ClickHouse cluster %q has replicas, so it needs --clickhouse-replicated", l.cluster)
	}
	return nil
}

func (all survey) where(keep func(*nodeState) bool) survey {
	return slices.DeleteFunc(slices.Clone(all), func(n *nodeState) bool { return !keep(n) })
}

func (all survey) answering() survey {
	return all.where(func(n *nodeState) bool { return n.err == nil })
}

// holding returns the nodes that have the store with this seed.
func (all survey) holding(seed string) survey {
	return all.where(func(n *nodeState) bool { return n.err == nil && n.notes.has(noteStore, seed) })
}

// err returns nil if all have answered.
func (all survey) err() (err error) {
	for _, n := range all {
		err = errors.Join(err, n.err)
	}
	return err
}

// sharedNotes returns the notes that all the nodes should have.
func (all survey) sharedNotes() (shared notes) {
	for _, n := range all {
		shared = shared.with(n.notes...)
	}
	return slices.DeleteFunc(shared, func(n note) bool { return n.kind == noteSelf })
}

func (all survey) String() string {
	return strings.Join(mapSQL(all, func(n *nodeState) string { return n.address }), ", ")
}

// tableSeed is random and differs between nodes, yet servers that ask at the same time get the same. So
// they agree on new names with no lock.
func (n *nodeState) tableSeed(ctx context.Context) (seed string, err error) {
	// The server's UUID is for databases of the old engine Ordinary, whose tables have none.
	err = n.query(ctx, fmt.Sprintf("SELECT hex(SHA256(toString(if(empty(uuid), serverUUID(), uuid))))"+
		" FROM system.tables WHERE database = %s AND name = 'migrations'", literal(n.connector.layout.database)), into(&seed))
	return seed, err
}
