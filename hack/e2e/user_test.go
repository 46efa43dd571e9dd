//go:build e2e

package e2e

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/kubernetes"
	"k8s.io/client-go/tools/clientcmd"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

// user is one identity at one endpoint. The Client has its Kubeconfig, its rest.Config (Config), our
// Clientset, and Get, Post and Ingest for plain requests.
type user struct {
	*servertest.Client
	Name string
	Kube kubernetes.Interface
	// Namespace is set for a tenant.
	Namespace string

	credentials *clientcmdapi.AuthInfo
}

func newUser(t testing.TB, name string, endpoint *clientcmdapi.Cluster, credentials *clientcmdapi.AuthInfo) *user {
	t.Helper()
	path := cluster.path("kubeconfigs", rand.Text())
	must(t, clientcmd.WriteToFile(clientcmdapi.Config{
		Clusters:       map[string]*clientcmdapi.Cluster{"e2e": endpoint},
		AuthInfos:      map[string]*clientcmdapi.AuthInfo{"e2e": credentials},
		Contexts:       map[string]*clientcmdapi.Context{"e2e": {Cluster: "e2e", AuthInfo: "e2e"}},
		CurrentContext: "e2e",
	}, path))
	u := &user{Client: servertest.Connect(t, path), Name: name, credentials: credentials}
	var err error
	u.Kube, err = kubernetes.NewForConfigAndClient(u.Config, u.HTTP)
	must(t, err)
	return u
}

// NewUser returns a new user of the host cluster, who has a token and no role.
func (c *testCluster) NewUser(t testing.TB) *user {
	t.Helper()
	n := int(c.lastUser.Add(1))
	if n > maxUsers {
		t.Fatal("the users of the token file are used up")
	}
	return newUser(t, userName(n), c.hostEndpoint(c.host), &clientcmdapi.AuthInfo{Token: tokenOf(userName(n))})
}

// NewTenant returns a new user who is bound to a ClusterRole, such as admin or
// kube-audits:namespace-reader, in a new namespace.
func (c *testCluster) NewTenant(t testing.TB, clusterRole string) *user {
	t.Helper()
	u := c.NewUser(t)
	u.Namespace = "team-" + strings.ToLower(rand.Text()[:8])
	c.Admin.Kubectl(t, "create", "namespace", u.Namespace)
	c.Admin.Kubectl(t, "-n", u.Namespace, "create", "rolebinding", "tenant", "--clusterrole="+clusterRole, "--user="+u.Name)
	c.Admin.awaitDefaultAccount(t, u.Namespace)
	return u
}

// awaitDefaultAccount waits for the service account without which no pod is admitted to a new namespace.
func (u *user) awaitDefaultAccount(t testing.TB, namespace string) {
	t.Helper()
	eventually(t, "the default service account", func() error { return u.check("/api/v1/namespaces/" + namespace + "/serviceaccounts/default") })
}

// Anonymous returns a caller of the host cluster who has no credentials.
func (c *testCluster) Anonymous(t testing.TB) *user {
	t.Helper()
	return newUser(t, "system:anonymous", c.hostEndpoint(c.host), &clientcmdapi.AuthInfo{})
}

// Sender returns a sender, at the server's own port, who may write to every cluster.
func (c *testCluster) Sender(t testing.TB) *user {
	t.Helper()
	return newUser(t, "tests", c.directEndpoint(), &clientcmdapi.AuthInfo{Token: tokenOf(testSenderToken)})
}

// Direct returns the same identity at the server's own port, past kube-apiserver.
func (u *user) Direct(t testing.TB) *user {
	t.Helper()
	direct := newUser(t, u.Name, cluster.directEndpoint(), u.credentials)
	direct.Namespace = u.Namespace
	return direct
}

// Command returns a command with the user's KUBECONFIG. bin/ and kubectl are on the PATH.
// startProcess runs it in the background.
func (u *user) Command(name string, args ...string) *exec.Cmd {
	command := exec.Command(name, args...)
	command.Env = u.environment()
	return command
}

func (u *user) environment() []string {
	return append(os.Environ(), "KUBECONFIG="+u.Kubeconfig, "KUBECACHEDIR="+cluster.path("kubectl-cache"), "KUBERC=off")
}

// TryKubectl returns kubectl's standard output. The error includes its standard error.
func (u *user) TryKubectl(args ...string) (string, error) {
	return output(u.Command("kubectl", args...))
}

// Kubectl returns kubectl's standard output, and fails the test if kubectl fails.
func (u *user) Kubectl(t testing.TB, args ...string) string {
	t.Helper()
	return mustOutput(t, u.Command("kubectl", args...))
}

// check returns an error unless the path answers 200.
func (u *user) check(path string) error {
	response, err := u.Try(context.Background(), http.MethodGet, path, nil)
	if err == nil && response.Code != http.StatusOK {
		return fmt.Errorf("%s answered %d: %.500s", path, response.Code, response.Body)
	}
	return err
}

// WaitForRecords returns the records that match a field selector, once there are at least so many.
// The webhook sends a request's event about a second after it.
func (c *testCluster) WaitForRecords(t testing.TB, fieldSelector string, count int) (records []auditsv1.KubernetesAudit) {
	t.Helper()
	eventually(t, "records with "+fieldSelector, func() error {
		list, err := c.Auditor.Clientset.AuditsV1().KubernetesAudits().List(t.Context(), metav1.ListOptions{FieldSelector: fieldSelector})
		if err != nil {
			return err
		}
		if records = list.Items; len(records) < count {
			return fmt.Errorf("there are %d, not %d", len(records), count)
		}
		return nil
	})
	return records
}
