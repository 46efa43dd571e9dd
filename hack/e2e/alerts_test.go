//go:build e2e

package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// alertmanager is the real one, on loopback and with no peers. It notifies a receiver of the harness.
type alertmanager struct {
	*process
	url, config string

	mutex sync.Mutex
	// notified has the alerts of each notification.
	notified [][]alert
}

type alert struct {
	Labels, Annotations map[string]string
}

func newAlertmanager(t testing.TB) *alertmanager {
	a := &alertmanager{url: "http://" + freeAddress(t)}
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var notification struct{ Alerts []alert }
		if err := json.NewDecoder(r.Body).Decode(&notification); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
		}
		a.mutex.Lock()
		defer a.mutex.Unlock()
		a.notified = append(a.notified, notification.Alerts)
	}))
	t.Cleanup(receiver.Close)
	a.config = writeFile(t, cluster.path("alertmanager.yaml"), `
route: {receiver: test, group_by: [cluster, user], group_wait: 1s, group_interval: 1s}
receivers: [{name: test, webhook_configs: [{url: "`+receiver.URL+`"}]}]`)
	a.start(t)
	return a
}

func (a *alertmanager) start(t testing.TB) {
	a.process = startProcess(t, exec.Command(os.Getenv("ALERTMANAGER"), "--config.file="+a.config, "--storage.path="+cluster.path("alertmanager"),
		"--web.listen-address="+strings.TrimPrefix(a.url, "http://"), "--cluster.listen-address="))
}

// firing returns the alerts about a user that Alertmanager has now.
func (a *alertmanager) firing(user string) (alerts []alert, err error) {
	response, err := http.Get(a.url + "/api/v2/alerts?filter=" + url.QueryEscape(fmt.Sprintf("user=%q", user)))
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return alerts, json.NewDecoder(response.Body).Decode(&alerts)
}

// await waits until a user's alerts are these, each as its rule and count, and returns the first.
func (a *alertmanager) await(t *testing.T, user string, want ...string) (first alert) {
	t.Helper()
	eventually(t, "the alerts of "+user, func() error {
		alerts, err := a.firing(user)
		var got []string
		for _, first = range slices.Backward(alerts) {
			got = append(got, first.Labels["rule"]+" "+first.Annotations["count"])
		}
		if slices.Sort(got); err == nil && !slices.Equal(got, want) {
			return fmt.Errorf("they are %q", got)
		}
		return err
	})
	return first
}

func TestAlerts(t *testing.T) {
	a, tenant := cluster.alertmanager, cluster.NewTenant(t, "admin")
	cluster.Sender(t).Ingest(t, "imported-late", fmt.Appendf(nil, `{"auditID":"old","stage":"ResponseComplete","verb":"get","user":{"username":"long-gone"},"requestURI":"/",
		"objectRef":{"resource":"pods","subresource":"exec"},"responseStatus":{"code":101},"requestReceivedTimestamp":%q}`, time.Now().Add(-2*time.Hour).Format(time.RFC3339)))

	for range 3 {
		tenant.act(t, tenant.Namespace, "create token default")
	}
	done := time.Now()
	first := a.await(t, tenant.Name, "token-minted 3")
	t.Logf("the alert came %s after the request", time.Since(done).Round(100*time.Millisecond))
	wantTexts(t, cluster.Auditor.Kubectl(t, strings.Fields(first.Annotations["command"])[1:]...), "subresource: token", tenant.Name)
	a.await(t, "long-gone")

	// Both sides lose their memory, and a finding comes while Alertmanager is away.
	a.Kill()
	tenant.act(t, tenant.Namespace, "create service nodeport open --tcp=80")
	cluster.WaitForRecords(t, "objectRef.name=open,user.username="+tenant.Name, 1)
	cluster.server.Kill()
	// As if the outage had begun before the old record's time, which makes that one news.
	writeFile(t, filepath.Join(cluster.volume("data"), "alerts-horizon"), time.Now().Add(-3*time.Hour).Format(time.RFC3339))
	cluster.server = cluster.runPod(cluster.suite)
	cluster.server.WaitForOutput(t, "Cannot send alerts")
	a.start(cluster.suite)
	a.await(t, tenant.Name, "nodeport-service 1", "token-minted 3")
	a.await(t, "long-gone", "pod-exec 1")
	eventually(t, "one notification with both", func() error {
		a.mutex.Lock()
		defer a.mutex.Unlock()
		if !slices.ContainsFunc(a.notified, func(group []alert) bool { return len(group) == 2 && group[0].Labels["user"] == tenant.Name }) {
			return errors.New("there is none")
		}
		return nil
	})
	// A change makes kube-apiserver check the APIService now.
	cluster.Admin.Kubectl(t, "annotate", "--overwrite", apiService, "example.com/checked="+tenant.Namespace)
	eventually(t, "the server to be back", func() error { return cluster.Auditor.check(apiPath + "/kubernetes-audits?limit=1") })
}
