package nodes

import (
	"context"
	"fmt"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
)

// schemaTimeout limits the statements of a migration, which move no records.
const schemaTimeout = time.Minute

// migrate brings nodes to the current schema.
func (c *membership) migrate(ctx context.Context, nodes nodeStates) error {
	oldest := schema.Version
	for _, n := range nodes {
		oldest = min(oldest, n.version)
	}
	if oldest == schema.Version {
		return nil
	} else if c.config.ManualMigration {
		return conn.Incompatible("the database %s has schema version %d, and this kube-audits needs %d: run kube-audits migrate",
			c.layout.Database, oldest, schema.Version)
	} else if err := c.all.err(); err != nil && c.layout.Cluster != "" {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, schemaTimeout)
	defer cancel()
	for version := oldest + 1; version <= schema.Version; version++ {
		behind := nodes.where(func(n *nodeState) bool { return n.version < version })
		// No node says that it has a version before all have its tables.
		for _, statements := range [][]string{schema.Migration(c.layout, version), {schema.MarkApplied(c.layout, version)}} {
			if err := conn.InParallel(behind, func(n *nodeState) error { return n.Exec(ctx, statements...) }); conn.HasCode(err, conn.CodeAccessDenied) {
				return conn.Incompatible("the ClickHouse user may not change the schema; run kube-audits migrate as one who may (%v)", err)
			} else if err != nil {
				return fmt.Errorf("migrating to schema version %d: %w", version, err)
			}
		}
	}
	if oldest > 0 && !c.config.SingleWriter {
		// A server of the older release has then noticed, and stopped answering from what is about to be a part.
		time.Sleep(noticeTime)
	}
	return conn.InParallel(nodes, func(n *nodeState) error { return n.inspect(ctx) })
}
