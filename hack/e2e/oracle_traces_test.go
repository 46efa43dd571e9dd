//go:build e2e

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	auditsclient "kubeaudits.io/kube-audits/pkg/generated/clientset/versioned/typed/audits/v1"
)

func testHelmOperations(t *testing.T, s *apiServer, u *user) {
	folder := t.TempDir()
	writeFile(t, filepath.Join(folder, "Chart.yaml"), "{apiVersion: v2, name: shop, version: 1.0.0}")
	writeFile(t, filepath.Join(folder, "templates", "settings.yaml"), "apiVersion: v1\nkind: ConfigMap\nmetadata: {name: shop}\ndata: {size: {{ .Values.size }} }\n")
	const release = "started a Helm %s of release %s/shop, revision %d"
	for namespace, want := range map[string][]string{
		"full": {
			fmt.Sprintf(release, "install", "full", 1), "created configmap full/shop",
			fmt.Sprintf(release, "upgrade", "full", 2), "changed the key size of configmap full/shop from small to large",
			fmt.Sprintf(release, "upgrade", "full", 3),
			fmt.Sprintf(release, "rollback", "full", 4), "changed the key size of configmap full/shop from large to small",
			fmt.Sprintf(release, "uninstall", "full", 4), "deleted configmap full/shop",
		},
		"metadata": {
			fmt.Sprintf(release, "install", "metadata", 1), fmt.Sprintf(release, "upgrade or rollback", "metadata", 2),
			fmt.Sprintf(release, "upgrade or rollback", "metadata", 3), fmt.Sprintf(release, "upgrade or rollback", "metadata", 4),
		},
	} {
		for _, args := range []string{
			"install shop CHART --set=size=small", "upgrade shop CHART --set=size=large", "upgrade shop CHART --set=size=large", "rollback shop 1", "uninstall shop",
		} {
			_, err := helm(t, u, append(strings.Fields(strings.ReplaceAll(args, "CHART", folder)), "--namespace", namespace)...)
			must(t, err)
		}
		s.settle(t, levelsCluster)
		var got []string
		for _, c := range slices.Backward(listChanges(t, "direct=true,objectRef.namespace="+namespace)) {
			if strings.HasPrefix(c.UserAgent, "Helm/") && (namespace == "full" || c.ObjectRef.Resource == "secrets") {
				got = append(got, c.Summary)
			}
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s in %s (-want +got):\n%s", filepath.Base(os.Getenv("HELM")), namespace, diff)
		}
	}
}

// outline has the kind and the certainty of each step, and its user if that is one of the test's.
func outline(steps []auditsv1.TraceStep, kinds ...string) string {
	var words []string
	for _, step := range steps {
		if slices.Contains(kinds, step.Kind) {
			user := step.User[strings.LastIndexByte(step.User, ':')+1:]
			words = append(words, strings.TrimSuffix(step.Kind+":"+step.Certainty+":"+user, ":"))
		}
	}
	return strings.Join(words, " ")
}

// testTracesAtEachLevel has fay make a Deployment, gus delete its pod, and the token of its replacement used after fay's shell.
func testTracesAtEachLevel(t *testing.T, s *apiServer, users []*user) {
	fay, gus := users[2], users[3]
	api := auditsclient.NewForConfigOrDie(cluster.Auditor.Config).AuditTraces()
	const (
		replaced = "change:proven:replicaset-controller owner:proven change:likely:gus"
		made     = "change:proven:replicaset-controller owner:proven change:likely:deployment-controller owner:proven change:likely:fay"
		gone     = "change:proven:node-1 change:proven:gus"
	)
	for namespace, want := range map[string]struct{ made, gone, replaced, who string }{
		"full": {made, gone, replaced, "credential:proven:default issue:proven:node-1 pod:proven:default pod:proven:replicaset-controller shell:likely:fay"},
		// The name that was generated for a pod is only in the answer.
		"request":  {"", gone, "", "credential:proven:default issue:proven:node-1 pod:proven:default shell:likely:fay"},
		"metadata": {"", gone, "", "credential:proven:default issue:proven:node-1 pod:proven:default shell:likely:fay"},
	} {
		pod := func() string {
			fay.act(t, namespace, "rollout status --timeout=90s deploy/traced")
			return strings.TrimSpace(fay.Kubectl(t, "-n", namespace, "get", "pods", "-l=app=traced", "-o=jsonpath={.items[0].metadata.name}"))
		}
		fay.act(t, namespace, "create deployment traced --image=app")
		first := pod()
		fay.act(t, namespace, "label deploy/traced a=b")
		beforeDeletion := metav1.NowMicro().UTC().Format(metav1.RFC3339Micro)
		gus.act(t, namespace, "delete pod "+first)
		second := pod()
		token := strings.TrimSpace(s.kubelet.Kubectl(t, "-n", namespace, "create", "token", "default", "--bound-object-kind=Pod", "--bound-object-name="+second,
			"--bound-object-uid="+fay.Kubectl(t, "-n", namespace, "get", "pod", second, "-o=jsonpath={.metadata.uid}")))
		fay.act(t, namespace, "exec "+second+" -- cat /var/run/secrets/kubernetes.io/serviceaccount/token")
		newUser(t, "thief", cluster.hostEndpoint(s), &clientcmdapi.AuthInfo{Token: token}).Get(t, "/api/v1/namespaces/"+namespace+"/secrets")
		s.settle(t, levelsCluster)

		for selector, want := range map[string]string{first + ",until=" + beforeDeletion: want.made, first: want.gone, second: want.replaced} {
			list, err := api.List(t.Context(), metav1.ListOptions{FieldSelector: "cluster=" + levelsCluster + ",objectRef.resource=pods,objectRef.name=" + selector})
			must(t, err)
			var steps []auditsv1.TraceStep
			for _, trace := range list.Items {
				steps = append(steps, trace.Steps...)
			}
			if got := outline(steps, "change", "owner"); got != want {
				t.Errorf("why %s in %s: got %q, want %q\n%+v", selector, namespace, got, want, steps)
			}
		}
		theft := cluster.WaitForRecords(t, "cluster="+levelsCluster+",user.username=system:serviceaccount:"+namespace+":default", 1)[0]
		trace, err := api.Get(t.Context(), theft.Name, metav1.GetOptions{})
		must(t, err)
		if got := outline(trace.Steps, "credential", "issue", "pod", "shell"); got != want.who {
			t.Errorf("the trace in %s: got %q, want %q\n%+v", namespace, got, want.who, trace.Steps)
		}
	}
	// Where the log has no owners, a trace says so.
	created := cluster.WaitForRecords(t, "cluster="+levelsCluster+",verb=create,objectRef.namespace=metadata,objectRef.resource=pods,objectRef.subresource=,result=success", 1)[0]
	wantTexts(t, cluster.Auditor.Kubectl(t, "get", "audit-traces", created.Name), "gap", "No record shows who owns the new pod")
}
