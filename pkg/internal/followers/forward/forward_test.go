package forward_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"go.opentelemetry.io/collector/pdata/plog/plogotlp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	auditv1 "k8s.io/apiserver/pkg/apis/audit/v1"
	"k8s.io/client-go/tools/clientcmd"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

func event(id, verb string) string {
	return fmt.Sprintf(`{"auditID":%q,"verb":%q,"requestObject":{"password":"CANARY"},"requestReceivedTimestamp":"2026-01-02T03:04:05.000006Z"}`+"\n", id, verb)
}

// flakySink reads OTLP with the Collector's own library. It can be away, and refuses the event "bad" for good.
type flakySink struct {
	away  atomic.Bool
	mutex sync.Mutex
	got   []string
}

func (f *flakySink) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	request := plogotlp.NewExportRequest()
	if f.away.Load() || r.URL.Path != "/v1/logs" || r.Header.Get("X-Tenant") != "a" {
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	} else if request.UnmarshalProto(body) != nil || strings.Contains(string(body), `"bad"`) || strings.Contains(string(body), "CANARY") {
		http.Error(w, "not this one", http.StatusBadRequest)
		return
	}
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for _, logs := range request.Logs().ResourceLogs().All() {
		cluster, _ := logs.Resource().Attributes().Get("k8s.cluster.name")
		for _, entry := range logs.ScopeLogs().At(0).LogRecords().All() {
			var e auditv1.Event
			_ = json.Unmarshal([]byte(entry.Body().Str()), &e) // The test then misses its ID.
			f.got = append(f.got, cluster.Str()+"/"+string(e.AuditID))
		}
	}
}

func (f *flakySink) has(want ...string) bool {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return slices.Equal(slices.Sorted(slices.Values(f.got)), want)
}

func names(t *testing.T, server *servertest.Server) (all []string) {
	t.Helper()
	list, err := server.Clientset.AuditsV1().KubernetesAudits().List(t.Context(), metav1.ListOptions{})
	servertest.Must(t, err)
	for _, item := range list.Items {
		all = append(all, item.Name)
	}
	return all
}

func TestSinks(t *testing.T) {
	second, flaky, dir := servertest.Start(t), new(flakySink), t.TempDir()
	siem := httptest.NewServer(flaky)
	defer siem.Close()
	config, err := clientcmd.LoadFromFile(second.Kubeconfig)
	servertest.Must(t, err)
	for _, cluster := range config.Clusters {
		cluster.Server += "/ingest/-"
	}
	servertest.Must(t, clientcmd.WriteToFile(*config, filepath.Join(dir, "second")))
	servertest.Must(t, os.WriteFile(filepath.Join(dir, "sinks"), fmt.Appendf(nil,
		`sinks: [{name: second, kubeconfig: second}, {name: siem, otlp: %q, headers: {X-Tenant: a}, filter: 'verb != "GET"'}]`, siem.URL), 0o600))
	flags := []string{"--data-dir", t.TempDir(), "--forward-file", filepath.Join(dir, "sinks")}

	server := servertest.Start(t, flags...)
	server.Ingest(t, "blue", []byte(event("1", "create")+event("read", "get")))
	enginetest.Eventually(t, "the first event is forwarded", func() bool { return flaky.has("blue/1") })

	flaky.away.Store(true)
	server.Ingest(t, "green", []byte(event("2", "create")+event("bad", "create")+event("3", "create")))
	enginetest.Eventually(t, "the other sink goes on", func() bool { return slices.Equal(names(t, server), names(t, second)) })
	server.Stop()

	flaky.away.Store(false)
	server = servertest.Start(t, flags...)
	enginetest.Eventually(t, "the sink catches up after a restart", func() bool { return flaky.has("blue/1", "green/2", "green/3") })
	enginetest.Eventually(t, "the refusal is reported", func() bool {
		return strings.Contains(string(server.Get(t, "/apis/kubeaudits.io/v1/audit-checks/sink.siem").Body), "not this one")
	})
}
