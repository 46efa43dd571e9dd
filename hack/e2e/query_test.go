//go:build e2e

package e2e

import (
	"encoding/json"
	"fmt"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/dynamic"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

const (
	apiPath = "/apis/kubeaudits.io/v1"
	// wholePage asks the paged API for everything.
	wholePage = "pageno=1&size=1000&cluster=*&start_time=1&end_time=4000000000"
)

// auditIDs returns the IDs in a Kubernetes list or a page of the paged API, whose keys differ only in case.
func auditIDs(t testing.TB, answer string) []string {
	t.Helper()
	var list struct{ Items []struct{ AuditID string } }
	must(t, json.Unmarshal([]byte(answer), &list))
	var ids []string
	for _, item := range list.Items {
		ids = append(ids, item.AuditID)
	}
	return ids
}

func toJSON(t testing.TB, value any) string {
	t.Helper()
	data, err := json.Marshal(value)
	must(t, err)
	return string(data)
}

func wantTexts(t testing.TB, output string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(output, text) {
			t.Errorf("%q is not in:\n%s", text, output)
		}
	}
}

func TestDeletionsAreFoundInTheImportedLog(t *testing.T) {
	tenant, auditor := cluster.NewTenant(t, "edit"), cluster.Auditor
	for _, name := range []string{"first", "second", "third"} {
		tenant.Kubectl(t, "-n", tenant.Namespace, "create", "configmap", name)
		tenant.Kubectl(t, "-n", tenant.Namespace, "delete", "configmap", name)
	}
	var want []string
	for _, event := range cluster.host.loggedEvents(t) {
		if event.User.Username == tenant.Name && event.Verb == "delete" {
			want = slices.Insert(want, 0, string(event.AuditID))
		}
	}
	if len(want) != 3 {
		t.Fatalf("the log has the deletions %q", want)
	}
	// Under a cluster name of its own, nothing can have come from the webhook.
	cluster.host.importLog(t, "imported")
	selector := "cluster=imported,verb=delete,user.username=" + tenant.Name

	t.Run("kubectl shows one", func(t *testing.T) {
		get := []string{"get", "kubernetes-audits", "--field-selector", selector + ",objectRef.resource=configmaps,objectRef.name=second"}
		name := strings.TrimSpace(auditor.Kubectl(t, append(get, "-o", "name")...))
		wantTexts(t, auditor.Kubectl(t, append(get, "-o", "wide")...), tenant.Name, tenant.Namespace, "second", "127.0.0.1", "kubectl/")
		wantTexts(t, auditor.Kubectl(t, "get", name, "-o", "yaml"), "auditID: "+want[1], "kind: KubernetesAudit", "username: "+tenant.Name)
		wantTexts(t, auditor.Kubectl(t, "describe", name), want[1], tenant.Name, "second")
	})

	t.Run("every client gives the same", func(t *testing.T) {
		options := metav1.ListOptions{FieldSelector: selector}
		typed, err := auditor.Clientset.AuditsV1().KubernetesAudits().List(t.Context(), options)
		must(t, err)
		untyped, err := dynamic.NewForConfigOrDie(auditor.Config).
			Resource(auditsv1.SchemeGroupVersion.WithResource(auditsv1.ResourceKubernetesAudits)).List(t.Context(), options)
		must(t, err)
		page := fmt.Sprintf("/kubernetes-audits?pageno=1&size=10&cluster=imported&operation_type=delete&start_time=1&end_time=%d&user_name=%s",
			time.Now().Unix(), url.QueryEscape(tenant.Name))
		for client, answer := range map[string]string{
			"kubectl":      auditor.Kubectl(t, "get", "audits", "--field-selector", selector, "-o", "json"),
			"--chunk-size": auditor.Kubectl(t, "get", "audits", "--field-selector", selector, "-o", "json", "--chunk-size=1"),
			"typed":        toJSON(t, typed),
			"dynamic":      toJSON(t, untyped),
			"--raw":        auditor.Kubectl(t, "get", "--raw", apiPath+page),
			"direct":       string(auditor.Direct(t).Get(t, "/v1"+page).Body),
		} {
			if diff := cmp.Diff(want, auditIDs(t, answer)); diff != "" {
				t.Errorf("%s (-want +got):\n%s", client, diff)
			}
		}
	})

	t.Run("the example program", func(t *testing.T) {
		example := filepath.Join(root, "docs", "examples", "deletions")
		wantTexts(t, mustOutput(t, auditor.Command("go", "run", example)), tenant.Name+" deleted configmaps "+tenant.Namespace+"/second")
	})
}

func TestExplain(t *testing.T) {
	for topic, text := range map[string]string{
		"kubernetes-audits":                "newest 500",
		"namespace-audits.objectRef":       "subresource",
		"audit-summaries.failures":         "result is failure",
		"namespace-audit-summaries.values": "value of each",
		"audit-changes":                    "changed an object", "namespace-audit-changes.diff": "unified diff",
		"audit-findings": "7 days", "namespace-audit-findings.outcome": "refused",
	} {
		wantTexts(t, cluster.Auditor.Kubectl(t, "explain", topic), text)
	}
}

// A write verb would bring the garbage collector, the quota controller and backup tools.
func TestDiscoveryHasNoWriteVerbs(t *testing.T) {
	resources, err := cluster.Auditor.Clientset.Discovery().ServerResourcesForGroupVersion(auditsv1.SchemeGroupVersion.String())
	must(t, err)
	got := map[string]string{}
	for _, resource := range resources.APIResources {
		verbs := strings.Join(slices.Sorted(slices.Values(resource.Verbs)), ",")
		// The console's files may be fetched, and no more.
		if !strings.HasPrefix(resource.Name, "consoles") || (verbs != "" && verbs != "get") {
			got[resource.Name] = verbs
		}
	}
	want := map[string]string{
		"kubernetes-audits": "get,list,watch", "namespace-audits": "get,list,watch",
		"audit-summaries": "get,list", "namespace-audit-summaries": "get,list",
		"audit-changes": "get,list,watch", "namespace-audit-changes": "get,list,watch",
		"audit-findings": "get,list", "namespace-audit-findings": "get,list",
		"audit-traces": "get,list", "namespace-audit-traces": "get,list",
		"audit-rights": "list", "namespace-audit-rights": "list",
		"audit-checks": "get,list", "namespace-audit-checks": "get,list",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("verbs (-want +got):\n%s", diff)
	}
	wantTexts(t, cluster.Auditor.Kubectl(t, "api-resources", "--api-group=kubeaudits.io"), "kubernetes-audits", "NamespaceAuditSummary")
}
