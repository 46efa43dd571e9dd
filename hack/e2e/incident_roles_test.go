//go:build e2e

package e2e

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"k8s.io/client-go/tools/clientcmd/api"
)

// TestRolesFromTheTrail lets a subject work as an admin, and then with only what "kubectl audits rbac" wrote.
func TestRolesFromTheTrail(t *testing.T) {
	tenant := cluster.NewTenant(t, "view")
	namespace := tenant.Namespace
	cluster.Admin.Kubectl(t, "-n", namespace, "create", "serviceaccount", "ci")
	token := strings.TrimSpace(cluster.Admin.Kubectl(t, "-n", namespace, "create", "token", "ci"))
	account := newUser(t, "system:serviceaccount:"+namespace+":ci", cluster.hostEndpoint(cluster.host), &api.AuthInfo{Token: token})
	person := cluster.NewUser(t)
	t.Run("user", func(t *testing.T) { testRolesFromTheTrail(t, person, tenant, "--user="+person.Name) })
	t.Run("service account", func(t *testing.T) { testRolesFromTheTrail(t, account, tenant, "--serviceaccount="+namespace+"/ci") })
}

func testRolesFromTheTrail(t *testing.T, subject, tenant *user, flag string) {
	try := func(command string) error {
		_, err := subject.TryKubectl(append(strings.Fields(command), "-n", tenant.Namespace)...)
		return err
	}
	wantDenied := func(command string) error {
		if err := try(command); err == nil || !strings.Contains(strings.ToLower(err.Error()), "forbidden") {
			return errors.Join(errors.New(command+" was not denied"), err)
		}
		return nil
	}
	manifest := writeFile(t, filepath.Join(t.TempDir(), "settings.yaml"), "{apiVersion: v1, kind: ConfigMap, metadata: {name: settings}}")
	work := func() {
		for _, command := range []string{
			"create deployment web --image=nginx:1.27", "set image deploy/web nginx=nginx:1.28", "scale deploy/web --replicas=3",
			"delete deploy/web --wait=false", "apply --server-side -f " + manifest, "delete configmap settings --wait=false",
			"get nodes", "get --raw /metrics", "get pods --as=" + tenant.Name + " --as-group=testers --as-uid=42", "get configmap last --ignore-not-found",
		} {
			must(t, try(command))
		}
	}

	must(t, wantDenied("get secrets"))
	cluster.Admin.Kubectl(t, "create", "clusterrolebinding", tenant.Namespace, "--clusterrole=cluster-admin", "--user="+subject.Name)
	eventually(t, "the binding", func() error { return try("get nodes") })
	work()
	cluster.Admin.Kubectl(t, "delete", "clusterrolebinding", tenant.Namespace)
	eventually(t, "the binding to go", func() error { return wantDenied("get nodes") })

	cluster.WaitForRecords(t, "objectRef.name=last,user.username="+subject.Name, 1)
	roles := cluster.Auditor.Kubectl(t, "audits", "rbac", flag)
	cluster.Admin.Kubectl(t, "apply", "-f", writeFile(t, filepath.Join(t.TempDir(), "roles.yaml"), roles))
	eventually(t, "the roles", func() error { return errors.Join(try("get nodes"), try("get configmap last --ignore-not-found")) })
	work()
	for _, command := range []string{
		"get secrets", "get pods", "delete deploy/other", "create configmap other", "get --raw /logs", "get pods --as=" + tenant.Name + " --as-group=system:masters",
	} {
		if err := wantDenied(command); err != nil {
			t.Errorf("%v, with the roles:\n%s", err, roles)
		}
	}
}

// The roles of the first release have no rights on changes.
func TestHistoryWithRightsOnlyOnRecords(t *testing.T) {
	reader := cluster.NewTenant(t, "edit")
	cluster.Admin.Kubectl(t, "-n", reader.Namespace, "create", "role", "records", "--verb=list", "--resource=namespace-audits,namespace-audit-summaries")
	cluster.Admin.Kubectl(t, "-n", reader.Namespace, "create", "rolebinding", "records", "--role=records", "--user="+reader.Name)
	reader.act(t, reader.Namespace, "create configmap size --from-literal=a=1")
	reader.act(t, reader.Namespace, `patch configmap/size -p {"data":{"a":"2"}}`)
	cluster.WaitForRecords(t, "verb=patch,user.username="+reader.Name, 1)
	wantTexts(t, reader.Kubectl(t, "audits", "history", "cm/size", "-n", reader.Namespace), `-   a: "1"`, `+   a: "2"`)
}
