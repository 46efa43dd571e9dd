package storage

import (
	"errors"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
)

func expectRefusal(t *testing.T, config Config, says string) {
	t.Helper()
	s, err := Open(t.Context(), config)
	if err == nil {
		s.Close()
	}
	if !errors.As(err, new(*conn.IncompatibleError)) || !strings.Contains(err.Error(), says) {
		t.Errorf("want a refusal that says %q, got %v", says, err)
	}
}

func TestReplicasThatStartTogetherAllMigrate(t *testing.T) {
	t.Parallel()
	nodes := enginetest.StartShards(t, 2, engine.Options{})
	for _, config := range []Config{
		{DSN: enginetest.DSN("single", nodes[0])},
		{DSN: enginetest.DSN("sharded", nodes...), Cluster: enginetest.ClusterName},
	} {
		var replicas errgroup.Group
		for range 4 {
			replicas.Go(func() error {
				s, err := Open(t.Context(), config)
				if err != nil {
					return err
				}
				defer s.Close()
				return s.Insert(t.Context(), recordsAt(time.Unix(1e9, 0), time.Unix(1e9, 0)))
			})
		}
		mustDo(t, replicas.Wait())
		if got := len(readAll(t, openStore(t, config))); got != 2 {
			t.Errorf("%s has %d records", config.Cluster, got)
		}
	}
	for i, node := range nodes {
		if got := node.Count(t, "SELECT count() FROM sharded.records FINAL"); got != 1 {
			t.Errorf("shard %d has %d of the two records", i, got)
		}
	}

	expectRefusal(t, Config{DSN: enginetest.DSN("sharded", nodes...)}, "created for a cluster audits")
	expectRefusal(t, Config{DSN: enginetest.DSN("other", nodes[0]), Cluster: enginetest.ClusterName}, "must name them all")
}

func TestANewerSchemaIsRefused(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	config := Config{DSN: node.DSN()}
	running := openStore(t, config)
	node.Exec(t, schema.MarkApplied(running.nodes.Layout, schema.Version+1))
	expectRefusal(t, config, "upgrade kube-audits")
	enginetest.Eventually(t, "the running replica stops using it", func() bool { return !running.nodes.Available() })
}

func TestPrintedDDLMakesAWorkingSchema(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	config := Config{DSN: node.DSN(), ManualMigration: true}
	expectRefusal(t, config, "run kube-audits migrate")
	script, err := DDL(config)
	mustDo(t, err)
	for range 2 {
		node.Exec(t, strings.Split(strings.TrimSuffix(script, ";\n\n"), ";\n\n")...)
	}
	mustDo(t, openStore(t, config).Insert(t.Context(), recordsAt(time.Now())))
}
