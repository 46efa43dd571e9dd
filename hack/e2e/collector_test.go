//go:build e2e

package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// startCollector runs the OpenTelemetry Collector with the configuration of artifacts/, as the docs say to.
func startCollector(t testing.TB, logs, state, clusterName string) *process {
	program := strings.TrimSpace(mustOutput(t, exec.Command(filepath.Join(root, "hack", "collector.sh"))))
	command := exec.Command(program, "--feature-gates=stanza.synchronousLogEmitter",
		"--config", filepath.Join(root, "artifacts", "collector-audit-log.yaml"))
	command.Env = append(os.Environ(), "AUDIT_LOGS="+logs, "COLLECTOR_STATE="+state,
		"KUBE_AUDITS_URL=https://"+cluster.address+"/ingest/"+clusterName, "KUBE_AUDITS_TOKEN="+tokenOf(testSenderToken),
		"KUBE_AUDITS_CA="+cluster.path("credentials", "ca.crt"))
	collector := startProcess(t, command)
	collector.WaitForOutput(t, "Everything is ready")
	return collector
}

// eventsIn returns the events of a log and its rotated files, and the number of those files.
func eventsIn(t testing.TB, logs string) (events []auditsv1.Event, files int) {
	paths, err := filepath.Glob(logs)
	must(t, err)
	for _, path := range paths {
		for line := range strings.Lines(readFile(t, path)) {
			if strings.HasSuffix(line, "\n") {
				events = append(events, auditsv1.Event{})
				must(t, json.Unmarshal([]byte(line), &events[len(events)-1]))
			}
		}
	}
	return events, len(paths)
}

// One Collector sends to the cluster that the webhook sends to. A second one has a cluster to itself, where the
// webhook cannot make up for what it loses.
func TestACollectorFollowsARotatingLogThroughAnOutage(t *testing.T) {
	const both, alone = "followed", "followed-alone"
	cluster.credentials(t, "certificate", both)
	folder, state := t.TempDir(), t.TempDir()
	logs := filepath.Join(folder, "audit*.log")
	server := cluster.startAPIServer(t, both, "audit-webhook-certificate.kubeconfig",
		"--audit-log-path="+filepath.Join(folder, "audit.log"), "--audit-log-maxsize=2", "--audit-log-maxbackup=100")
	startCollector(t, logs, t.TempDir(), both)
	second := startCollector(t, logs, state, alone)

	// Each event has the ConfigMap twice, which makes its line longer than the Collector's default limit.
	rotate := func(name string) {
		for i := range 3 {
			_, err := server.admin.Kube.CoreV1().ConfigMaps("kube-system").Create(t.Context(), &corev1.ConfigMap{
				ObjectMeta: metav1.ObjectMeta{Name: fmt.Sprint(name, "-", i)}, Data: map[string]string{"text": strings.Repeat("é", 300_000)},
			}, metav1.CreateOptions{})
			must(t, err)
		}
	}
	rotate("before")
	cluster.WaitForRecords(t, "cluster="+alone+",verb=create,objectRef.name=before-2", 1)

	end := killClickHouse(t)
	rotate("during")
	eventually(t, "events to be spooled", func() error {
		if files, _ := filepath.Glob(filepath.Join(cluster.volume("data"), "spool", "*.spool")); len(files) == 0 {
			return fmt.Errorf("the spool is empty")
		}
		return nil
	})
	second.Kill()
	rotate("unwatched")
	second = startCollector(t, logs, state, alone)
	// These kills come at all points between reading a line and queueing it.
	for i := range 10 {
		rotate(fmt.Sprint("killed-", i))
		time.Sleep(time.Duration(i) * 20 * time.Millisecond)
		second.Kill()
		second = startCollector(t, logs, state, alone)
	}
	end()
	rotate("after")
	cluster.WaitForRecords(t, "cluster="+both+",verb=create,objectRef.name=after-2", 1)
	// Without it, nothing more is logged.
	server.Kill()

	events, files := eventsIn(t, logs)
	if files < 10 {
		t.Errorf("the log has only %d files", files)
	}
	for _, name := range []string{alone, both} {
		eventually(t, "every event in "+name, func() error { return storedOnce(t, name, events) })
	}
	metrics := string(cluster.Admin.Direct(t).Get(t, "/metrics").Body)
	var received int
	_, count, _ := strings.Cut(metrics, `kube_audits_events_received_total{cluster="`+both+`"} `)
	if _, err := fmt.Sscan(count, &received); err != nil || received <= len(events) || strings.Contains(metrics, `rejected_total{cluster="`+both) {
		t.Errorf("%d events were logged and %d received, so not both senders got through, or some were rejected: %v", len(events), received, err)
	}
	t.Logf("%d events in %d files were received %d times, and each is stored once", len(events), files, received)
}
