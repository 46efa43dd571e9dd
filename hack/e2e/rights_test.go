//go:build e2e

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsclient "kubeaudits.io/kube-audits/pkg/generated/clientset/versioned/typed/audits/v1"
)

func TestUnusedRights(t *testing.T) {
	tenant, subject := cluster.NewTenant(t, "admin"), cluster.NewUser(t)
	ns, wide := tenant.Namespace, "wide-"+tenant.Namespace
	for _, command := range []string{
		"role spare --verb=create,patch,list --resource=configmaps,secrets", "rolebinding spare --role=spare --user=" + subject.Name,
		"clusterrole " + wide + " --verb=get,list --resource=nodes", "clusterrolebinding " + wide + " --clusterrole=" + wide + " --user=" + subject.Name,
		"rolebinding viewer --clusterrole=view --user=" + subject.Name,
	} {
		cluster.Admin.Kubectl(t, strings.Fields("-n "+ns+" create "+command)...)
	}
	eventually(t, "the bindings", func() error { return subject.check("/api/v1/nodes") })
	subject.Kubectl(t, "-n", ns, "get", "secrets")
	subject.Kubectl(t, "-n", ns, "create", "configmap", "last")
	cluster.WaitForRecords(t, "objectRef.name=last,user.username="+subject.Name, 1)
	unused := []string{"audits", "rbac", "--unused", "--user=" + subject.Name}

	// A namespace's admin may read its Roles, but no ClusterRole and no ClusterRoleBinding.
	incident{owner: tenant, stranger: subject}.want(t, tenant.Kubectl(t, append(unused, "-n", ns)...),
		"NAMESPACE BINDING ROLE RESOURCE UNUSED", "NS rolebinding/spare role/spare configmaps patch,list", "NS rolebinding/spare role/spare secrets create,patch")
	list, err := auditsclient.NewForConfigOrDie(tenant.Config).NamespaceAuditRights(ns).List(t.Context(), metav1.ListOptions{FieldSelector: "subject=" + subject.Name})
	must(t, err)
	wantTexts(t, fmt.Sprint(list.Caveats), "records of namespace "+ns, "only RoleBindings", "clusterrole view, which you may not read")
	wantTexts(t, tenant.Kubectl(t, "get", "namespace-audit-rights", "-n", ns, "--field-selector=subject="+subject.Name), "create,patch")
	wantTexts(t, tenant.Kubectl(t, "explain", "namespace-audit-rights.unknown"), "never logged")
	wantTexts(t, connectMCP(t, tenant)("rbac", fmt.Sprintf(`"user":%q,"unused":true,"tenantNamespace":%q`, subject.Name, ns)), `"unused":"create patch"`, "you may not read")

	// Rights on the trail give none on RBAC.
	auditor := cluster.NewUser(t)
	grant := func(role string) {
		cluster.Admin.Kubectl(t, "create", "clusterrolebinding", role+ns, "--clusterrole="+role, "--user="+auditor.Name)
	}
	_, err = cluster.Auditor.TryKubectl(unused...)
	wantTexts(t, fmt.Sprint(err), "may not list them in all namespaces")
	cluster.Admin.Kubectl(t, "create", "clusterrole", "bindings-"+ns, "--verb=list", "--resource=clusterrolebindings,clusterroles")
	grant("bindings-" + ns)
	grant("kube-audits:auditor")
	eventually(t, "the auditor's role", func() error { return auditor.check(apiPath + "/audit-checks") })
	some := auditor.Kubectl(t, append(unused, "-o=json")...)
	if wantTexts(t, some, wide, "you may not list rolebindings"); strings.Contains(some, "spare") || strings.Contains(some, "viewer") {
		t.Errorf("a RoleBinding is shown to someone who may list none: %s", some)
	}

	p, _ := openConsole(t, cluster.Admin.Command("kubectl", "audits", "console", "--no-browser"))
	p.see("#findings", "")
	p.do(chromedp.Evaluate[chromedp.Void](fmt.Sprintf(`location.search = "screen=caller&user=%s"`, subject.Name)))
	p.see("#rights .remark", "audit policy")
	p.press("#rights summary")
	p.see("#rights details[open] .right", "services")
	for language, word := range []string{"Unused", "未使用"} {
		p.see("#rights .right", "nodes"+word+"get")
		p.look("rights-" + []string{"en", "zh"}[language])
		p.click("#language")
	}
	p.press("#rights [data-to=object]")
	p.see("#cause", "with clusterrolebinding "+wide)
}
