//go:build e2e

package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"

	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

func TestALifeWithHelm(t *testing.T) {
	r := newRelease(t, namespace)
	r.installChart(t)
	r.mark(t, "default", "installed")
	credentials := func() []any {
		return []any{r.secret(t, "kube-audits-ca"), r.secret(t, "kube-audits-senders")[chartCluster+"-apiserver.token"]}
	}
	first, certificate := credentials(), r.secret(t, "kube-audits-tls")

	upgrade := func(view string, flags ...string) {
		values := fmt.Sprintf("{senders: {others: [prod, test]}, findings: {disabled: [nodeport-service]}, views: [{namespace: shop, select: [%q]}]}", view)
		r.helm(t, append([]string{"upgrade", "--values", writeFile(t, r.path("values.yaml"), values)}, flags...)...)
		r.syncPod(t)
	}
	upgrade("cluster=prod,objectRef.namespace=web")
	if !cmp.Equal(first, credentials()) || !cmp.Equal(certificate, r.secret(t, "kube-audits-tls")) {
		t.Error("an upgrade changed the credentials")
	}
	r.runPod(t)
	r.waitForMark(t, "installed")

	t.Run("a view shows its records and no others", func(t *testing.T) { r.checkView(t, func(view string) { upgrade(view) }) })
	t.Run("a new namespace lacks the records of the old", r.checkNamespaceCreation)

	upgrade("cluster=test", "--set=tls.dnsNames={audits.example.com}")
	if !cmp.Equal(first, credentials()) || cmp.Equal(certificate, r.secret(t, "kube-audits-tls")) {
		t.Error("a new name must change the certificate, and nothing else")
	}

	_, err := helm(t, r.Admin, "uninstall", "audits")
	must(t, err)
	left := r.Admin.Kubectl(t, "get", "-A", "-l", "app.kubernetes.io/name=kube-audits", "-o", "jsonpath={range .items[*]}{.kind}/{.metadata.name}{.metadata.deletionTimestamp} {end}",
		"apiservices,deployments,services,configmaps,clusterroles,clusterrolebindings,rolebindings,flowschemas,pvc,secrets")
	if want := "Service/kube-audits PersistentVolumeClaim/kube-audits Secret/kube-audits-ca Secret/kube-audits-senders "; left != want {
		t.Errorf("uninstalling left %q, not %q", left, want)
	}

	r.helm(t, "install")
	r.runPod(t)
	r.waitForMark(t, "installed")
	r.mark(t, "default", "reinstalled")
}

func TestTheChartWithASitesOwnSecretsAndClickHouse(t *testing.T) {
	r, clickHouse := newRelease(t, "security"), enginetest.Start(t, engine.Options{Password: "p"})
	r.credentials(t, "server", "kube-audits.security.svc")
	r.Admin.Kubectl(t, "create", "namespace", r.home)
	for name, data := range map[string][]string{
		"tls":        {"--from-file=" + r.path("credentials", "ca.crt"), "--from-file=" + r.path("credentials", "tls.crt"), "--from-file=" + r.path("credentials", "tls.key")},
		"senders":    {"--from-file=" + r.path("credentials", "tokens")},
		"clickhouse": {"--from-literal=dsn=clickhouse://" + engine.User + "@" + clickHouse.Address() + "/site", "--from-literal=password=p"},
	} {
		r.Admin.Kubectl(t, append([]string{"-n", r.home, "create", "secret", "generic", name}, data...)...)
	}
	r.helm(t, "install", "--set=tls.existingSecret=tls,existingSendersSecret=senders,clickhouse.existingSecret=clickhouse")
	r.runPod(t)
	r.mark(t, "default", "installed")
	if n := clickHouse.Count(t, "SELECT count() FROM site.records FINAL WHERE object_name = 'installed'"); n != 1 {
		t.Errorf("the site's ClickHouse has %d records of the request", n)
	}
	tenant := r.tenant(t, "shop")
	r.mark(t, "shop", "own")
	wantTexts(t, tenant.Kubectl(t, "audits", "-n", "shop", "changes"), "created configmap shop/own")
}

