package nodes

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
)

// lossError means that a store, or a member of its cluster, was seen once and is in no ClickHouse now.
type lossError struct {
	what string
	ids  []string
}

func (e *lossError) Error() string {
	return fmt.Sprintf("%s. Restore it from a backup or correct the DSN; to go on without its records, start once with --accept-loss=%s",
		e.what, strings.Join(e.ids, ","))
}

// membership works out from their states which nodes hold the store. It makes the store, or a new node's part of it,
// only where it is sure that nothing was there before.
type membership struct {
	config Config
	layout schema.Layout
	all    nodeStates
	// known starts as what the server remembers.
	known identityFile
}

// resolve returns the nodes that can be used. It may return some beside an error, which is then about others.
func (c *membership) resolve(ctx context.Context) (nodeStates, error) {
	var fresh notes
	if c.known.Seed != "" && len(c.all.holding(c.known.Seed)) == 0 {
		if err := c.all.err(); err != nil {
			return nil, err
		}
		id := c.known.id()
		if !slices.Contains(c.config.AcceptLoss, id) && !c.all.sharedNotes().has(noteLost, id) {
			return nil, &lossError{ids: []string{id}, what: fmt.Sprintf("the store that this server has used is not in the database %s at %s", c.layout.Database, c.all)}
		}
		c.known, fresh = identityFile{}, notes{newNote(noteLost, id)}
	}
	if c.known.Seed == "" {
		if err := c.identify(ctx); err != nil {
			return nil, err
		}
	}
	holders := c.all.holding(c.known.Seed)
	shared := holders.sharedNotes().with(fresh...)
	c.known.Inherited, c.known.Since = shared.has(noteInherited, c.known.Seed), shared.first(noteStore).at

	var problem error
	if c.layout.Cluster == "" {
		// The addresses lead to one server. Any that do not are passed over.
		if others := c.all.answering().where(func(n *nodeState) bool { return !slices.Contains(holders, n) }); len(others) > 0 {
			problem = fmt.Errorf("%s is not used, since it does not hold the store that %s does", others, holders)
		}
	} else {
		shared, problem = c.admit(ctx, shared)
		if holders = c.all.holding(c.known.Seed); c.layout.NeedsEveryNode() && (problem != nil || len(holders) < len(c.all)) {
			return nil, errors.Join(problem, c.all.err())
		}
	}
	if err := c.migrate(ctx, holders); err != nil {
		return nil, err
	}
	return holders, errors.Join(problem, c.all.err(), conn.InParallel(holders, func(n *nodeState) error { return n.write(ctx, shared...) }))
}

// identify finds the identity of a store that the server has not seen before, or gives it one.
func (c *membership) identify(ctx context.Context) error {
	used := c.all.answering().where(func(n *nodeState) bool { return n.version > 0 })
	if len(c.all.sharedNotes().of(noteStore)) == 0 || c.layout.Cluster == "" {
		// Each group is one store: a whole cluster, or else one server.
		groups := []nodeStates{c.all}
		if c.layout.Cluster == "" {
			// A server that finds the first address down must not make a second store at the next.
			groups = []nodeStates{c.all[:1]}
			if len(used) > 0 {
				groups = slices.Collect(slices.Chunk(used, 1))
			}
		}
		for _, group := range groups {
			if err := c.create(ctx, group); err != nil {
				return err
			}
		}
	}
	seeds := c.all.sharedNotes().of(noteStore)
	if len(seeds) > 1 {
		return conn.Incompatible("the addresses %s hold different audit trails in the database %s: name only those of one, and import the other's records into it",
			c.all, c.layout.Database)
	}
	c.known.Seed = seeds[0].value
	return nil
}

// create gives nodes an identity, and the schema if they have none.
func (c *membership) create(ctx context.Context, group nodeStates) error {
	if err := group.err(); err != nil || len(group.sharedNotes().of(noteStore)) > 0 {
		return err
	}
	if len(group.where(func(n *nodeState) bool { return n.version > 0 })) == 0 {
		if err := c.migrate(ctx, group); err != nil {
			return err
		}
	}
	var (
		seeds     []string
		members   notes
		inherited bool
	)
	group = group.where(func(n *nodeState) bool {
		if !n.exists {
			// Nothing tells whether it is new or was emptied, so it counts as a member that is missing.
			members = members.with(newNote(noteMember, shortID("address "+n.Address)))
		}
		return n.exists
	})
	for _, n := range group {
		seed, err := n.tableSeed(ctx)
		if err != nil {
			return err
		}
		seeds, inherited = append(seeds, seed), inherited || n.version == 1 || n.unmoved > 0
	}
	identity := members.with(newNote(noteStore, slices.Min(seeds)))
	if inherited {
		identity = identity.with(newNote(noteInherited, slices.Min(seeds)))
	}
	return conn.InParallel(group, func(n *nodeState) error { return n.write(ctx, identity...) })
}

// admit makes members of a cluster's new nodes, unless a member is missing: an empty node may be that one.
func (c *membership) admit(ctx context.Context, shared notes) (notes, error) {
	for _, id := range c.known.Members {
		shared = shared.with(newNote(noteMember, id))
	}
	var missing []string
	for _, member := range shared.of(noteMember) {
		switch id := member.value; {
		case shared.has(noteLost, id):
		case slices.ContainsFunc(c.all.holding(c.known.Seed), func(n *nodeState) bool { return n.notes.has(noteSelf, id) }):
		case c.all.err() == nil && slices.Contains(c.config.AcceptLoss, id):
			shared = shared.with(newNote(noteLost, id))
		default:
			missing = append(missing, id)
		}
	}
	newcomers := c.all.answering().where(func(n *nodeState) bool {
		return !n.notes.has(noteStore, c.known.Seed) || len(n.notes.of(noteSelf)) == 0
	})
	if len(missing) > len(c.all)-len(c.all.answering()) {
		return shared, &lossError{ids: missing, what: fmt.Sprintf(
			"a ClickHouse node that held a part of the trail is not among %s, or has lost its disk (empty: [%s])", c.all, newcomers)}
	}
	if foreign := newcomers.where(func(n *nodeState) bool {
		return len(n.notes.of(noteStore)) > 0 && !n.notes.has(noteStore, c.known.Seed)
	}); len(foreign) > 0 {
		return shared, conn.Incompatible("the database %s at %s belongs to another audit trail than that on the cluster's other nodes", c.layout.Database, foreign)
	}
	if len(newcomers) > 0 && c.all.err() == nil {
		if len(newcomers.holding(c.known.Seed)) < len(newcomers) {
			shared = shared.with(newMark(MarkResharded, time.Now().UnixMicro()))
			if err := conn.InParallel(c.all.holding(c.known.Seed), func(n *nodeState) error { return n.write(ctx, shared.of(MarkResharded)...) }); err != nil {
				return shared, err
			}
		}
		if err := c.migrate(ctx, c.all); err != nil {
			return shared, err
		}
		for _, n := range newcomers {
			seed, err := n.tableSeed(ctx)
			if err != nil {
				return shared, err
			}
			id := shortID("node " + seed)
			if err := n.write(ctx, shared.with(newNote(noteSelf, id), newNote(noteMember, id))...); err != nil {
				return shared, err
			}
			klog.V(1).InfoS("A ClickHouse node has joined the store", "address", n.Address, "id", id)
		}
		shared = shared.with(c.all.sharedNotes()...)
	}
	c.known.Members = sqltext.Map(shared.of(noteMember), func(n note) string { return n.value })
	return shared, nil
}
