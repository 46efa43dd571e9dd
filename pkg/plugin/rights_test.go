package plugin

import (
	"strings"
	"testing"
)

func TestUnusedRights(t *testing.T) {
	b := newBench(t, "--roles-file", "testdata/roles.yaml")
	b.log(t, "global",
		request("u delete 200 /secrets//a/x"), request("u create 403 /secrets//a/x"), request("u patch 200 apps/deployments//a/d"),
		request("u create 403 /pods//a/p", `"annotations":{"authorization.k8s.io/decision":"allow"}`),
		request("u get 200 /configmaps//a/one", `"user":{"username":"u","groups":["ops"]}`), request("u list 200 /secrets//b/"),
		request("proxy list 200 /nodes///", `"impersonatedUser":{"username":"u"}`),
		request("u get 200 /secrets//a/x", `"impersonatedUser":{"username":"system:serviceaccount:a:s"}`), request("other update 200 /secrets//a/x"))
	b.log(t, "elsewhere", request("u update 200 /secrets//a/x"))
	const header, own = "NAMESPACE BINDING ROLE RESOURCE UNUSED\n", "a rolebinding/own role/own "
	for _, test := range []struct{ flags, want, caveat string }{
		{"", `<all> clusterrolebinding/ops (group ops) clusterrole/ops /metrics (the log cannot tell: get)
			<all> clusterrolebinding/ops (group ops) clusterrole/ops nodes get
			<all> clusterrolebinding/ops (group ops) clusterrole/ops nodes/proxy (the log cannot tell: get,list)
			` + own + "*.apps (used only in part: *)\n" + own + "configmaps two get\n" + own + "roles.rbac.authorization.k8s.io (the log cannot tell: escalate)\n" +
			own + `secrets list,create,update
			b rolebinding/far clusterrole/far serviceaccounts list,impersonate
			c rolebinding/far clusterrole/far serviceaccounts list,impersonate`, "the other members of a group"},
		// The trail of namespace c is empty, and that of a has no reads in its first seconds.
		{"-n=c", "c rolebinding/far clusterrole/far serviceaccounts (the log cannot tell: list,impersonate)", "no request in namespace c of cluster global"},
		{"-N=b", "b rolebinding/far clusterrole/far serviceaccounts list (the log cannot tell: impersonate)", "only RoleBindings are compared"},
		{"-n=a --until=" + b.at(2), own + "*.apps *\n" + own + "configmaps one (the log cannot tell: get)\n" + own + "configmaps two (the log cannot tell: get)\n" +
			own + "pods create\n" + own + "roles.rbac.authorization.k8s.io (the log cannot tell: escalate)\n" + own + "secrets create,update (the log cannot tell: list)",
			"from " + b.at(0) + " to " + b.at(1)},
	} {
		out, notes := b.run(t, strings.Fields("rbac --user=u --unused "+test.flags)...)
		wantLines(t, test.flags, out, header+test.want)
		if !strings.Contains(notes, test.caveat) {
			t.Errorf("with %q, the caveats are %s", test.flags, notes)
		}
	}
	if out, _ := b.run(t, "rbac", "--serviceaccount=a/s", "--unused", "--include-default"); !strings.Contains(out, "clusterrolebinding/basic") {
		t.Errorf("the default rights are %s", out)
	}
	for flags, want := range map[string]string{
		"--cluster=elsewhere": "only the roles of the host cluster, global, are known", "-n=a -N=b": "only its own RoleBindings", "--include-denied": "none of the others",
	} {
		b.wantError(t, want, strings.Fields("rbac --user=u --unused "+flags)...)
	}
	// Whatever left out some records would make their rights look unused.
	for _, query := range []string{"", "subject=u,verb=get", "subject!=u", "subject=u,subject=v", "subject=u,since=noon", "subject=u&filter=false", "subject=u&labelSelector=verb=get"} {
		if response := b.Get(t, "/apis/kubeaudits.io/v1/audit-rights?fieldSelector="+query); response.Code != 400 {
			t.Errorf("%q got %d: %s", query, response.Code, response.Body)
		}
	}
}