// tenant makes a namespace, and returns a reader of it.
func (r *release) tenant(t testing.TB, namespace string) *user {
	name := cluster.NewUser(t).Name
	u := newUser(t, name, r.hostEndpoint(r.host), &clientcmdapi.AuthInfo{Token: tokenOf(name)})
	u.Namespace = namespace
	_, err := r.Admin.Kube.CoreV1().Namespaces().Create(t.Context(), &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: namespace}}, metav1.CreateOptions{})
	must(t, err)
	r.Admin.Kubectl(t, "-n", namespace, "create", "rolebinding", name, "--clusterrole=kube-audits:namespace-reader", "--user="+name)
	eventually(t, "the tenant to read", func() error { return u.check(namespacedPath(u, "namespace-audits")) })
	return u
}

// everyAnswer is what a tenant gets from each way of asking about service accounts.
func everyAnswer(t testing.TB, u *user) map[string]string {
	const accounts = "fieldSelector=objectRef.resource%3Dserviceaccounts"
	answers := map[string]string{}
	for _, path := range []string{
		"namespace-audits?" + accounts, "namespace-audits?" + wholePage + "&" + accounts, "namespace-audit-changes?" + accounts,
		"namespace-audit-summaries?" + accounts + ",by%3DobjectRef.name", "namespace-audit-findings?" + accounts,
	} {
		answers[path] = string(u.Get(t, namespacedPath(u, path)).Body)
	}
	for _, command := range []string{"search", "changes", "findings", "top name"} {
		answers[command] = u.Kubectl(t, append([]string{"audits", "-n", u.Namespace}, strings.Fields(command)...)...)
	}
	call := connectMCP(t, u, "-n", u.Namespace)
	for tool, arguments := range map[string]string{"search": "", "changes": "", "findings": "", "top": `"by":["name"]`} {
		answers["MCP "+tool] = call(tool, arguments)
	}
	return answers
}

func wantOnlyShown(t testing.TB, u *user) {
	t.Helper()
	for question, answer := range everyAnswer(t, u) {
		if !strings.Contains(answer, "shown") || strings.Contains(answer, "hidden") {
			t.Errorf("%s gave:\n%.3000s", question, answer)
		}
	}
}

// sendAccount stores a change to a service account, and a request for its token, which is a finding.
func sendAccount(t testing.TB, sender *user, clusterName, namespace, name string) {
	for verb, subresource := range map[string]string{"delete": "", "create": "token"} {
		sender.Ingest(t, clusterName, fmt.Appendf(nil, `{"level":"Metadata","auditID":%[1]q,"stage":"ResponseComplete","verb":%[4]q,
			"user":{"username":"alice@example.com"},"objectRef":{"resource":"serviceaccounts","subresource":%[5]q,"namespace":%[2]q,"name":%[1]q},"responseStatus":{"code":200},
			"requestReceivedTimestamp":%[3]q}`, name, namespace, time.Now().UTC().Format(metav1.RFC3339Micro), verb, subresource))
	}
}

func (r *release) checkView(t *testing.T, setView func(string)) {
	tenant, sender := r.tenant(t, "shop"), r.sender(t, "others")
	sendAccount(t, sender, "prod", "web", "shown")
	sendAccount(t, sender, "prod", "shop", "hidden")
	sendAccount(t, sender, "test", "web", "hidden")
	wantOnlyShown(t, tenant)
	wantCode(t, tenant, http.StatusForbidden, []string{apiPath + "/kubernetes-audits", apiPath + "/namespace-audits"})
	// Rows of a view come from several places, and have to say which.
	wantTexts(t, strings.Join(strings.Fields(tenant.Kubectl(t, "audits", "-n", "shop", "search", "sa", "--verb=delete")), " "),
		"prod alice@example.com delete serviceaccounts web shown")
	wantTexts(t, tenant.Kubectl(t, "audits", "-n", "shop", "changes"), "CLUSTER")
	if answer := tenant.Kubectl(t, "audits", "-n", "shop", "history", "sa/hidden"); answer != "" {
		t.Errorf("a hidden object has the history %s", answer)
	}
	checkViewInConsole(t, tenant)

	setView("cluster=prod,objectRef.namespace=none")
	eventually(t, "the narrower view, with no restart", func() error {
		answer := tenant.Get(t, namespacedPath(tenant, "namespace-audits"))
		if answer.Code != http.StatusOK || strings.Contains(string(answer.Body), "shown") {
			return fmt.Errorf("%d %.300s", answer.Code, answer.Body)
		}
		return nil
	})
}

