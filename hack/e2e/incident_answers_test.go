//go:build e2e

package e2e

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsclient "kubeaudits.io/kube-audits/pkg/generated/clientset/versioned/typed/audits/v1"
)

// inShop replaces the name of the owner's namespace.
func (i incident) inShop(text string) string {
	return strings.ReplaceAll(text, i.owner.Namespace+"/", "shop/")
}

func (i incident) testChanges(t *testing.T) {
	want := []string{
		"TIME CLUSTER USER CHANGE",
		"global OWNER re-created deployment shop/web",
		"global OWNER deleted deployment shop/web",
		"global OWNER set spec.template.spec.hostNetwork of deployment shop/web to true",
		"global OWNER scaled deployment shop/web from 2 to 0",
		"global OWNER changed the image of deployment shop/web from nginx:1.27 to nginx:1.28",
		"global OWNER created deployment shop/web",
	}
	selector := "--field-selector=since=1h,user.username=" + i.owner.Name
	i.want(t, i.inShop(cluster.Auditor.Kubectl(t, "get", "audit-changes", selector, "--chunk-size=2")), want...)
	i.want(t, i.inShop(i.in(t, "get", "namespace-audit-changes", selector)), want...)
	i.want(t, i.inShop(cluster.Auditor.Kubectl(t, "audits", "changes", "--user="+i.owner.Name)), want...)
	wantTexts(t, i.in(t, "audits", "changes", "deploy/web", "--diff"), "-       - image: nginx:1.27", "+       - image: nginx:1.28")

	watch := startProcess(t, i.owner.Command("kubectl", "get", "namespace-audit-changes", "-w", "-n", i.owner.Namespace, selector))
	watch.WaitForOutput(t, "re-created")
	i.in(t, "create", "secret", "generic", "db", "--from-literal=a=CANARY")
	i.in(t, "patch", "secret/db", "-p", `{"stringData":{"a":"CANARY2","b":"CANARY3"}}`)
	watch.WaitForOutput(t, "added the key b to secret "+i.owner.Namespace+"/db; set the key a")
}

func (i incident) testFindings(t *testing.T) {
	want := []string{"SEVERITY RULE CLUSTER USER OBJECT COUNT LAST", "high host-namespace-workload global OWNER deployment shop/web 1",
		"low namespace-granted global admin rolebinding shop/tenant 1"}
	i.want(t, i.inShop(cluster.Auditor.Kubectl(t, "get", "audit-findings", "--field-selector=objectRef.namespace="+i.owner.Namespace)), want...)
	i.want(t, i.inShop(i.in(t, "get", "namespace-audit-findings")), want...)
	i.want(t, i.inShop(i.in(t, "audits", "findings")), want...)
	draft := writeFile(t, filepath.Join(t.TempDir(), "draft.yaml"), `
rules: [{name: deletion, severity: low, description: A deletion., filter: 'verb == "delete" && scope == "user"'}]
disabled: [host-namespace-workload, namespace-granted]`)
	i.want(t, i.inShop(i.in(t, "audits", "findings", "--no-headers", "--rules-file", draft)),
		"low deletion global OWNER deployment shop/web 1", "low deletion global STRANGER deployment shop/web (refused) 1")
}

func (i incident) testTypedClient(t *testing.T) {
	auditor, tenant := auditsclient.NewForConfigOrDie(cluster.Auditor.Config), auditsclient.NewForConfigOrDie(i.owner.Config)
	options := metav1.ListOptions{FieldSelector: "verb=patch,objectRef.name=web,max=1,user.username=" + i.owner.Name}
	changes, err := auditor.AuditChanges().List(t.Context(), options)
	must(t, err)
	findings, err := auditor.AuditFindings().List(t.Context(), options)
	must(t, err)
	ownFindings, err := tenant.NamespaceAuditFindings(i.owner.Namespace).List(t.Context(), options)
	must(t, err)
	ownChange, err := tenant.NamespaceAuditChanges(i.owner.Namespace).Get(t.Context(), ownFindings.Items[0].Record, metav1.GetOptions{})
	must(t, err)
	if diff := cmp.Diff(changes.Items[0].Change, ownChange.Change) + cmp.Diff(findings.Items[0].Finding, ownFindings.Items[0].Finding); diff != "" {
		t.Errorf("(-auditor +tenant):\n%s", diff)
	}
	wantTexts(t, ownChange.Diff, "hostNetwork: true")
}

// connectMCP starts the plugin's server. Its result calls a tool with the members of a JSON object.
func connectMCP(t testing.TB, u *user, flags ...string) func(tool, arguments string) string {
	transport := &mcp.CommandTransport{Command: u.Command("kubectl", append([]string{"audits", "mcp"}, flags...)...)}
	session, err := mcp.NewClient(&mcp.Implementation{Name: "e2e"}, nil).Connect(t.Context(), transport, nil)
	must(t, err)
	t.Cleanup(func() { must(t, session.Close()) })
	return func(tool, arguments string) string {
		result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: tool, Arguments: json.RawMessage("{" + arguments + "}")})
		must(t, err)
		return result.Content[0].(*mcp.TextContent).Text
	}
}

func (i incident) testMCP(t *testing.T) {
	for u, scope := range map[*user]string{cluster.Auditor: "namespace", i.owner: "tenantNamespace"} {
		call := connectMCP(t, u)
		for _, test := range []struct{ tool, arguments, want string }{
			{"search", `"failed":true,"verbs":["delete"],"people":true`, i.stranger.Name},
			{"changes", `"people":true`, "from 2 to 0"},
			{"history", `"object":"deploy/web"`, "hostNetwork: true"},
			{"top", `"by":["user"],"people":true`, i.owner.Name},
			{"findings", `"severity":"high"`, "host-namespace-workload"},
			{"rbac", `"user":"` + i.owner.Name + `"`, "deployments/scale"},
		} {
			wantTexts(t, call(test.tool, fmt.Sprintf("%q:%q,%s", scope, i.owner.Namespace, test.arguments)), "untrustedData", test.want)
		}
		if u == i.owner {
			wantTexts(t, call("changes", "")+call("findings", `"tenantNamespace":"kube-system"`), "audit-changes.kubeaudits.io is forbidden", "findings.kubeaudits.io is forbidden")
		}
	}
}
