//go:build e2e

package e2e

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"testing"
	"time"

	authenticationv1 "k8s.io/api/authentication/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/client-go/tools/cache"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"
)

const nodeName = "node-1"

// startControllers gives a kube-apiserver the real controller-manager and scheduler, each with the
// identity that kubeadm gives it, and one node.
func (c *testCluster) startControllers(t testing.TB, s *apiServer) {
	flags := func(name string) []string {
		return []string{"--kubeconfig=" + s.certified(t, "system:"+name).Kubeconfig, "--secure-port=0", "--leader-elect=false", "--kube-api-qps=200", "--kube-api-burst=200"}
	}
	startProcess(t, exec.Command("kube-scheduler", flags("kube-scheduler")...))
	startProcess(t, exec.Command("kube-controller-manager", append(flags("kube-controller-manager"),
		"--use-service-account-credentials", "--service-account-private-key-file="+s.signingKey, "--root-ca-file="+c.hostCA.certFile,
		"--cluster-signing-cert-file="+c.hostCA.certFile, "--cluster-signing-key-file="+c.hostCA.keyFile,
		"--flex-volume-plugin-dir="+c.path("volume-plugins"), "--node-monitor-period=1s", "--node-monitor-grace-period=1h")...))
	s.kubelet = s.certified(t, "system:node:"+nodeName, "system:nodes")
	runNode(t, s.kubelet)
}

// certified returns a caller who has a client certificate with a name and groups.
func (s *apiServer) certified(t testing.TB, name string, groups ...string) *user {
	pair := cluster.hostCA.issue(t, name, groups...)
	return newUser(t, name, cluster.hostEndpoint(s), &clientcmdapi.AuthInfo{ClientCertificate: pair.certFile, ClientKey: pair.keyFile})
}

// runNode stands in for a kubelet, as far as the API server can tell: it registers, fetches its pods'
// tokens, reports them as running, and removes those that are deleted. Its own port answers 404.
func runNode(t testing.TB, kubelet *user) {
	ctx, stop := context.WithCancel(context.Background())
	t.Cleanup(stop)
	endpoint := httptest.NewTLSServer(http.NotFoundHandler())
	t.Cleanup(endpoint.Close)
	core, room := kubelet.Kube.CoreV1(), resource.MustParse("1000")
	_, err := core.Nodes().Create(ctx, &corev1.Node{ObjectMeta: metav1.ObjectMeta{Name: nodeName}, Status: corev1.NodeStatus{
		Capacity:        corev1.ResourceList{corev1.ResourcePods: room, corev1.ResourceCPU: room},
		Conditions:      []corev1.NodeCondition{{Type: corev1.NodeReady, Status: corev1.ConditionTrue, LastHeartbeatTime: metav1.Now()}},
		Addresses:       []corev1.NodeAddress{{Type: corev1.NodeInternalIP, Address: "127.0.0.1"}},
		DaemonEndpoints: corev1.NodeDaemonEndpoints{KubeletEndpoint: corev1.DaemonEndpoint{Port: int32(endpoint.Listener.Addr().(*net.TCPAddr).Port)}},
	}}, metav1.CreateOptions{})
	must(t, err)

	// What fails is tried again at the next resync.
	run := func(object any) {
		pod := object.(*corev1.Pod).DeepCopy()
		if pod.DeletionTimestamp != nil {
			_ = core.Pods(pod.Namespace).Delete(ctx, pod.Name, *metav1.NewDeleteOptions(0))
		} else if pod.Status.Phase == corev1.PodPending {
			_, _ = tokenFor(ctx, kubelet, pod)
			pod.Status.Phase, pod.Status.Conditions = corev1.PodRunning, []corev1.PodCondition{{Type: corev1.PodReady, Status: corev1.ConditionTrue}}
			if pod.Spec.RestartPolicy != corev1.RestartPolicyAlways {
				pod.Status.Phase, pod.Status.Conditions = corev1.PodSucceeded, nil
			}
			_, _ = core.Pods(pod.Namespace).UpdateStatus(ctx, pod, metav1.UpdateOptions{})
		}
	}
	_, informer := cache.NewInformerWithOptions(cache.InformerOptions{
		ListerWatcher: cache.NewListWatchFromClient(core.RESTClient(), "pods", "", fields.OneTermEqualSelector("spec.nodeName", nodeName)),
		ObjectType:    &corev1.Pod{}, ResyncPeriod: 2 * time.Second,
		Handler: cache.ResourceEventHandlerFuncs{AddFunc: run, UpdateFunc: func(_, pod any) { run(pod) }},
	})
	go informer.RunWithContext(ctx)
}

// tokenFor asks for a pod's token as a kubelet does.
func tokenFor(ctx context.Context, kubelet *user, pod *corev1.Pod) (*authenticationv1.TokenRequest, error) {
	bound := &authenticationv1.BoundObjectReference{Kind: "Pod", APIVersion: "v1", Name: pod.Name, UID: pod.UID}
	request := &authenticationv1.TokenRequest{Spec: authenticationv1.TokenRequestSpec{BoundObjectRef: bound}}
	return kubelet.Kube.CoreV1().ServiceAccounts(pod.Namespace).CreateToken(ctx, pod.Spec.ServiceAccountName, request, metav1.CreateOptions{})
}
