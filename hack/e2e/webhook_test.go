//go:build e2e

package e2e

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// wholeLines returns the audit log so far, without a line that is being written.
func (s *apiServer) wholeLines(t testing.TB) string {
	log := readFile(t, s.auditLog)
	return log[:strings.LastIndex(log, "\n")+1]
}

func (s *apiServer) loggedEvents(t testing.TB) (events []auditsv1.Event) {
	for line := range strings.Lines(s.wholeLines(t)) {
		var event auditsv1.Event
		must(t, json.Unmarshal([]byte(line), &event))
		events = append(events, event)
	}
	return events
}

func (s *apiServer) importLog(t testing.TB, clusterName string) {
	sender := cluster.Sender(t)
	log := writeFile(t, filepath.Join(t.TempDir(), "audit.log"), s.wholeLines(t))
	mustOutput(t, sender.Command("kube-audits", "import", "--kubeconfig", sender.Kubeconfig, "--cluster", clusterName, log))
}

// storedOnce returns an error unless each of the events is exactly one record of the cluster.
func storedOnce(t testing.TB, clusterName string, events []auditsv1.Event) error {
	key := func(e auditsv1.Event) string {
		return fmt.Sprint(e.AuditID, " ", e.Stage, " ", e.RequestReceivedTimestamp.UnixMicro(), " ", e.RequestURI)
	}
	stored := map[string]int{}
	for options := (metav1.ListOptions{FieldSelector: "since=24h,cluster=" + clusterName}); ; {
		page, err := cluster.Auditor.Clientset.AuditsV1().KubernetesAudits().List(t.Context(), options)
		if err != nil {
			return err
		}
		for _, record := range page.Items {
			stored[key(record.Event)]++
		}
		if options.Continue = page.Continue; options.Continue == "" {
			break
		}
	}
	for _, event := range events {
		if n := stored[key(event)]; n != 1 {
			return fmt.Errorf("%s is stored %d times", key(event), n)
		}
	}
	return nil
}

// killClickHouse kills the server's child, again whenever it is restarted, until end is called.
func killClickHouse(t testing.TB) (end func()) {
	var killing sync.WaitGroup
	ended := make(chan struct{})
	killing.Go(func() {
		for {
			lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", cluster.server.command.Process.Pid))
			for _, list := range lists {
				children, _ := os.ReadFile(list) // The thread may have ended.
				for child := range strings.FieldsSeq(string(children)) {
					if pid, err := strconv.Atoi(child); err == nil {
						_ = syscall.Kill(pid, syscall.SIGKILL) // It may be dead already.
					}
				}
			}
			select {
			case <-ended:
				return
			case <-time.After(20 * time.Millisecond):
			}
		}
	})
	end = sync.OnceFunc(func() {
		close(ended)
		killing.Wait()
		eventually(t, "ClickHouse to be back", func() error { return cluster.Auditor.check(apiPath + "/kubernetes-audits?limit=1") })
	})
	t.Cleanup(end)
	return end
}

func TestASecretArrivesMaskedInARunningWatch(t *testing.T) {
	const value = "CANARY-end-to-end"
	tenant := cluster.NewTenant(t, "edit")
	watch := startProcess(t, cluster.Auditor.Command("kubectl", "get", "kubernetes-audits", "-w", "-o", "json",
		"--field-selector", "verb=create,objectRef.namespace="+tenant.Namespace))
	watch.WaitForOutput(t, "rolebindings")
	tenant.Kubectl(t, "-n", tenant.Namespace, "create", "secret", "generic", "database", "--from-literal=the-key="+value)
	watch.WaitForOutput(t, `"the-key"`)

	encoded := base64.StdEncoding.EncodeToString([]byte(value))
	wantTexts(t, cluster.host.wholeLines(t), encoded)
	stored := toJSON(t, cluster.WaitForRecords(t, "verb=create,user.username="+tenant.Name, 1))
	wantTexts(t, stored, auditsv1.AnnotationRedacted, "the-key")
	for place, text := range map[string]string{"the watch": watch.Output(t), "the record": stored, "the server's log": cluster.server.Output(t)} {
		if strings.Contains(text, value) || strings.Contains(text, encoded) {
			t.Errorf("the Secret's value is in %s", place)
		}
	}
}

