//go:build e2e

package e2e

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

const (
	namespace  = "kube-audits"
	apiService = "apiservice/v1.kubeaudits.io"
	// testSenderToken may write to every cluster.
	testSenderToken = "sender"
)

// install follows docs/installing.md, and then makes up for the lack of a kubelet and a network.
func (c *testCluster) install(t testing.TB) {
	tokens := c.path("credentials", "tokens")
	writeFile(t, tokens, readFile(t, tokens)+tokenOf(testSenderToken)+",tests,*\n")
	c.Admin.Kubectl(t, "apply", "-k", filepath.Join(root, "config", "base"))
	c.Admin.Kubectl(t, "apply", "-f", filepath.Join(root, "config", "components", "unused-rights", "lister.yaml"))
	c.credentials(t, "apply")

	c.server = c.runPod(t)
	c.routeService(t)
	c.Admin.Kubectl(t, "wait", "--for=condition=Available", "--timeout=60s", apiService)
	eventually(t, "the controller-manager to fill in the role admin", func() error {
		if rules := c.Admin.Kubectl(t, "get", "clusterrole/admin", "-o=jsonpath={.rules}"); !strings.Contains(rules, "namespace-audits") || !strings.Contains(rules, "pods/log") {
			return fmt.Errorf("it has %s", rules)
		}
		return nil
	})
}

// credentials runs config/credentials.sh.
func (c *testCluster) credentials(t testing.TB, args ...string) {
	t.Helper()
	command := exec.Command(filepath.Join(root, "config", "credentials.sh"), append([]string{c.path("credentials")}, args...)...)
	if c.Admin != nil {
		command.Env = c.Admin.environment()
	}
	mustOutput(t, command)
}
