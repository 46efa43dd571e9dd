//go:build e2e

package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestTheDoctorKnowsItsCallersRights(t *testing.T) {
	tenant := cluster.NewTenant(t, "kube-audits:namespace-reader")
	doctor := func(u *user, flags ...string) string {
		// Other tests leave clusters behind that have stopped sending.
		out, err := u.TryKubectl(append([]string{"audits", "doctor"}, flags...)...)
		return strings.Join(strings.Fields(fmt.Sprint(out, err)), " ")
	}
	wantTexts(t, doctor(cluster.Auditor), "ok apiservice", "ok rights", "ok store", "ok alerts", "ok sending."+hostName)
	wantTexts(t, doctor(tenant), "failed rights you may not list kubernetes-audits", "add -n NAMESPACE", "exit status 1")
	own := doctor(tenant, "-n", tenant.Namespace)
	if wantTexts(t, own, "ok rights", "ok sending."+hostName); strings.Contains(own, "disk") || strings.Count(own, "sending.") != 1 {
		t.Errorf("a tenant is told: %s", own)
	}
}

func TestAnExportIsAuthorizedAsAList(t *testing.T) {
	lines := []string{"Accept", "application/jsonl"}
	tenant := cluster.NewTenant(t, "kube-audits:namespace-reader")
	cluster.WaitForRecords(t, "objectRef.resource=rolebindings,objectRef.namespace="+tenant.Namespace, 1)
	wantCode(t, tenant, http.StatusForbidden, readRoutes, lines...)
	answer := string(tenant.Get(t, namespacedPath(tenant, "namespace-audits"), lines...).Body)
	records, ended := strings.CutSuffix(answer, `{"continue":""}`+"\n")
	if !ended || records == "" {
		t.Fatalf("the export is %.1000s", answer)
	}
	for line := range strings.Lines(records) {
		wantTexts(t, line, `{"kind":"Event"`, `"namespace":"`+tenant.Namespace+`"`)
	}
}
