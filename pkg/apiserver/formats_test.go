package apiserver_test

import (
	"encoding/json"
	"errors"
	"flag"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/store"
)

var addSample = flag.String("add-sample", "", "write testdata/NAME.tar.gz in the current formats")

// A sample is the data folder of a release. The events of sentFile are in its ClickHouse as the cluster
// "stored" and in its spool as "spooled", and from schema 2 on others are in its journal. servedFile is how that release listed them.
const (
	sentFile   = "sent.jsonl"
	servedFile = "served.json"
)

// rareEvent uses the columns that the sample log leaves empty.
const rareEvent = `{"level":"Request","auditID":"<chosen>","stage":"Panic","requestURI":"/x?a=\u0000","verb":"patch",` +
	`"user":{"username":"审计","uid":"1","groups":["a",""],"extra":{"k":["v","w"]}},"authenticationMetadata":{"impersonationConstraint":"c"},` +
	`"impersonatedUser":{"username":"b","uid":"2","groups":["g"],"extra":{"x":["y"]}},"sourceIPs":["2001:0DB8::1","private"],` +
	`"objectRef":{"resource":"r","namespace":"n","name":"o","uid":"u","apiGroup":"g","apiVersion":"v","resourceVersion":"7","subresource":"s"},` +
	`"requestObject":[{"op":"add","value":1.5}],"responseObject":{},"annotations":{"a":""},` +
	`"requestReceivedTimestamp":"2001-02-03T04:05:06.000007Z","stageTimestamp":"2001-02-03T04:05:05.999999Z"}` + "\n"

func TestDataOfEveryReleaseOpens(t *testing.T) {
	t.Parallel()
	if *addSample != "" {
		writeSample(t, filepath.Join("testdata", *addSample+".tar.gz"))
	}
	samples, _ := filepath.Glob("testdata/*.tar.gz")
	if len(samples) == 0 {
		t.Fatal("there is no sample")
	}
	for _, sample := range samples {
		t.Run(filepath.Base(sample), func(t *testing.T) {
			dir := t.TempDir()
			tar(t, "-xzf", sample, "-C", dir)
			sent, sentErr := os.ReadFile(filepath.Join(dir, sentFile))
			served, servedErr := os.ReadFile(filepath.Join(dir, servedFile))
			var want []auditsv1.KubernetesAudit
			must(t, errors.Join(sentErr, servedErr, json.Unmarshal(served, &want)))

			// The first server may answer while it migrates. The second starts when that is surely done.
			for range 2 {
				s := servertest.Start(t, "--data-dir", dir)
				eventually(t, "the spool is drained", func() bool { return total(t, s) == len(want) })
				if diff := cmp.Diff(want, withoutVersions(everything(t, s))); diff != "" || len(want) == 0 {
					t.Errorf("%d records (-then +now):\n%s", len(want), diff)
				}
				if found := listAll(t, s, audits, url.Values{"fieldSelector": {"since=0,text=2001:0DB8::1"}}, func() {}); len(found) != 2 {
					t.Errorf("a word is found in %d records of 2", len(found))
				}
				s.Ingest(t, "stored", sent)
				if got := total(t, s); got != len(want) {
					t.Errorf("sending its events again made %d records of %d", got, len(want))
				}
				s.Stop()

				node := enginetest.Start(t, engine.Options{Dir: filepath.Join(dir, "clickhouse")})
				_, err := store.Migrate(t.Context(), store.Config{DSN: node.DSN(), MemoryFile: filepath.Join(dir, "embedded-store.json")})
				must(t, err)
				node.Stop()
			}
		})
	}
}

func writeSample(t *testing.T, path string) {
	if _, err := os.Stat(path); err == nil {
		t.Fatalf("%s exists, and a sample never changes", path)
	}
	sent := append(servertest.SampleLog(t), rareEvent+simpleEvent(0, baseTime, `,"laterField":{"a":1}`)...)
	dir := t.TempDir()
	s := servertest.Start(t, "--data-dir", dir)
	s.Ingest(t, "stored", sent)
	s.Stop()
	s = startWithFinishedDays(t, dir)
	time.Sleep(3 * time.Second) // The journal is used when nobody has read for a while.
	s.Ingest(t, "journaled", timedEvents(0, 3))
	s.Stop()
	if files, _ := filepath.Glob(filepath.Join(dir, "journal", "*.spool")); len(files) == 0 {
		t.Fatal("the journal was flushed just now; try again")
	}

	node := enginetest.Start(t, engine.Options{})
	s = installation{node}.serve(t, "--data-dir", dir)
	s.Ingest(t, "stored", sent)
	s.Ingest(t, "spooled", sent)
	s.Ingest(t, "journaled", timedEvents(0, 3))
	served, err := json.Marshal(withoutVersions(everything(t, s)))
	must(t, err)
	node.Stop()
	if response := s.Post(t, "spooled", sent); response.Code != http.StatusAccepted {
		t.Fatalf("spooling answered %d: %s", response.Code, response.Body)
	}
	s.Stop()

	must(t, errors.Join(os.WriteFile(filepath.Join(dir, sentFile), sent, 0o600), os.WriteFile(filepath.Join(dir, servedFile), served, 0o600)))
	tar(t, "-czf", path, "--owner=0", "--group=0", "--exclude=clickhouse/*.xml", "-C", dir, "clickhouse", "spool", "journal", "embedded-store.json", sentFile, servedFile)
}

// startWithFinishedDays merges each day and dates it back, and returns a server that has indexed them.
func startWithFinishedDays(t *testing.T, dir string) *servertest.Server {
	s := servertest.Start(t, "--data-dir", dir)
	everything(t, s) // This empties the journal.
	s.Stop()
	node := enginetest.Start(t, engine.Options{Dir: filepath.Join(dir, "clickhouse")})
	node.Exec(t, "OPTIMIZE TABLE kube_audits.records FINAL")
	node.Stop()
	parts, err := filepath.Glob(filepath.Join(dir, "clickhouse/store/*/*/*_*"))
	for _, part := range parts {
		err = errors.Join(err, os.Chtimes(part, time.Time{}, time.Now().Add(-time.Hour)))
	}
	must(t, err)
	s = servertest.Start(t, "--data-dir", dir)
	eventually(t, "the days are indexed", func() bool {
		rollups, _ := filepath.Glob(filepath.Join(dir, "clickhouse/store/*/*/[0-9]*/by_hour.proj"))
		return len(rollups) > 0
	})
	return s
}

// withoutVersions clears what depends on when the spool was drained.
func withoutVersions(items []auditsv1.KubernetesAudit) []auditsv1.KubernetesAudit {
	for i := range items {
		items[i].ResourceVersion = ""
	}
	return items
}

func tar(t *testing.T, args ...string) {
	t.Helper()
	if output, err := exec.Command("tar", args...).CombinedOutput(); err != nil {
		t.Fatalf("tar: %v: %s", err, output)
	}
}
