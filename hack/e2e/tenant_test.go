//go:build e2e

package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// marked selects the records that sendMarked made.
const marked = "objectRef.resource=markers"

// sendMarked stores a record whose audit ID and object name are id.
func sendMarked(t testing.TB, clusterName, namespace, id string) {
	t.Helper()
	cluster.Sender(t).Ingest(t, clusterName, fmt.Appendf(nil, `{"kind":"Event","apiVersion":"audit.k8s.io/v1","level":"Metadata",
		"auditID":%[1]q,"stage":"ResponseComplete","verb":"delete","user":{"username":"alice@example.com"},"requestURI":"/",
		"objectRef":{"resource":"markers","namespace":%[2]q,"name":%[1]q},"responseStatus":{"code":200},
		"requestReceivedTimestamp":%[3]q,"stageTimestamp":%[3]q}`, id, namespace, time.Now().UTC().Format(metav1.RFC3339Micro)))
}

// sendHidden stores a record of each sort that the tenant must not see. Their IDs start with "hidden".
func sendHidden(t testing.TB, tenant *user) {
	t.Helper()
	sendMarked(t, "other", tenant.Namespace, "hidden-other-cluster")
	sendMarked(t, hostName, tenant.Namespace+"-2", "hidden-other-namespace")
	sendMarked(t, hostName, "", "hidden-cluster-scoped")
}

// newTenantWithRecords returns a tenant who may see own-1 and own-2, which lie between hidden records.
func newTenantWithRecords(t testing.TB) *user {
	tenant := cluster.NewTenant(t, "kube-audits:namespace-reader")
	for _, id := range []string{"own-1", "own-2"} {
		sendHidden(t, tenant)
		sendMarked(t, hostName, tenant.Namespace, id)
	}
	sendHidden(t, tenant)
	return tenant
}

func namespacedPath(tenant *user, resource string) string {
	return apiPath + "/namespaces/" + tenant.Namespace + "/" + resource
}

const everythingIsAFinding = `rules: [{name: all, severity: low, description: Anything., filter: "true"}]`

func TestNoSelectorWidensATenantsView(t *testing.T) {
	tenant := newTenantWithRecords(t)
	own, other := []string{"own-2", "own-1"}, tenant.Namespace+"-2"
	for _, test := range []struct {
		fields, parameter, value string
		want                     []string
	}{
		{want: own},
		{fields: ",cluster=other"},
		{fields: ",cluster!=" + hostName},
		{fields: ",objectRef.namespace=" + other},
		{fields: ",objectRef.namespace!=" + tenant.Namespace},
		{fields: ",objectRef.namespace="},
		{fields: ",auditID=hidden-other-cluster"},
		{parameter: "labelSelector", value: "cluster in (other," + hostName + ")", want: own},
		{parameter: "labelSelector", value: "namespace in (" + other + "," + tenant.Namespace + ")", want: own},
		{parameter: "labelSelector", value: "!namespace"},
		{parameter: "cluster", value: "*", want: own},
		{parameter: "cluster", value: "other"},
		{parameter: "resource_name", value: "hidden"},
		{parameter: "resource_name", value: "') OR 1=1 --"},
		{parameter: "filter", value: `cluster == "other" || verb == "delete"`, want: own},
		{parameter: "filter", value: `objectRef.name.startsWith("hidden")`},
	} {
		t.Run(test.fields+test.parameter+" "+test.value, func(t *testing.T) {
			list := url.Values{"fieldSelector": {marked + test.fields}}
			page, _ := url.ParseQuery(wholePage + "&" + list.Encode())
			for _, parameters := range []url.Values{list, page} {
				if test.parameter != "" {
					parameters.Set(test.parameter, test.value)
				}
				for _, u := range []*user{tenant, tenant.Direct(t)} {
					response := u.Get(t, namespacedPath(tenant, "namespace-audits?"+parameters.Encode()))
					if got := auditIDs(t, string(response.Body)); response.Code != http.StatusOK || !slices.Equal(got, test.want) {
						t.Errorf("%v gave %d and %q, not %q: %.300s", parameters, response.Code, got, test.want, response.Body)
					}
				}
			}
			changes := tenant.Get(t, namespacedPath(tenant, "namespace-audit-changes?"+list.Encode()))
			if body := string(changes.Body); changes.Code != http.StatusOK || strings.Contains(body, "hidden") || strings.Count(body, `"summary"`) != len(test.want) {
				t.Errorf("the changes gave %d: %s", changes.Code, body)
			}
			findings := tenant.Get(t, namespacedPath(tenant, "namespace-audit-findings?"+list.Encode()+"&rules="+url.QueryEscape(everythingIsAFinding)))
			if body := string(findings.Body); findings.Code != http.StatusOK || strings.Contains(body, "hidden") || strings.Count(body, `"rule"`) != len(test.want) {
				t.Errorf("the findings gave %d: %s", findings.Code, body)
			}
			list.Set("fieldSelector", list.Get("fieldSelector")+",by=objectRef.name")
			summary := tenant.Get(t, namespacedPath(tenant, "namespace-audit-summaries?"+list.Encode()))
			if body := string(summary.Body); summary.Code != http.StatusOK || strings.Contains(body, "hidden") || strings.Count(body, `"count":1,`) != len(test.want) {
				t.Errorf("the summary gave %d: %s", summary.Code, body)
			}
		})
	}
}

