//go:build e2e

package e2e

import (
	"strings"
	"testing"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

func TestATenantFindsItsOwnChange(t *testing.T) {
	tenant := cluster.NewTenant(t, "admin")
	tenant.Kubectl(t, "-n", tenant.Namespace, "create", "configmap", "settings")
	record := cluster.WaitForRecords(t, "verb=create,user.username="+tenant.Name, 1)[0]
	if table := tenant.Kubectl(t, "-n", tenant.Namespace, "get", "namespace-audits"); !strings.Contains(table, record.Name) {
		t.Errorf("%s is not in:\n%s", record.Name, table)
	}
}

func TestPostedEventsCanBeQueried(t *testing.T) {
	cluster.Sender(t).Ingest(t, "posted", servertest.SampleLog(t))
	cluster.WaitForRecords(t, "cluster=posted", 74)
}
