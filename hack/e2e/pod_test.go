//go:build e2e

package e2e

import (
	"context"
	"errors"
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
	paths := c.mountVolumes(t, pod)
	var args []string
	for _, arg := range container.Args {
		args = append(args, paths.Replace(arg))
	}
	token := strings.TrimSpace(c.Admin.Kubectl(t, "-n", namespace, "create", "token", pod.ServiceAccountName))
	account := newUser(t, pod.ServiceAccountName, c.hostEndpoint(c.host), &clientcmdapi.AuthInfo{Token: token})
	args = append(args, "--kubeconfig="+account.Kubeconfig, "--bind-address=127.0.0.1", "--secure-port="+portOf(c.address),
		"--alertmanager-url="+c.alertmanager.url)

	server := startProcess(t, exec.Command("kube-audits", args...))
	kubelet := c.Anonymous(t).Direct(t)
	server.WaitFor(t, "kube-audits passes its probes", func() error {
		return errors.Join(kubelet.check(container.StartupProbe.HTTPGet.Path),
			kubelet.check(container.LivenessProbe.HTTPGet.Path), kubelet.check(container.ReadinessProbe.HTTPGet.Path))
	})
	return server
}

// mountVolumes writes the pod's Secrets to files, and returns what turns the pod's paths into ours.
func (c *testCluster) mountVolumes(t testing.TB, pod corev1.PodSpec) *strings.Replacer {
	for _, volume := range pod.Volumes {
		if volume.Secret == nil {
			continue
		}
		secret, err := c.Admin.Kube.CoreV1().Secrets(namespace).Get(context.Background(), volume.Secret.SecretName, metav1.GetOptions{})
		must(t, err)
		for key, value := range secret.Data {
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
