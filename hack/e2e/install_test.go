//go:build e2e

package e2e

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

const (
	namespace  = "kube-audits"
	apiService = "apiservice/v1.kubeaudits.io"
	// testSenderToken may write to every cluster.
	testSenderToken = "sender"
)

// install follows docs/installing.md, and then makes up for the lack of nodes and controllers.
func (c *testCluster) install(t testing.TB) {
	tokens := c.path("credentials", "tokens")
	writeFile(t, tokens, readFile(t, tokens)+tokenOf(testSenderToken)+",tests,*\n")
	c.Admin.Kubectl(t, "apply", "-k", filepath.Join(root, "config", "base"))
	c.credentials(t, "apply")

	c.aggregateRoles(t)
	c.server = c.runPod(t)
	// The certificate is still verified, for the Service's name.
	c.Admin.Kubectl(t, "-n", namespace, "patch", "service/kube-audits", "--type=merge",
		"-p", `{"spec":{"type":"ExternalName","externalName":"localhost"}}`)
	c.Admin.Kubectl(t, "patch", apiService, "--type=merge", "-p", fmt.Sprintf(`{"spec":{"service":{"port":%s}}}`, portOf(c.address)))
	c.Admin.Kubectl(t, "wait", "--for=condition=Available", "--timeout=60s", apiService)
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

// aggregateRoles does once what the controller-manager would: it copies into the built-in roles the
// rules of the ClusterRoles that their own selectors match. Each of the three includes the one before.
func (c *testCluster) aggregateRoles(t testing.TB) {
	ctx, roles := context.Background(), c.Admin.Kube.RbacV1().ClusterRoles()
	for _, name := range []string{"view", "edit", "admin"} {
		role, err := roles.Get(ctx, name, metav1.GetOptions{})
		must(t, err)
		for _, selector := range role.AggregationRule.ClusterRoleSelectors {
			parts, err := roles.List(ctx, metav1.ListOptions{LabelSelector: metav1.FormatLabelSelector(&selector)})
			must(t, err)
			for _, part := range parts.Items {
				role.Rules = append(role.Rules, part.Rules...)
			}
		}
		_, err = roles.Update(ctx, role, metav1.UpdateOptions{})
		must(t, err)
	}
}
