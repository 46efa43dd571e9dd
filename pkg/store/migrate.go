package store

import (
	"context"
	"fmt"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
	"github.com/ClickHouse/clickhouse-go/v2/lib/proto"
)

// oldestClickHouse is the first long-term release with every setting that our queries use.
var oldestClickHouse = proto.Version{Major: 25, Minor: 8}

// schemaState is what a node's table of migrations says.
type schemaState struct {
	version int
	created time.Time
}

// Migrate brings the schema up to date, and returns its version.
func Migrate(ctx context.Context, config Config) (int, error) {
	c, err := newConnector(config)
	if err != nil {
		return 0, err
	}
	return len(migrations), c.migrate(ctx)
}

func (c *connector) migrate(ctx context.Context) error {
	oldest := len(migrations)
	err := c.eachNode(func(conn driver.Conn) error {
		if err := checkServer(conn); err != nil {
			return err
		}
		state, err := readSchema(ctx, conn, c.layout)
		if err != nil {
			return err
		}
		oldest = min(oldest, state.version)
		return c.checkCluster(ctx, conn)
	})
	if err != nil {
		return err
	}
	for version := oldest + 1; version <= len(migrations); version++ {
		// No node says that it has a version before all have its tables.
		for _, statements := range [][]string{migrations[version-1](c.layout), {markApplied(c.layout, version)}} {
			if err := c.eachNode(func(conn driver.Conn) error { return execAll(ctx, conn, statements) }); err != nil {
				return fmt.Errorf("migrating to schema version %d: %w", version, err)
			}
		}
	}
	return nil
}

func execAll(ctx context.Context, conn driver.Conn, statements []string) error {
	for _, statement := range statements {
		if err := conn.Exec(ctx, statement); hasCode(err, codeAccessDenied) {
			return incompatible("the ClickHouse user may not change the schema; run kube-audits migrate as one who may (%v)", err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func checkServer(conn driver.Conn) error {
	server, err := conn.ServerVersion()
	if err != nil {
		return err
	}
	return checkVersion(server.Version)
}

func checkVersion(version proto.Version) error {
	if !proto.CheckMinVersion(oldestClickHouse, version) {
		return incompatible("ClickHouse %d.%d is too old: kube-audits needs %d.%d or later",
			version.Major, version.Minor, oldestClickHouse.Major, oldestClickHouse.Minor)
	}
	return nil
}

// checkCluster makes sure that schema changes and retention, which go to each address, reach every node.
func (c *connector) checkCluster(ctx context.Context, conn driver.Conn) error {
	if c.layout.cluster == "" {
		return nil
	}
	var nodes, shards uint64
	err := conn.QueryRow(ctx, "SELECT count(), uniqExact(shard_num) FROM system.clusters WHERE cluster = "+literal(c.layout.cluster)).Scan(&nodes, &shards)
	switch {
	case err != nil:
		return err
	case nodes != uint64(len(c.options.Addr)):
		return incompatible("the ClickHouse cluster %q has %d nodes, and the DSN must name them all, but it names %d",
			c.layout.cluster, nodes, len(c.options.Addr))
	case nodes != shards && !c.layout.replicated:
		return incompatible("the ClickHouse cluster %q has replicas, so it needs --clickhouse-replicated", c.layout.cluster)
	}
	return nil
}

// readSchema returns version 0 for an empty ClickHouse, and an error for a schema that is not ours to use.
func readSchema(ctx context.Context, conn driver.Conn, l layout) (schemaState, error) {
	var (
		version uint32
		stored  string
		created time.Time
	)
	err := conn.QueryRow(ctx, "SELECT max(version), argMax(layout, version), min(applied_at) FROM "+l.table("migrations")).
		Scan(&version, &stored, &created)
	switch {
	case hasCode(err, codeUnknownDatabase, codeUnknownTable):
		return schemaState{}, nil
	case err != nil:
		return schemaState{}, err
	case int(version) > len(migrations):
		return schemaState{}, incompatible("the database %s has schema version %d, but this kube-audits knows only up to %d: upgrade kube-audits",
			l.database, version, len(migrations))
	case version > 0 && stored != l.String():
		return schemaState{}, incompatible("the database %s was created for a %s, not a %s: check --clickhouse-cluster and --clickhouse-replicated",
			l.database, stored, l)
	}
	return schemaState{version: int(version), created: created}, nil
}
