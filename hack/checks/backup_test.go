package checks

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/google/go-cmp/cmp"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
)

// These follow docs/operations.md.

func records(t *testing.T, server *servertest.Server) []any {
	var list struct{ Items []any }
	response := server.Get(t, "/apis/kubeaudits.io/v1/kubernetes-audits")
	servertest.Must(t, json.Unmarshal(response.Body, &list))
	if len(list.Items) == 0 {
		t.Fatalf("there are no records: %s", response.Body)
	}
	return list.Items
}

// fill stores the sample log, stops the server, and returns the records.
func fill(t *testing.T, server *servertest.Server) []any {
	defer server.Stop()
	server.Ingest(t, "global", servertest.SampleLog(t))
	return records(t, server)
}

func TestACopyOfTheDataFolderOpensElsewhere(t *testing.T) {
	original, restored := t.TempDir(), t.TempDir()
	want := fill(t, servertest.Start(t, "--data-dir", original))
	servertest.Must(t, os.CopyFS(restored, os.DirFS(original)))
	servertest.Must(t, os.RemoveAll(original))
	if diff := cmp.Diff(want, records(t, servertest.Start(t, "--data-dir", restored))); diff != "" {
		t.Errorf("restored records (-want +got):\n%s", diff)
	}
}

func TestAClickHouseBackupRestoresIntoAnother(t *testing.T) {
	backups := t.TempDir()
	start := func() *engine.Engine {
		e, err := engine.Start(t.Context(), engine.Options{
			Dir: t.TempDir(), ExtraConfig: "<backups><allowed_path>" + backups + "</allowed_path></backups>",
		})
		servertest.Must(t, err)
		t.Cleanup(e.Stop)
		return e
	}
	run := func(e *engine.Engine, statement string) {
		options, err := clickhouse.ParseDSN(e.DSN())
		servertest.Must(t, err)
		conn, err := clickhouse.Open(options)
		servertest.Must(t, err)
		defer conn.Close()
		servertest.Must(t, conn.Exec(t.Context(), fmt.Sprintf(statement, filepath.Join(backups, "first"))))
	}
	original, restored := start(), start()
	want := fill(t, servertest.Start(t, "--clickhouse-dsn", original.DSN()))
	run(original, "BACKUP DATABASE kube_audits TO File('%s')")
	run(restored, "RESTORE DATABASE kube_audits FROM File('%s')")
	if diff := cmp.Diff(want, records(t, servertest.Start(t, "--clickhouse-dsn", restored.DSN()))); diff != "" {
		t.Errorf("restored records (-want +got):\n%s", diff)
	}
}
