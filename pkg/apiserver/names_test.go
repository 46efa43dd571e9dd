package apiserver_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

func recordNames(t *testing.T, s *servertest.Server) (names []string) {
	t.Helper()
	for _, item := range everything(t, s) {
		names = append(names, item.Name)
	}
	return names
}

// exportOf returns the records of one cluster as JSON lines.
func exportOf(t *testing.T, items []auditsv1.KubernetesAudit, cluster string) []byte {
	var lines bytes.Buffer
	for _, item := range items {
		if item.Cluster == cluster {
			must(t, json.NewEncoder(&lines).Encode(item))
		}
	}
	return lines.Bytes()
}

// twinEvent differs from the others of its second only in a masked value.
func twinEvent(second, n int) []byte {
	return fmt.Appendf(nil, `{"auditID":"chosen","verb":"patch","objectRef":{"resource":"secrets"},"requestObject":{"stringData":{"a":"%d"}},`+
		`"timestamp":"2017-01-01T00:00:%02dZ"}`+"\n", n, second)
}

func TestChangingWhatIsMaskedAddsNoRecord(t *testing.T) {
	t.Parallel()
	nodes := installation{enginetest.Start(t, engine.Options{})}
	servers := []*servertest.Server{
		nodes.serve(t, "--redact=false"), nodes.serve(t),
		nodes.serve(t, "--redact-path", "spec", "--redact-path", "annotations", "--redact-exec-arguments"),
	}
	nodes.stopMerges(t)

	// Each server gets other twins at the same moment, so that they race for the same keys.
	const seconds = 8
	log := slices.Concat(servertest.SampleLog(t), []byte(rareEvent+strings.Replace(rareEvent, "1.5", "2.5", 1)))
	servers[0].Ingest(t, "global", log)
	for second := range seconds {
		var senders sync.WaitGroup
		for n, s := range servers {
			log = append(log, twinEvent(second, n)...)
			senders.Go(func() {
				if response, err := s.Try(t.Context(), http.MethodPost, "/ingest/global", bytes.NewReader(twinEvent(second, n))); err != nil || response.Code != http.StatusOK {
					t.Errorf("%d %s: %v", response.Code, response.Body, err)
				}
			})
		}
		senders.Wait()
	}
	want := recordNames(t, servers[0])
	if len(want) != bytes.Count(log, []byte("\n")) {
		t.Fatalf("%d events are %d records", bytes.Count(log, []byte("\n")), len(want))
	}
	for i, s := range servers {
		s.Ingest(t, "global", log)
		servers[(i+1)%len(servers)].Ingest(t, "global", exportOf(t, everything(t, s), "global"))
		if diff := cmp.Diff(want, recordNames(t, s)); diff != "" || total(t, s) != len(want) {
			t.Errorf("server %d counts %d records:\n%s", i, total(t, s), diff)
		}
	}
}

func TestEventsWithNames1StayOneRecord(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	tar(t, "-xzf", "testdata/schema-1-spool-1.tar.gz", "-C", dir)
	sent, err := os.ReadFile(filepath.Join(dir, sentFile))
	must(t, err)
	served, err := os.ReadFile(filepath.Join(dir, servedFile))
	must(t, err)
	var old []auditsv1.KubernetesAudit
	must(t, json.Unmarshal(served, &old))
	fresh := t.TempDir()
	must(t, os.CopyFS(filepath.Join(fresh, "spool"), os.DirFS(filepath.Join(dir, "spool"))))

	away := enginetest.Start(t, engine.Options{})
	away.Stop()

	for name, dir := range map[string]string{"its own store": dir, "a fresh store with its spool": fresh} {
		t.Run(name, func(t *testing.T) {
			s := installation{away}.serve(t, "--data-dir", dir)
			if response := s.Post(t, "stored", sent); response.Code != http.StatusAccepted {
				t.Fatalf("spooling answered %d: %s", response.Code, response.Body)
			}
			s.Stop()

			s = servertest.Start(t, "--data-dir", dir, "--redact-path", "spec")
			eventually(t, "the spool is drained", func() bool {
				files, _ := filepath.Glob(filepath.Join(dir, "spool", "*"))
				return len(files) == 0
			})
			for _, cluster := range []string{"stored", "spooled"} {
				s.Ingest(t, cluster, exportOf(t, old, cluster))
				s.Ingest(t, cluster, sent)
				s.Ingest(t, cluster, exportOf(t, everything(t, s), cluster))
			}
			names := recordNames(t, s)
			if len(names) != len(old) {
				t.Errorf("%d records became %d", len(old), len(names))
			}
			for _, item := range old {
				if dir != fresh && !slices.Contains(names, item.Name) {
					t.Errorf("%s has lost its name", item.Name)
				}
			}
		})
	}
}
