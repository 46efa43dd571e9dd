//go:build e2e

package e2e

import (
	"crypto/rand"
	"net/http"
	"slices"
	"strings"
	"testing"

	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

const ownRoute = "/v1/kubernetes-audits?" + wholePage

// readRoutes are all the ways to records through kube-apiserver. The server's own port has ownRoute too.
var readRoutes = []string{
	apiPath + "/kubernetes-audits",
	apiPath + "/kubernetes-audits/some-name",
	apiPath + "/kubernetes-audits?watch=true&timeoutSeconds=1",
	apiPath + "/watch/kubernetes-audits?timeoutSeconds=1",
	apiPath + "/kubernetes-audits?" + wholePage,
	apiPath + "/audit-summaries?fieldSelector=by%3Dverb",
	apiPath + "/audit-changes",
	apiPath + "/audit-changes/some-name",
	apiPath + "/audit-changes?watch=true&timeoutSeconds=1",
	apiPath + "/audit-findings",
	apiPath + "/audit-traces",
	apiPath + "/audit-traces/some-name",
	apiPath + "/namespaces/kube-system/namespace-audit-traces/some-name",
	apiPath + "/audit-rights?fieldSelector=subject%3Dalice",
	apiPath + "/namespaces/kube-system/namespace-audit-rights?fieldSelector=subject%3Dalice",
	apiPath + "/audit-checks",
	apiPath + "/namespaces/kube-system/namespace-audit-checks",
	apiPath + "/namespace-audit-changes",
	apiPath + "/namespace-audit-findings",
	apiPath + "/namespaces/kube-system/namespace-audit-changes",
	apiPath + "/namespaces/kube-system/namespace-audit-findings",
	apiPath + "/namespace-audits",
	apiPath + "/namespace-audits?" + wholePage,
	apiPath + "/namespace-audit-summaries?fieldSelector=by%3Dverb",
	apiPath + "/namespaces/kube-system/namespace-audits",
	apiPath + "/namespaces/kube-system/namespace-audits/some-name",
	apiPath + "/namespaces/kube-system/namespace-audits?watch=true&timeoutSeconds=1",
	apiPath + "/namespaces/kube-system/namespace-audits?" + wholePage,
	apiPath + "/namespaces/kube-system/namespace-audit-summaries?fieldSelector=by%3Dverb",
}

func wantCode(t testing.TB, u *user, want int, paths []string, headers ...string) {
	t.Helper()
	for _, path := range paths {
		if response := u.Get(t, path, headers...); response.Code != want {
			t.Errorf("%s got %d, not %d, for %s%s: %.300s", u.Name, response.Code, want, u.Config.Host, path, response.Body)
		}
	}
}

// certificateUser returns a caller of the server's own port who has a client certificate.
func certificateUser(t testing.TB, name string, pair keyPair) *user {
	return newUser(t, name, cluster.directEndpoint(), &clientcmdapi.AuthInfo{ClientCertificate: pair.certFile, ClientKey: pair.keyFile})
}

// certificateSender returns a sender with a certificate from config/credentials.sh. Each has its own
// files, because client-go closes its connections when it finds a new certificate at a known path.
func certificateSender(t testing.TB) *user {
	name := "curious-" + strings.ToLower(rand.Text())
	cluster.credentials(t, "certificate", name)
	stem := cluster.path("credentials", "senders", name, "client")
	return certificateUser(t, name+"-apiserver", keyPair{certFile: stem + ".crt", keyFile: stem + ".key"})
}

func TestOnlyThoseWithARoleRead(t *testing.T) {
	directRoutes := append(slices.Clone(readRoutes), ownRoute, "/metrics")
	for name, u := range map[string]*user{"no role": cluster.NewUser(t), "admin of another namespace": cluster.NewTenant(t, "admin")} {
		t.Run(name, func(t *testing.T) {
			wantCode(t, u, http.StatusForbidden, readRoutes)
			wantCode(t, u.Direct(t), http.StatusForbidden, directRoutes)
		})
	}
	t.Run("anonymous", func(t *testing.T) {
		wantCode(t, cluster.Anonymous(t), http.StatusForbidden, readRoutes)
		wantCode(t, cluster.Anonymous(t).Direct(t), http.StatusUnauthorized, directRoutes)
	})
	t.Run("senders", func(t *testing.T) {
		wantCode(t, cluster.Sender(t), http.StatusUnauthorized, directRoutes)
		wantCode(t, certificateSender(t), http.StatusUnauthorized, directRoutes)
	})
	t.Run("auditor", func(t *testing.T) {
		existing := slices.DeleteFunc(slices.Clone(readRoutes), func(route string) bool { return strings.HasSuffix(route, "some-name") })
		wantCode(t, cluster.Admin, http.StatusOK, existing)
		// Rights also take the right to list bindings.
		wantCode(t, cluster.Auditor, http.StatusOK, slices.DeleteFunc(existing, func(route string) bool { return strings.Contains(route, "-rights") }))
	})
}

func TestFrontProxyHeadersAreBelievedOnlyFromTheFrontProxy(t *testing.T) {
	headers := []string{"X-Remote-User", "admin", "X-Remote-Group", "system:masters"}
	routes := []string{apiPath + "/kubernetes-audits", ownRoute}
	const name = "front-proxy-client"
	wantCode(t, cluster.Anonymous(t).Direct(t), http.StatusUnauthorized, routes, headers...)
	wantCode(t, cluster.NewUser(t).Direct(t), http.StatusForbidden, routes, headers...)
	wantCode(t, certificateUser(t, name, cluster.hostCA.issue(t, name)), http.StatusForbidden, routes, headers...)
	wantCode(t, certificateUser(t, name, newAuthority(t, "front-proxy-ca").issue(t, name)), http.StatusUnauthorized, routes, headers...)
	wantCode(t, certificateSender(t), http.StatusUnauthorized, routes, headers...)
}

func TestTheOwnRouteTakesTheHostsCredentials(t *testing.T) {
	cluster.Admin.Kubectl(t, "create", "clusterrolebinding", "certified", "--clusterrole=kube-audits:auditor", "--group=certified")
	t.Cleanup(func() { cluster.Admin.Kubectl(t, "delete", "clusterrolebinding", "certified") })
	cluster.WaitForRecords(t, "verb=create,objectRef.name=certified", 1)
	for _, u := range []*user{cluster.Auditor.Direct(t), certificateUser(t, "alice", cluster.hostCA.issue(t, "alice", "certified"))} {
		response := u.Get(t, ownRoute+"&resource_name=certified")
		if response.Code != http.StatusOK || len(auditIDs(t, string(response.Body))) == 0 {
			t.Errorf("%s got %d: %.300s", u.Name, response.Code, response.Body)
		}
	}
	wantCode(t, certificateUser(t, "bob", cluster.hostCA.issue(t, "bob")), http.StatusForbidden, []string{ownRoute})
}

func TestOnlyAClustersSendersWriteToIt(t *testing.T) {
	const target = "guarded"
	hostToken := strings.TrimSpace(readFile(t, cluster.path("credentials", "senders", hostName, "token")))
	for _, test := range []struct {
		caller *user
		want   int
	}{
		{cluster.Anonymous(t).Direct(t), http.StatusUnauthorized},
		{cluster.Auditor.Direct(t), http.StatusUnauthorized},
		{cluster.Admin.Direct(t), http.StatusUnauthorized},
		{certificateUser(t, "host certificate", cluster.hostCA.issue(t, "alice", "system:masters", "kube-audits:ingest:"+target)), http.StatusUnauthorized},
		{newUser(t, "other cluster's token", cluster.directEndpoint(), &clientcmdapi.AuthInfo{Token: hostToken}), http.StatusForbidden},
		{certificateSender(t), http.StatusForbidden},
		{cluster.Admin, http.StatusNotFound}, // kube-apiserver does not pass the path on.
	} {
		if response := test.caller.Post(t, target, servertest.SampleLog(t)); response.Code != test.want {
			t.Errorf("%s got %d, not %d: %.300s", test.caller.Name, response.Code, test.want, response.Body)
		}
	}
	if records := cluster.WaitForRecords(t, "cluster="+target, 0); len(records) > 0 {
		t.Errorf("%d records were stored", len(records))
	}
}
