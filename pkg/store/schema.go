package store

import (
	"fmt"
	"strings"
)

// layout is how the tables are spread over ClickHouse nodes.
type layout struct {
	database   string
	cluster    string
	replicated bool
}

func (l layout) table(name string) string {
	return "`" + l.database + "`." + name
}

// local is the table that holds a node's records.
func (l layout) local() string {
	return l.table("records")
}

// whole returns the table or view of this name with the rows of all shards.
func (l layout) whole(name string) string {
	if l.cluster != "" {
		return l.table("all_" + name)
	}
	return l.table(name)
}

// needsEveryNode reports whether each node has a part of the trail that no other has.
func (l layout) needsEveryNode() bool {
	return l.cluster != "" && !l.replicated
}

// String is stored with each migration, so that a server with other flags cannot mistake one shard for the whole.
func (l layout) String() string {
	switch {
	case l.replicated:
		return "replicated cluster " + l.cluster
	case l.cluster != "":
		return "cluster " + l.cluster
	}
	return "single node"
}

// migrations[n-1] gives the statements that bring the schema to version n.
//
// A released migration never changes. Every statement must be harmless to run twice, and at the same
// time as itself: that is all that coordinates replicas which start together, and what resumes a
// migration that was cut short.
var migrations = []func(layout) []string{
	createTables,
	createRecords,
}

// markApplied returns the statement that ends a migration.
func markApplied(l layout, version int) string {
	return fmt.Sprintf("INSERT INTO %s SELECT %d, '%s', now()", l.table("migrations"), version, l)
}

// DDL returns the statements that bring an empty ClickHouse, or one with any older schema, up to date.
// It connects to nothing. In a cluster they have to run on every node.
func DDL(config Config) (string, error) {
	c, err := newConnector(config)
	if err != nil {
		return "", err
	}
	var script strings.Builder
	for i, migration := range migrations {
		fmt.Fprintf(&script, "-- Schema version %d\n", i+1)
		for _, statement := range append(migration(c.layout), markApplied(c.layout, i+1)) {
			script.WriteString(statement + ";\n\n")
		}
	}
	return script.String(), nil
}
