package chaos

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/archive"
)

// copies are the archive of a world's servers, and the sink that they forward to.
type copies struct {
	dir string
	// trouble is what the sink does before it answers, and whether it then takes the events.
	trouble atomic.Pointer[func() bool]

	mutex     sync.Mutex
	forwarded map[string]int
}

func newCopies(t *testing.T) *copies {
	c := &copies{dir: t.TempDir(), forwarded: map[string]int{}}
	sink := httptest.NewServer(c)
	t.Cleanup(sink.Close)
	_, err := c.command(t, "keygen", c.path("key"))
	must(t, err)
	must(t, os.WriteFile(c.path("sinks"), []byte("sinks: [{name: sink, kubeconfig: kubeconfig}]"), 0o600))
	must(t, os.WriteFile(c.path("kubeconfig"), fmt.Appendf(nil,
		"{current-context: c, contexts: [{name: c, context: {cluster: c}}], clusters: [{name: c, cluster: {server: %q}}]}", sink.URL), 0o600))
	return c
}

func (c *copies) path(name string) string { return filepath.Join(c.dir, name) }

func (c *copies) flags() []string {
	return []string{"--archive", "file:" + c.path("archive"), "--seal-key-file", c.path("key"), "--seal-interval", "1s", "--forward-file", c.path("sinks")}
}

func (c *copies) command(t *testing.T, args ...string) (string, error) {
	root := &cobra.Command{SilenceUsage: true}
	root.AddCommand(archive.Commands()...)
	var out strings.Builder
	root.SetOut(&out)
	root.SetErr(&out)
	root.SetArgs(args)
	err := root.ExecuteContext(t.Context())
	return out.String(), err
}

func (c *copies) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var list struct{ Items []struct{ AuditID string } }
	if trouble := c.trouble.Load(); json.NewDecoder(r.Body).Decode(&list) != nil || trouble != nil && !(*trouble)() {
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, item := range list.Items {
		c.forwarded[item.AuditID] = 1
	}
}

func troubleSink(trouble func() bool) inflict {
	return func(_ *testing.T, w *world, _ *rand.Rand) func() {
		w.copies.trouble.Store(&trouble)
		return func() { w.copies.trouble.Store(nil) }
	}
}

var copyFaults = []fault{
	{"archive away", func(t *testing.T, w *world, _ *rand.Rand) func() {
		must(t, os.Rename(w.copies.path("archive"), w.copies.path("away")))
		return func() { must(t, os.Rename(w.copies.path("away"), w.copies.path("archive"))) }
	}},
	{"sink away", troubleSink(func() bool { return false })},
	{"slow sink", troubleSink(func() bool { time.Sleep(time.Second); return true })},
}

// auditCopies expects the sink to have every acknowledged event, the archive to verify, and a restore to equal the ledger.
func (w *world) auditCopies(t *testing.T) {
	c, answers, stopped := w.copies, w.ledger.snapshot(), time.Now()
	acknowledged := []int{http.StatusOK, http.StatusAccepted}
	var unsent int
	patiently(func() bool {
		c.mutex.Lock()
		defer c.mutex.Unlock()
		unsent, _ = compare(c.forwarded, answers, 0, acknowledged...)
		return unsent == 0
	})
	source := []string{"--archive", "file:" + c.path("archive"), "--public-key", c.path("key.pub")}
	patiently(func() bool {
		_, rest, _ := strings.Cut(string(w.servers[0].Get(t, "/apis/kubeaudits.io/v1/audit-checks/archive").Body), "sealed until ")
		until, _, _ := strings.Cut(rest, ",")
		sealed, _ := time.Parse(time.RFC3339, until)
		return sealed.After(stopped)
	})
	verified, err := c.command(t, append([]string{"verify", "--max-age", "1h", "--kubeconfig", w.servers[0].Kubeconfig}, source...)...)
	if err != nil {
		t.Error(verified)
	}
	for _, server := range w.servers {
		if check := string(server.Get(t, "/apis/kubeaudits.io/v1/audit-checks/archive").Body); strings.Contains(check, "a check has failed") {
			t.Errorf("a fault was taken for a change of the trail: %s", check)
		}
	}
	fresh := servertest.Start(t)
	if out, err := c.command(t, append([]string{"restore", "--kubeconfig", fresh.Kubeconfig}, source...)...); err != nil {
		t.Error(out)
	}
	restored, _, _ := w.search(t, fresh, 0, len(answers), 5000)
	stored, _, _ := w.search(t, w.servers[0], 0, len(answers), 5000)
	lost, doubled := compare(restored, answers, 0, acknowledged...)
	t.Logf("%s%d acknowledged events never forwarded; %d lost and %d doubled in a restore", verified, unsent, lost, doubled)
	if unsent+lost+doubled > 0 || !maps.Equal(restored, stored) {
		t.Error("the sink or the archive differs from the ledger")
	}
}
