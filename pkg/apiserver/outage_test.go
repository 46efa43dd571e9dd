package apiserver_test

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/klauspost/compress/zstd"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

func expectUnavailable(t *testing.T, s *servertest.Server) {
	t.Helper()
	for _, path := range []string{audits, audits + "?watch=1", everyPage + "&size=1&pageno=1", group + "/audit-summaries?fieldSelector=by=verb"} {
		response := s.Get(t, path)
		if status := statusOf(t, response); status.Code != http.StatusServiceUnavailable ||
			strings.Contains(string(response.Body), "127.0.0.1") || strings.Contains(string(response.Body), "SELECT") {
			t.Errorf("%s: %s", path, response.Body)
		}
	}
	for _, path := range []string{"/readyz", "/livez", group} {
		eventually(t, path+" answers", func() bool { return s.Get(t, path).Code == http.StatusOK })
	}
}

func awaitTotal(t *testing.T, s *servertest.Server, want int) {
	t.Helper()
	eventually(t, "the store is back, with all records", func() bool {
		return s.Get(t, audits+"?limit=1").Code == http.StatusOK && total(t, s) == want
	})
}

// With one shard of two away, a part of the trail must not pass for the whole.
func TestOutageSpoolsAndRecovers(t *testing.T) {
	onEachLayout(t, func(t *testing.T, nodes installation) {
		s := nodes.serve(t)
		s.Ingest(t, "global", simpleEvents(0, 50))
		w := startWatch(t, s, metav1.ListOptions{ResourceVersion: versionNow(t, s)})
		last := nodes[len(nodes)-1]
		last.Stop()

		expectUnavailable(t, s)
		for range 2 {
			if response := s.Post(t, "global", simpleEvents(40, 60)); response.Code != http.StatusAccepted {
				t.Fatalf("%d %s", response.Code, response.Body)
			}
		}
		if response := s.Post(t, "global?spool=false", simpleEvents(40, 60)); response.Code != http.StatusServiceUnavailable {
			t.Errorf("a sender that wants no spooling got %d", response.Code)
		}

		last.Resume(t)
		awaitTotal(t, s, 100)
		expect(t, w, span(50, 50)...)
	})
}

func TestAClickHouseThatSaysNothingIsAnOutage(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	s := installation{node}.serve(t)
	must(t, syscall.Kill(node.PID(), syscall.SIGSTOP))
	if response := s.Post(t, "global", simpleEvents(0, 5)); response.Code != http.StatusAccepted {
		t.Errorf("%d %s", response.Code, response.Body)
	}
	expectUnavailable(t, s)
	must(t, syscall.Kill(node.PID(), syscall.SIGCONT))
	awaitTotal(t, s, 5)
}

func TestStartsWithoutClickHouseAndSpoolsNoSecret(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	node.Stop()
	dir := t.TempDir()
	s := installation{node}.serve(t, "--data-dir", dir, "--spool-limit", "16Ki")
	expectUnavailable(t, s)
	if response := s.Post(t, "global", servertest.SampleLog(t)); response.Code != http.StatusAccepted {
		t.Fatalf("%d %s", response.Code, response.Body)
	}
	if status := statusOf(t, s.Post(t, "east", servertest.SampleLog(t))); status.Code != http.StatusServiceUnavailable || !strings.Contains(status.Message, "full") {
		t.Errorf("a full spool answered %+v", status)
	}
	s.Stop()

	files, _ := filepath.Glob(filepath.Join(dir, "spool", "*"))
	file, err := os.ReadFile(files[0])
	must(t, err)
	decompressor, err := zstd.NewReader(nil)
	must(t, err)
	defer decompressor.Close()
	spooled, err := decompressor.DecodeAll(file[bytes.IndexByte(file, '\n')+9:len(file)-8], nil)
	must(t, err)
	if bytes.Count(spooled, []byte("\n")) != 74 || bytes.Contains(spooled, []byte("CANARY")) || bytes.Contains(spooled, []byte("Q0FOQVJZ")) {
		t.Error("the spool does not hold the 74 records, masked")
	}

	node.Resume(t)
	awaitTotal(t, installation{node}.serve(t, "--data-dir", dir), 74)
	if got := node.Count(t, "SELECT count() FROM audits.records WHERE match(toString(tuple(*)), 'CANARY|Q0FOQVJZ')"); got != 0 {
		t.Errorf("%d rows hold a secret", got)
	}
}
