//go:build e2e

package e2e

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"
)

// runPod stands in for the kubelet: it runs bin/kube-audits as the Deployment in the cluster says, with
// its arguments, its Secrets and its ServiceAccount's token, and waits for its probes.
func (c *testCluster) runPod(t testing.TB) *process {
	deployment, err := c.Admin.Kube.AppsV1().Deployments(namespace).Get(context.Background(), "kube-audits", metav1.GetOptions{})
	must(t, err)
	pod := deployment.Spec.Template.Spec
	container := pod.Containers[0]
	server := c.launchProcess(t, pod, "--alertmanager-url="+c.alertmanager.url)
	kubelet := c.Anonymous(t).Direct(t)
	server.WaitFor(t, "kube-audits passes its probes", func() error {
		return errors.Join(kubelet.check(container.StartupProbe.HTTPGet.Path),
			kubelet.check(container.LivenessProbe.HTTPGet.Path), kubelet.check(container.ReadinessProbe.HTTPGet.Path))
	})
	return server
}

// launchProcess runs bin/kube-audits in place of the pod's container.
func (c *testCluster) launchProcess(t testing.TB, pod corev1.PodSpec, flags ...string) *process {
	account := newUser(t, pod.ServiceAccountName, c.hostEndpoint(c.host), &clientcmdapi.AuthInfo{Token: c.accountToken(t, pod)})
	paths, command := c.mountVolumes(t, pod), exec.Command("kube-audits")
	for _, arg := range pod.Containers[0].Args {
		command.Args = append(command.Args, paths.Replace(arg))
	}
	command.Args = append(append(command.Args, "--kubeconfig="+account.Kubeconfig, "--bind-address=127.0.0.1", "--secure-port="+portOf(c.address)), flags...)
	command.Env = os.Environ()
	for _, variable := range pod.Containers[0].Env {
		from := variable.ValueFrom.SecretKeyRef
		command.Env = append(command.Env, variable.Name+"="+string(c.secret(t, from.Name)[from.Key]))
	}
	return startProcess(t, command)
}

func (c *testCluster) accountToken(t testing.TB, pod corev1.PodSpec) string {
	return strings.TrimSpace(c.Admin.Kubectl(t, "-n", c.home, "create", "token", pod.ServiceAccountName))
}

// secret returns the data of one of the installation's Secrets.
func (c *testCluster) secret(t testing.TB, name string) map[string][]byte {
	secret, err := c.Admin.Kube.CoreV1().Secrets(c.home).Get(context.Background(), name, metav1.GetOptions{})
	must(t, err)
	return secret.Data
}

// routeService stands in for the network. The certificate is still verified, for the Service's name.
func (c *testCluster) routeService(t testing.TB) {
	c.Admin.Kubectl(t, "-n", c.home, "patch", "service/kube-audits", "--type=merge", "-p", `{"spec":{"type":"ExternalName","externalName":"localhost"}}`)
	c.Admin.Kubectl(t, "patch", apiService, "--type=merge", "-p", fmt.Sprintf(`{"spec":{"service":{"port":%s}}}`, portOf(c.address)))
}

// mountVolumes writes the pod's Secrets to files, and returns what turns the pod's paths into ours.
func (c *testCluster) mountVolumes(t testing.TB, pod corev1.PodSpec) *strings.Replacer {
	for _, volume := range pod.Volumes {
		if volume.Secret == nil {
			continue
		}
		for key, value := range c.secret(t, volume.Secret.SecretName) {
			writeFile(t, filepath.Join(c.volume(volume.Name), key), string(value))
		}
	}
	var pairs []string
	for _, mount := range pod.Containers[0].VolumeMounts {
		pairs = append(pairs, mount.MountPath, c.volume(mount.Name))
	}
	return strings.NewReplacer(pairs...)
}

// volume returns the folder of one of the pod's volumes.
func (c *testCluster) volume(name string) string {
	return c.path("volumes", name)
}
