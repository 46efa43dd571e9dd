package storage

import (
	"context"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/move"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
)

// Migrate brings the schema up to date, and moves the records into it.
func Migrate(ctx context.Context, config Config) error {
	config.ManualMigration = false
	set, err := config.newNodes()
	if err != nil {
		return err
	}
	defer set.Disconnect()
	if err := set.Probe(ctx); err != nil && (!set.Available() || set.Layout.Cluster != "") {
		return err
	} else if err != nil {
		set.LogProbe(err)
	}
	return move.All(ctx, set)
}

// DDL returns the statements of all migrations. It connects to nothing.
func DDL(config Config) (string, error) {
	config.MemoryFile = ""
	set, err := config.newNodes()
	if err != nil {
		return "", err
	}
	return schema.DDL(set.Layout), nil
}
