//go:build e2e

package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"
)

// chartCluster names the cluster that the chart is installed in. It shares only etcd with the other tests.
const chartCluster = "fleet"

// release is a cluster of its own, with no controllers, in which Helm has installed the chart.
type release struct {
	*testCluster
	// launch starts the pod's container.
	launch func(t testing.TB, r *release, pod corev1.PodSpec) *process
}

func helm(t testing.TB, u *user, args ...string) (string, error) {
	command := u.Command(os.Getenv("HELM"), append([]string{"--namespace", namespace}, args...)...)
	for _, kind := range []string{"CACHE", "CONFIG", "DATA"} {
		command.Env = append(command.Env, "HELM_"+kind+"_HOME="+t.TempDir())
	}
	return output(command)
}

func chart() string { return filepath.Join(root, "config", "chart") }

// newRelease starts the cluster, and installs nothing yet.
func newRelease(t testing.TB, home string) *release {
	r := &release{testCluster: &testCluster{home: home, dir: t.TempDir(), etcdURL: cluster.etcdURL, hostCA: cluster.hostCA, address: freeAddress(t)}}
	r.launch = func(t testing.TB, r *release, pod corev1.PodSpec) *process { return r.launchProcess(t, pod) }
	writeFile(t, r.path("host-tokens"), readFile(t, cluster.path("host-tokens")))
	// The harness gives every kube-apiserver a webhook, which needs some credentials until the real ones exist.
	r.credentials(t, "token", chartCluster)
	r.restartHost(t)
	return r
}

// installChart installs it, and follows the steps that it prints.
func (r *release) installChart(t testing.TB, flags ...string) {
	notes := r.helm(t, append([]string{"install", "--create-namespace"}, flags...)...)
	wantTexts(t, notes, "/ingest/"+chartCluster, "tls-server-name: kube-audits.kube-audits.svc")
	for line := range strings.Lines(notes) {
		if strings.Contains(line, "get secret") {
			step := r.Admin.Command("bash", "-o", "pipefail", "-c", line)
			step.Dir = r.path("credentials", "senders", chartCluster)
			mustOutput(t, step)
		}
	}
	r.restartHost(t)
	r.runPod(t)
}

func (r *release) restartHost(t testing.TB) {
	if r.host != nil {
		r.host.Kill()
	}
	r.host = r.startAPIServer(t, chartCluster, "audit-webhook.kubeconfig", "--etcd-prefix=/"+t.Name())
	r.Admin = r.host.admin
}

// helm installs or upgrades. The conflicts are with what runPod has patched.
func (r *release) helm(t testing.TB, args ...string) string {
	t.Helper()
	notes, err := helm(t, r.Admin, append(args, "audits", chart(), "--namespace", r.home, "--set=clusterName="+chartCluster, "--force-conflicts")...)
	must(t, err)
	return notes
}

// syncPod stands in for the kubelet, which keeps the files of a pod's Secrets and ConfigMaps current, and for the
// network, which leads the Service to the pod.
func (r *release) syncPod(t testing.TB) corev1.PodSpec {
	var pod corev1.PodSpec
	must(t, json.Unmarshal([]byte(r.Admin.Kubectl(t, "-n", r.home, "get", "deployments,statefulsets", "-o=jsonpath={.items[0].spec.template.spec}")), &pod))
	r.mountVolumes(t, pod)
	for _, volume := range pod.Volumes {
		if volume.ConfigMap != nil {
			files, err := r.Admin.Kube.CoreV1().ConfigMaps(r.home).Get(t.Context(), volume.ConfigMap.Name, metav1.GetOptions{})
			must(t, err)
			for name, content := range files.Data {
				must(t, os.Rename(writeFile(t, filepath.Join(r.volume(volume.Name), "new"), content), filepath.Join(r.volume(volume.Name), name)))
			}
		}
	}
	r.routeService(t)
	return pod
}

// runPod replaces the server, and waits until it answers through kube-apiserver.
func (r *release) runPod(t testing.TB) {
	if r.server != nil {
		r.server.Kill()
	}
	r.server = r.launch(t, r, r.syncPod(t))
	r.waitForAnswers(t)
}

func (r *release) waitForAnswers(t testing.TB) {
	r.server.WaitFor(t, "kube-audits answers", func() error { return r.Admin.check(apiPath + "/kubernetes-audits?limit=1") })
}

// sender trusts the authority that the host was given at the start.
func (r *release) sender(t testing.TB, name string) *user {
	endpoint := &clientcmdapi.Cluster{Server: "https://" + r.address, TLSServerName: "kube-audits.kube-audits.svc",
		CertificateAuthority: r.path("credentials", "senders", chartCluster, "ca.crt")}
	return newUser(t, name, endpoint, &clientcmdapi.AuthInfo{Token: string(r.secret(t, "kube-audits-senders")[name+".token"])})
}

// mark makes a request about a ConfigMap, and waits until the webhook has brought its record.
func (r *release) mark(t testing.TB, namespace, name string) {
	r.Admin.Kubectl(t, "-n", namespace, "create", "configmap", name)
	r.waitForMark(t, name)
}

func (r *release) waitForMark(t testing.TB, name string) {
	t.Helper()
	eventually(t, "the record of "+name, func() error {
		list, err := r.Admin.Clientset.AuditsV1().KubernetesAudits().List(t.Context(), metav1.ListOptions{FieldSelector: "verb=create,objectRef.name=" + name})
		if err == nil && len(list.Items) != 1 {
			err = fmt.Errorf("there are %d", len(list.Items))
		}
		return err
	})
}
