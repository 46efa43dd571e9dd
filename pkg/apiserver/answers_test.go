package apiserver_test

import (
	"os"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

// The records of one object, request or burst lie on different shards, and each is there twice.
func TestChangesAndFindingsAreTheSameOnShards(t *testing.T) {
	t.Parallel()
	log, err := os.ReadFile("testdata/incident-1.jsonl.gz")
	must(t, err)
	shards := installation(enginetest.StartShards(t, 2, engine.Options{}))
	embedded, sharded := servertest.Start(t), shards.serve(t)
	shards.stopMerges(t)
	for _, s := range []*servertest.Server{embedded, sharded, sharded} {
		s.Ingest(t, "global", log)
	}
	const burst = "rules:+[{name:+burst,+severity:+low,+description:+Many.,+filter:+'verb+==+\"create\"',+threshold:+{count:+5,+within:+1s}}]"
	for _, path := range []string{
		"/audit-changes", "/namespaces/store/namespace-audit-changes", "/audit-findings", "/namespaces/store/namespace-audit-findings",
		"/audit-findings?fieldSelector=rule%3Dburst&rules=" + burst, "/audit-summaries?fieldSelector=by%3Dverb,count%3Drequests",
	} {
		want, _ := getJSON[struct{ Items []map[string]any }](t, embedded, group+path)
		got, _ := getJSON[struct{ Items []map[string]any }](t, sharded, group+path)
		arrival := cmpopts.IgnoreMapEntries(func(key string, _ any) bool { return key == "resourceVersion" })
		if diff := cmp.Diff(want.Items, got.Items, arrival); diff != "" || len(want.Items) == 0 {
			t.Errorf("%s has %d items (-one node +shards):\n%.3000s", path, len(want.Items), diff)
		}
	}
}