func TestEveryEventIsStoredOnceDespiteAnOutage(t *testing.T) {
	tenant := cluster.NewTenant(t, "edit")
	availability := func() string {
		return cluster.Admin.Kubectl(t, "get", apiService, "-o", "jsonpath={.status.conditions[0].status} {.status.conditions[0].lastTransitionTime}")
	}
	before := availability()

	end := killClickHouse(t)
	changes := 0
	eventually(t, "the webhook's events to be spooled", func() error {
		changes++
		tenant.Kubectl(t, "-n", tenant.Namespace, "create", "configmap", fmt.Sprint("during-", changes))
		if files, _ := filepath.Glob(filepath.Join(cluster.volume("data"), "spool", "*.spool")); len(files) < 2 {
			return fmt.Errorf("the spool has %d files", len(files))
		}
		return nil
	})
	wantCode(t, cluster.Auditor, http.StatusServiceUnavailable, []string{apiPath + "/kubernetes-audits"})
	wantCode(t, cluster.Auditor, http.StatusOK, []string{apiPath})
	wantCode(t, cluster.Anonymous(t).Direct(t), http.StatusOK, []string{"/readyz", "/livez"})
	// A change makes kube-apiserver check the APIService now, and not within half a minute.
	cluster.Admin.Kubectl(t, "annotate", "--overwrite", apiService, "example.com/checked="+tenant.Namespace)
	tenant.Kubectl(t, "-n", tenant.Namespace, "delete", "configmaps", "--all")
	end()
	if after := availability(); after != before || !strings.HasPrefix(after, "True") {
		t.Errorf("the APIService's availability went from %s to %s", before, after)
	}

	events := cluster.host.loggedEvents(t)
	eventually(t, "every event of the log", func() error { return storedOnce(t, hostName, events) })
	cluster.WaitForRecords(t, "verb=create,user.username="+tenant.Name, changes)
	cluster.host.importLog(t, hostName)
	must(t, storedOnce(t, hostName, events))
	t.Logf("%d events, each stored once", len(events))
}

// The host cluster sends with a token. This is a second kube-apiserver.
func TestAnotherClusterSendsWithACertificate(t *testing.T) {
	cluster.credentials(t, "certificate", "edge")
	edge := cluster.startAPIServer(t, "edge", "audit-webhook-certificate.kubeconfig")
	edge.admin.Kubectl(t, "create", "namespace", "far-away")
	cluster.WaitForRecords(t, "cluster=edge,verb=create,objectRef.name=far-away", 1)
	events := edge.loggedEvents(t)
	eventually(t, "every event of the log", func() error { return storedOnce(t, "edge", events) })

	// The webhook's own kubeconfig serves for importing, and names the cluster.
	kubeconfig := cluster.path("credentials", "senders", "edge", "audit-webhook-certificate.kubeconfig")
	edge.Kill()
	mustOutput(t, edge.admin.Command("kube-audits", "import", "--kubeconfig", kubeconfig, edge.auditLog))
	must(t, storedOnce(t, "edge", edge.loggedEvents(t)))
}

func TestThePolicyKeepsChangesAndNotOurAnswers(t *testing.T) {
	tenant := cluster.NewTenant(t, "admin")
	tenant.Kubectl(t, "-n", tenant.Namespace, "get", "namespace-audits")
	tenant.Kubectl(t, "-n", tenant.Namespace, "create", "token", "default")
	tenant.Kubectl(t, "-n", tenant.Namespace, "label", "serviceaccount", "default", "changed=yes")
	for selector, want := range map[string]string{
		"objectRef.resource=namespace-audits": "Metadata", "objectRef.subresource=token": "Metadata", "verb=patch": "RequestResponse",
	} {
		record := cluster.WaitForRecords(t, selector+",user.username="+tenant.Name, 1)[0]
		if record.Level != want || (record.ResponseObject != nil) != (want == "RequestResponse") {
			t.Errorf("%s is not logged at level %s: %s", selector, want, toJSON(t, record))
		}
	}
}