func checkViewInConsole(t *testing.T, tenant *user) {
	p, _ := openConsole(t, tenant.Command("kubectl", "audits", "console", "--no-browser", "-n", tenant.Namespace))
	const nothingHidden = `!document.body.innerText.includes('hidden')`
	p.see("#findings", "web/shown")
	p.see("#changes", "deleted serviceaccount web/shown")
	p.see("#clusters", "prod")
	p.waitUntil(nothingHidden + ` && !document.querySelector('#clusters').innerText.includes('test')`)
	p.click("#pages [data-key=records]")
	p.enter("#cel", `objectRef.resource == "serviceaccounts"`)
	p.seeTotal(2)
	p.waitUntil(nothingHidden)
	if export := p.export("jsonl"); strings.Count(export, "\n") != 2 || strings.Contains(export, "hidden") {
		t.Errorf("the export is:\n%s", export)
	}
}

func (r *release) checkNamespaceCreation(t *testing.T) {
	const name = "reused"
	former, sender, namespaces := r.tenant(t, name), r.sender(t, chartCluster+"-apiserver"), r.Admin.Kube.CoreV1().Namespaces()
	r.mark(t, name, "old")
	eventually(t, "a second to pass, or the record of the creation to arrive", func() error {
		sendAccount(t, sender, chartCluster, name, "hidden")
		if answer := former.Get(t, namespacedPath(former, "namespace-audits")); !strings.Contains(string(answer.Body), "hidden") {
			return fmt.Errorf("%.300s", answer.Body)
		}
		return nil
	})
	watch := startProcess(t, former.Command("kubectl", "-n", name, "get", "namespace-audits", "-w", "--field-selector=objectRef.resource=serviceaccounts"))
	watch.WaitForOutput(t, "hidden")
	old, err := former.Clientset.AuditsV1().NamespaceAudits(name).List(t.Context(), metav1.ListOptions{FieldSelector: "objectRef.name=hidden", Limit: 1})
	must(t, err)

	// As the namespace controller would, but mostly within the second in which the new one is made.
	must(t, namespaces.Delete(t.Context(), name, metav1.DeleteOptions{}))
	terminating, err := namespaces.Get(t.Context(), name, metav1.GetOptions{})
	must(t, err)
	sendAccount(t, sender, chartCluster, name, "hidden-last")
	terminating.Spec.Finalizers = nil
	_, err = namespaces.Finalize(t.Context(), terminating, metav1.UpdateOptions{})
	must(t, err)
	tenant := r.tenant(t, name)
	r.mark(t, name, "new")
	time.Sleep(time.Second) // A watch trusts its namespace for so long.
	sendAccount(t, sender, chartCluster, name, "shown")

	wantOnlyShown(t, tenant)
	wantCode(t, tenant, http.StatusNotFound, []string{namespacedPath(tenant, "namespace-audits/"+old.Items[0].Name)})
	rest, err := tenant.Clientset.AuditsV1().NamespaceAudits(name).List(t.Context(), metav1.ListOptions{FieldSelector: "objectRef.name=hidden", Continue: old.Continue})
	if must(t, err); old.Continue == "" || len(rest.Items) > 0 {
		t.Errorf("the old reader's token %q gave %d records", old.Continue, len(rest.Items))
	}
	watch.WaitForOutput(t, "list again")
	if strings.Contains(watch.Output(t), "shown") {
		t.Errorf("the old reader's watch showed:\n%s", watch.Output(t))
	}

	r.Admin.Kubectl(t, "delete", "clusterrolebinding", "kube-audits:namespace-lister")
	eventually(t, "a refusal, once the server cannot ask about namespaces", func() error {
		if answer := tenant.Get(t, namespacedPath(tenant, "namespace-audits")); answer.Code != http.StatusServiceUnavailable {
			return fmt.Errorf("%d %.300s", answer.Code, answer.Body)
		}
		return nil
	})
}
