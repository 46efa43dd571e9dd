package store

import (
	"context"
	"fmt"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/proto"
)

// schemaTimeout limits the statements of a migration, which move no records.
const schemaTimeout = time.Minute

// oldestClickHouse is the first long-term release with every setting that our queries use.
var oldestClickHouse = proto.Version{Major: 25, Minor: 8}

// Migrate brings the schema up to date, moves the records into it, and returns its version.
func Migrate(ctx context.Context, config Config) (int, error) {
	config.ManualMigration = false
	s, err := newStore(config)
	if err != nil {
		return 0, err
	}
	defer s.disconnect()
	if err := s.probe(ctx); err != nil && (!s.Available() || s.layout.cluster != "") {
		return 0, err
	} else if err != nil {
		s.logProbe(err)
	}
	return len(migrations), s.moveAll(ctx)
}

// migrate brings nodes to the current schema.
func (c *claim) migrate(ctx context.Context, nodes survey) error {
	oldest := len(migrations)
	for _, n := range nodes {
		oldest = min(oldest, n.version)
	}
	if oldest == len(migrations) {
		return nil
	} else if c.config.ManualMigration {
		return incompatible("the database %s has schema version %d, and this kube-audits needs %d: run kube-audits migrate",
			c.layout.database, oldest, len(migrations))
	} else if err := c.all.err(); err != nil && c.layout.cluster != "" {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, schemaTimeout)
	defer cancel()
	for version := oldest + 1; version <= len(migrations); version++ {
		behind := nodes.where(func(n *nodeState) bool { return n.version < version })
		// No node says that it has a version before all have its tables.
		for _, statements := range [][]string{migrations[version-1](c.layout), {markApplied(c.layout, version)}} {
			if err := inParallel(behind, func(n *nodeState) error { return n.exec(ctx, statements...) }); hasCode(err, codeAccessDenied) {
				return incompatible("the ClickHouse user may not change the schema; run kube-audits migrate as one who may (%v)", err)
			} else if err != nil {
				return fmt.Errorf("migrating to schema version %d: %w", version, err)
			}
		}
	}
	if oldest > 0 && c.config.JournalDir == "" {
		// A server of the older release has then noticed, and stopped answering from what is about to be a part.
		time.Sleep(noticeTime)
	}
	return inParallel(nodes, func(n *nodeState) error { return n.inspect(ctx) })
}

func checkVersion(version proto.Version) error {
	if !proto.CheckMinVersion(oldestClickHouse, version) {
		return incompatible("ClickHouse %d.%d is too old: kube-audits needs %d.%d or later",
			version.Major, version.Minor, oldestClickHouse.Major, oldestClickHouse.Minor)
	}
	return nil
}
