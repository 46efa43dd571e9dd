package apiserver_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

// postedAlerts notes the posts of a server. The tests of hack/e2e and hack/chaos give them to the real Alertmanager.
type postedAlerts struct {
	url  string
	seen sync.Map
}

func listenForAlerts(t *testing.T) *postedAlerts {
	a := new(postedAlerts)
	listener := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var alerts []struct{ Labels map[string]string }
		_ = json.NewDecoder(r.Body).Decode(&alerts) // What cannot be read is missed by the test.
		for _, alert := range alerts {
			a.seen.Store(alert.Labels["rule"]+" by "+alert.Labels["user"], true)
		}
	}))
	t.Cleanup(listener.Close)
	a.url = listener.URL
	return a
}

func (a *postedAlerts) await(t *testing.T, alert string) {
	t.Helper()
	eventually(t, alert+" alerts", func() bool { _, ok := a.seen.Load(alert); return ok })
}

func execEvent(user string, began, ended time.Time) []byte {
	return fmt.Appendf(nil, `{"auditID":%q,"level":"Metadata","stage":"ResponseComplete","verb":"get","user":{"username":%[1]q},"responseStatus":{"code":101},`+
		`"objectRef":{"resource":"pods","subresource":"exec","namespace":"n","name":"p"},"requestReceivedTimestamp":%q,"stageTimestamp":%q}`+"\n",
		user, began.Format(time.RFC3339Nano), ended.Format(time.RFC3339Nano))
}

func TestAlertsGoByArrivalAndOutlastCostlyRecords(t *testing.T) {
	t.Parallel()
	alerts, now := listenForAlerts(t), time.Now()
	rules := filepath.Join(t.TempDir(), "rules.yaml")
	must(t, os.WriteFile(rules, nil, 0o600))
	s := servertest.Start(t, "--alertmanager-url", alerts.url, "--rules-file", rules)
	s.Ingest(t, "global", execEvent("old-log", now.Add(-3*time.Hour), now.Add(-2*time.Hour)))
	s.Ingest(t, "global", execEvent("wrong-clock", now.AddDate(10, 0, 0), now.AddDate(10, 0, 0)))
	s.Ingest(t, "global", execEvent("long-exec", now.Add(-3*time.Hour), now))
	alerts.await(t, "pod-exec by long-exec")

	for n := range 5 {
		s.Ingest(t, "global", fmt.Appendf(nil, `{"auditID":"%d","level":"Request","stage":"ResponseComplete","verb":"patch","user":{"username":"greedy"},"responseStatus":{"code":422},`+
			`"objectRef":{"apiGroup":"apps","resource":"deployments","namespace":"n","name":"web"},"requestReceivedTimestamp":%q,"requestObject":[%s0]}`,
			n, now.Format(time.RFC3339Nano), strings.Repeat("0,", 1_400_000)))
	}
	s.Ingest(t, "global", execEvent("greedy", now, now))
	alerts.await(t, "pod-exec by greedy")

	// A new rule covers the last hour.
	must(t, os.WriteFile(rules, []byte(`rules: [{name: heavy, severity: low, description: Any., filter: 'requestObject.exists(a, a == 1)'}]`), 0o600))
	alerts.await(t, "too-costly-to-judge by greedy")
	s.Ingest(t, "global", execEvent("later", now, now))
	alerts.await(t, "pod-exec by later")
	for _, user := range []string{"old-log", "wrong-clock"} {
		if _, ok := alerts.seen.Load("pod-exec by " + user); ok {
			t.Errorf("%s has alerted", user)
		}
	}
}

func TestTimeInTheSpoolIsNoLateness(t *testing.T) {
	t.Parallel()
	node, alerts, dir := enginetest.Start(t, engine.Options{}), listenForAlerts(t), t.TempDir()
	start := func() *servertest.Server {
		return installation{node}.serve(t, "--data-dir", dir, "--alertmanager-url", alerts.url)
	}
	s := start()
	const reserve = "ALTER TABLE audits.records MODIFY SETTING min_free_disk_bytes_to_perform_insert = "
	node.Exec(t, reserve+"1000000000000000000")
	s.Stop()
	// As if the inserts had been refused for two hours.
	horizon := time.Now().Add(-3 * time.Hour).UTC().Format(time.RFC3339)
	must(t, os.WriteFile(filepath.Join(dir, "alerts-horizon"), []byte(horizon), 0o600))
	s, then := start(), time.Now().Add(-2*time.Hour)
	expectPost(t, s, "global", execEvent("spooled", then, then), http.StatusAccepted, "")
	node.Exec(t, reserve+"0")
	alerts.await(t, "pod-exec by spooled")
}