func TestATenantCannotFetchOthersRecordsByName(t *testing.T) {
	tenant := newTenantWithRecords(t)
	for _, record := range cluster.WaitForRecords(t, marked, 11) {
		wantStatus, wantIDs := http.StatusNotFound, []string(nil)
		if record.Cluster == hostName && record.ObjectRef.Namespace == tenant.Namespace {
			wantStatus, wantIDs = http.StatusOK, []string{string(record.AuditID)}
		}
		wantCode(t, tenant, wantStatus, []string{namespacedPath(tenant, "namespace-audits/"+record.Name), namespacedPath(tenant, "namespace-audit-changes/"+record.Name)})
		list := tenant.Get(t, namespacedPath(tenant, "namespace-audits?fieldSelector=metadata.name%3D"+record.Name))
		if diff := cmp.Diff(wantIDs, auditIDs(t, string(list.Body))); diff != "" {
			t.Errorf("selecting %s (-want +got):\n%s", record.Name, diff)
		}
	}
}

func TestABorrowedContinueTokenIsRefused(t *testing.T) {
	tenant := newTenantWithRecords(t)
	const list = "?limit=1&fieldSelector=" + marked + "&continue="
	api, options := cluster.Auditor.Clientset.AuditsV1(), metav1.ListOptions{FieldSelector: marked, Limit: 1}
	everything, err := api.KubernetesAudits().List(t.Context(), options)
	must(t, err)
	neighbour, err := api.NamespaceAudits(tenant.Namespace+"-2").List(t.Context(), options)
	must(t, err)
	same, err := api.NamespaceAudits(tenant.Namespace).List(t.Context(), options)
	must(t, err)

	path := namespacedPath(tenant, "namespace-audits"+list)
	wantCode(t, tenant, http.StatusBadRequest, []string{path + everything.Continue, path + neighbour.Continue})
	if got := auditIDs(t, string(tenant.Get(t, path+same.Continue).Body)); !slices.Equal(got, []string{"own-1"}) {
		t.Errorf("a token of the tenant's own list gave %q", got)
	}
}

// RBAC lets a RoleBinding authorize any path under its namespace, whatever the resource's scope.
func TestAWildcardRoleGivesNoClusterScopedResource(t *testing.T) {
	tenant := cluster.NewTenant(t, "cluster-admin")
	sendHidden(t, tenant)
	name := cluster.WaitForRecords(t, marked, 1)[0].Name
	for _, u := range []*user{tenant, tenant.Direct(t)} {
		wantCode(t, u, http.StatusOK, []string{namespacedPath(tenant, "namespace-audits")})
		wantCode(t, u, http.StatusNotFound, []string{
			namespacedPath(tenant, "kubernetes-audits"),
			namespacedPath(tenant, "kubernetes-audits?pageno=1"),
			namespacedPath(tenant, "kubernetes-audits?"+wholePage),
			namespacedPath(tenant, "kubernetes-audits?watch=true"),
			namespacedPath(tenant, "kubernetes-audits/"+name),
			namespacedPath(tenant, "audit-changes"),
			namespacedPath(tenant, "audit-findings"),
			namespacedPath(tenant, "audit-summaries?fieldSelector=by%3Dverb"),
		})
		wantCode(t, u, http.StatusForbidden, readRoutes)
	}
}

func TestATenantWatchesOnlyItsOwn(t *testing.T) {
	tenant := newTenantWithRecords(t)
	watch := startProcess(t, tenant.Command("kubectl", "-n", tenant.Namespace, "get", "namespace-audits", "-w", "--field-selector", marked))
	watch.WaitForOutput(t, "own-1")
	sendHidden(t, tenant)
	sendMarked(t, hostName, tenant.Namespace, "own-3")
	// A watch is in the order of arrival, so the hidden records would have come before.
	watch.WaitForOutput(t, "own-3")
	if output := watch.Output(t); strings.Contains(output, "hidden") || strings.Count(output, "own-") != 3 {
		t.Errorf("the watch showed:\n%s", output)
	}
}

func TestOnlyAdminIncludesTheNamespaceReader(t *testing.T) {
	for role, want := range map[string]int{"admin": http.StatusOK, "edit": http.StatusForbidden, "view": http.StatusForbidden} {
		t.Run(role, func(t *testing.T) {
			tenant := cluster.NewTenant(t, role)
			tenant.Kubectl(t, "-n", tenant.Namespace, "get", "configmaps")
			wantCode(t, tenant, want, []string{
				namespacedPath(tenant, "namespace-audits"), namespacedPath(tenant, "namespace-audit-summaries?fieldSelector=by%3Dverb"),
				namespacedPath(tenant, "namespace-audit-changes"), namespacedPath(tenant, "namespace-audit-findings"),
			})
		})
	}
}
