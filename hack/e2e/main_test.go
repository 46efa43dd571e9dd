//go:build e2e

// Package e2e tests the programs in bin/ against a real control plane and Alertmanager, with the manifests of
// config/ and the audit policy and webhook of artifacts/. "make e2e" runs it.
//
// No container runs. The harness stands in for the kubelet: it runs kube-audits as its Deployment says
// (pod_test.go), and reports the other pods as running (controllers_test.go).
package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"
)

// hostName is the default of --cluster-name.
const hostName = "global"

// cluster is shared by all tests, which keep apart by using users and namespaces of their own.
var cluster = &testCluster{home: namespace}

// root is the top of the checkout.
var root string

type testCluster struct {
	// Admin is in system:masters. Auditor is bound to kube-audits:auditor.
	Admin, Auditor *user

	home     string // The namespace of the installation.
	dir      string
	etcdURL  string
	hostCA   *authority
	host     *apiServer
	server   *process
	address  string // Where kube-audits listens.
	lastUser atomic.Int32

	alertmanager *alertmanager
	// suite is for the processes that a test starts again, and that must outlive it.
	suite testing.TB
}

func TestMain(m *testing.M) {
	os.Exit(run(m))
}

func run(m *testing.M) (code int) {
	s := &setup{}
	defer func() {
		for _, undo := range slices.Backward(s.cleanups) {
			undo()
		}
		if code == 0 && !s.failed {
			os.RemoveAll(cluster.dir)
		} else if cluster.dir != "" {
			fmt.Fprintln(os.Stderr, "The cluster's files and logs are kept in", cluster.dir)
		}
		if s.failed {
			os.Exit(1)
		}
	}()
	cluster.start(s)
	return m.Run()
}

// setup lets TestMain use the helpers that tests use. It has only the methods that those call.
type setup struct {
	testing.TB
	cleanups []func()
	failed   bool
}

func (s *setup) Helper()                           {}
func (s *setup) Cleanup(f func())                  { s.cleanups = append(s.cleanups, f) }
func (s *setup) Fatalf(format string, args ...any) { s.Fatal(fmt.Sprintf(format, args...)) }

func (s *setup) Fatal(args ...any) {
	fmt.Fprintln(os.Stderr, "Starting the cluster:", fmt.Sprint(args...))
	s.failed = true
	panic(s)
}

func (c *testCluster) start(t testing.TB) {
	tools := os.Getenv("HOST_CLUSTER_BIN")
	if tools == "" {
		t.Fatal("HOST_CLUSTER_BIN is not set; run these tests with make e2e")
	}
	var err error
	root, err = filepath.Abs(filepath.Join("..", ".."))
	must(t, err)
	must(t, os.Setenv("PATH", filepath.Join(root, "bin")+":"+tools+":"+os.Getenv("PATH")))
	c.dir, err = os.MkdirTemp("", "kube-audits-e2e-")
	must(t, err)
	// No program may fall back on the developer's own cluster or ClickHouse.
	must(t, os.Setenv("KUBECONFIG", c.path("no-kubeconfig")))
	must(t, os.Unsetenv("CLICKHOUSE_DSN"))
	must(t, os.Unsetenv("KUBERNETES_SERVICE_HOST"))

	c.suite, c.address = t, freeAddress(t)
	c.credentials(t, "server", "127.0.0.1")
	c.credentials(t, "token", hostName)
	c.writeHostCredentials(t)
	c.startEtcd(t)
	c.host = c.startAPIServer(t, hostName, "audit-webhook.kubeconfig")
	c.Admin = c.host.admin
	c.startControllers(t, c.host)
	c.alertmanager = newAlertmanager(t)
	c.install(t)
	c.Auditor = c.NewUser(t)
	c.Admin.Kubectl(t, "create", "clusterrolebinding", "auditor", "--clusterrole=kube-audits:auditor", "--user="+c.Auditor.Name)
	eventually(t, "the auditor to read records", func() error {
		_, err := c.Auditor.TryKubectl("get", "kubernetes-audits", "--field-selector=max=1")
		return err
	})
}

// path returns a path in the cluster's temporary folder.
func (c *testCluster) path(elements ...string) string {
	return filepath.Join(append([]string{c.dir}, elements...)...)
}

// eventually fails the test with the last error if check has not returned nil within a minute.
func eventually(t testing.TB, what string, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(200 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("waiting for %s: %v", what, err)
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return string(data)
}

// writeFile makes the folder too, and returns the path.
func writeFile(t testing.TB, path, content string) string {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}
