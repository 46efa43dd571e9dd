//go:build e2e

package e2e

import (
	"crypto/rand"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"
)

// maxUsers is how many users are in kube-apiserver's token file, which it reads only at its start.
const maxUsers = 1000

// tokenSecret makes this run's tokens unguessable.
var tokenSecret = rand.Text()

func userName(n int) string      { return fmt.Sprintf("user-%d@example.com", n) }
func tokenOf(name string) string { return tokenSecret + "-" + name }

// apiServer is a running kube-apiserver.
type apiServer struct {
	*process
	url      string
	auditLog string
	admin    *user
	// kubelet is set once it has controllers, and signingKey is that of its service accounts' tokens.
	kubelet    *user
	signingKey string
}

func (c *testCluster) writeHostCredentials(t testing.TB) {
	c.hostCA = newAuthority(t, "host-ca")
	var tokens strings.Builder
	fmt.Fprintf(&tokens, "%s,admin,admin,system:masters\n", tokenOf("admin"))
	for n := 1; n <= maxUsers; n++ {
		fmt.Fprintf(&tokens, "%s,%s,%d\n", tokenOf(userName(n)), userName(n), n)
	}
	writeFile(t, c.path("host-tokens"), tokens.String())
}

func (c *testCluster) startEtcd(t testing.TB) {
	c.etcdURL = "http://" + freeAddress(t)
	peer := "http://" + freeAddress(t)
	startProcess(t, exec.Command("etcd", "--data-dir="+c.path("etcd"), "--unsafe-no-fsync", "--log-level=warn",
		"--listen-client-urls="+c.etcdURL, "--advertise-client-urls="+c.etcdURL,
		"--listen-peer-urls="+peer, "--initial-advertise-peer-urls="+peer, "--initial-cluster=default="+peer))
}

// startAPIServer starts the kube-apiserver of the cluster of that name. It writes an audit log, and
// sends the same events with a webhook kubeconfig of artifacts/.
func (c *testCluster) startAPIServer(t testing.TB, name, webhook string, flags ...string) *apiServer {
	address := freeAddress(t)
	s := &apiServer{url: "https://" + address, auditLog: c.path(name + "-audit.log")}
	serving, proxyCA := c.hostCA.issue(t, "kube-apiserver"), newAuthority(t, "front-proxy-ca")
	proxy := proxyCA.issue(t, "front-proxy-client")
	s.signingKey = serving.keyFile
	s.process = startProcess(t, exec.Command("kube-apiserver", append([]string{
		"--etcd-servers=" + c.etcdURL, "--etcd-prefix=/" + name,
		"--bind-address=127.0.0.1", "--advertise-address=127.0.0.1", "--secure-port=" + portOf(address),
		"--endpoint-reconciler-type=none", "--service-cluster-ip-range=10.96.0.0/16",
		"--tls-cert-file=" + serving.certFile, "--tls-private-key-file=" + serving.keyFile,
		"--allow-privileged", "--kubelet-preferred-address-types=InternalIP",
		"--authorization-mode=Node,RBAC", "--token-auth-file=" + c.path("host-tokens"), "--client-ca-file=" + c.hostCA.certFile,
		"--service-account-issuer=" + s.url, "--service-account-key-file=" + serving.certFile, "--service-account-signing-key-file=" + serving.keyFile,
		"--requestheader-client-ca-file=" + proxyCA.certFile, "--requestheader-allowed-names=front-proxy-client",
		"--requestheader-username-headers=X-Remote-User", "--requestheader-group-headers=X-Remote-Group",
		"--requestheader-extra-headers-prefix=X-Remote-Extra-",
		"--proxy-client-cert-file=" + proxy.certFile, "--proxy-client-key-file=" + proxy.keyFile,
		"--audit-policy-file=" + filepath.Join(root, "artifacts", "audit-policy.yaml"), "--audit-log-path=" + s.auditLog,
		"--audit-webhook-config-file=" + c.webhookKubeconfig(t, name, webhook), "--audit-webhook-batch-max-wait=1s",
		"--audit-webhook-truncate-enabled=true", "--audit-webhook-truncate-max-event-size=8388608",
	}, flags...)...))
	s.admin = newUser(t, "admin", c.hostEndpoint(s), &clientcmdapi.AuthInfo{Token: tokenOf("admin")})
	s.WaitFor(t, "kube-apiserver is ready", func() error { return s.admin.check("/readyz") })
	return s
}

// webhookKubeconfig copies a file of artifacts/, with this run's address and paths.
func (c *testCluster) webhookKubeconfig(t testing.TB, name, artifact string) string {
	dir := c.path("credentials", "senders", name)
	return writeFile(t, filepath.Join(dir, artifact), strings.NewReplacer(
		"kube-audits.invalid/ingest/global", c.address+"/ingest/"+name,
		"/etc/kubernetes/kube-audits", dir,
	).Replace(readFile(t, filepath.Join(root, "artifacts", artifact))))
}

func (c *testCluster) hostEndpoint(s *apiServer) *clientcmdapi.Cluster {
	return &clientcmdapi.Cluster{Server: s.url, CertificateAuthority: c.hostCA.certFile}
}

// directEndpoint is the port of kube-audits itself.
func (c *testCluster) directEndpoint() *clientcmdapi.Cluster {
	return &clientcmdapi.Cluster{Server: "https://" + c.address, CertificateAuthority: c.path("credentials", "ca.crt")}
}
