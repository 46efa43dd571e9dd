package once_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
	"kubeaudits.io/kube-audits/pkg/store"
)

// Earlier releases stored events that had lost their objectRef or their dots without a repair, and so under other names or with other content.
func TestAnEventThatWasStoredUnrepairedStaysOneRecord(t *testing.T) {
	dsn := enginetest.DSN("audits", enginetest.Start(t, engine.Options{}))
	server := servertest.Start(t, "--clickhouse-dsn", dsn)
	earlier, err := store.Open(t.Context(), store.Config{DSN: dsn})
	servertest.Must(t, err)
	defer earlier.Close()
	decoder, err := record.NewDecoder(record.Redaction{})
	servertest.Must(t, err)
	for _, name := range []string{"no-objectref.jsonl", "two.jsonl"} {
		events, err := os.ReadFile(filepath.Join("../../../importer/testdata/pipelines", name))
		servertest.Must(t, err)
		events = bytes.ReplaceAll(events, []byte("authorization.k8s.io/decision"), []byte("authorization_k8s_io/decision"))
		first, _, _ := bytes.Cut(events, []byte("\n"))
		unrepaired := new(record.Record)
		servertest.Must(t, decoder.Decode(name, first, unrepaired))
		servertest.Must(t, earlier.Insert(t.Context(), []*record.Record{unrepaired}))

		server.Ingest(t, name, events)
		server.Ingest(t, name, events)
		q := query.All()
		q.Where = []query.Condition{query.Cluster.Is(name)}
		if count, err := earlier.Count(t.Context(), q); count != 2 || err != nil {
			t.Errorf("%s: two events made %d records: %v", name, count, err)
		}
	}
}
