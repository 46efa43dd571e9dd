//go:build e2e

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"
)

// TestOrdinaryWorkIsQuietAndAnIncidentIsNot has a cluster of its own, from its first second on.
func TestOrdinaryWorkIsQuietAndAnIncidentIsNot(t *testing.T) {
	const name = "prod"
	cluster.credentials(t, "certificate", name)
	prod := cluster.startAPIServer(t, name, "audit-webhook-certificate.kubeconfig")
	cluster.startControllers(t, prod)
	findings := func() (lines []string) {
		prod.settle(t, name)
		for _, f := range listFindings(t, "severity!=low,cluster="+name) {
			lines = append(lines, fmt.Sprint(f.Rule, " ", f.User.Username, " ", f.Outcome))
		}
		return slices.Sorted(slices.Values(lines))
	}

	pod := ordinaryWork(t, prod)
	if found := findings(); len(found) > 0 {
		t.Errorf("the cluster's start and ordinary work gave the findings %q", found)
	}
	for _, controller := range []string{"system:kube-scheduler", "system:serviceaccount:kube-system:replicaset-controller", "system:serviceaccount:kube-system:namespace-controller"} {
		cluster.WaitForRecords(t, "cluster="+name+",verb!=get,verb!=list,verb!=watch,user.username="+controller, 1)
	}

	stolenToken(t, prod, pod)
	const ci = " system:serviceaccount:store:ci "
	if diff := cmp.Diff([]string{
		"cluster-admin-granted carol@example.com succeeded", "denial-burst" + ci + "refused", "events-erased" + ci + "succeeded",
		"host-path-workload" + ci + "succeeded", "pod-exec" + ci + "succeeded", "privileged-workload" + ci + "succeeded", "secrets-dumped" + ci + "succeeded",
	}, findings()); diff != "" {
		t.Errorf("the incident (-want +got):\n%s", diff)
	}
}

// ordinaryWork is the life of an application. It returns the name of one of its pods.
func ordinaryWork(t *testing.T, s *apiServer) string {
	carol, alice, bob := s.certified(t, "carol@example.com", "system:masters"), s.certified(t, "alice@example.com", "developers"), s.certified(t, "bob@example.com", "developers")
	do := func(u *user, namespace string, acts ...string) {
		for _, act := range acts {
			u.act(t, namespace, act)
		}
	}
	const rollout = "rollout status --timeout=90s deploy/checkout"
	do(carol, "store", "create namespace store", "create namespace trial", "create serviceaccount ci",
		"create rolebinding developers --clusterrole=edit --group=developers", "create rolebinding ci --clusterrole=admin --serviceaccount=store:ci")
	carol.awaitDefaultAccount(t, "trial")
	eventually(t, "the controller-manager to fill in the role edit", func() error { return alice.check("/api/v1/namespaces/store/pods") })
	do(carol, "trial", workload("DaemonSet", "agent", ""), workload("StatefulSet", "db", ""), workload("CronJob", "report", ""),
		"rollout status --timeout=90s ds/agent sts/db", "delete namespace trial --wait=false")
	do(alice, "store", "create secret generic database --from-literal=username=store --from-literal=password=made-up",
		"create configmap settings --from-literal=currency=EUR", "create deployment checkout --image=checkout:2.3 --replicas=2",
		"expose deploy/checkout --port=80", workload("Pod", "runner", "serviceAccountName: ci"), rollout, "get pods", "get secrets", "describe deploy/checkout")
	do(bob, "store", "create job migrate --image=checkout:2.4", "wait --for=jsonpath={.status.succeeded}=1 --timeout=90s job/migrate",
		"set image deploy/checkout checkout=checkout:2.4 --dry-run=server", "set image deploy/checkout checkout=checkout:2.4", rollout, "delete job/migrate")
	do(carol, "store", "cordon "+nodeName, "label node/"+nodeName+" kernel=patched", "uncordon "+nodeName, "wait --for=delete --timeout=90s namespace/trial")
	do(alice, "store", "set env deploy/checkout CACHE_SECONDS=30", rollout, `patch secret/database -p {"stringData":{"password":"made-up-too"}}`, "scale deploy/checkout --replicas=5", rollout)
	return strings.Fields(alice.Kubectl(t, "-n", "store", "get", "pods", "-l=app=checkout", "-o=name"))[0]
}

// stolenToken has someone with a pod's token look around, break out to the node, and come back with an admin's certificate.
func stolenToken(t *testing.T, s *apiServer, pod string) {
	token := strings.TrimSpace(s.kubelet.Kubectl(t, "-n", "store", "create", "token", "ci"))
	thief := newUser(t, "thief", cluster.hostEndpoint(s), &clientcmdapi.AuthInfo{Token: token})
	for _, resource := range []string{"secrets", "configmaps", "pods", "serviceaccounts", "services", "events", "persistentvolumeclaims"} {
		for _, place := range []string{"", "namespaces/default/", "namespaces/kube-system/"} {
			thief.Get(t, "/api/v1/"+place+resource)
		}
	}
	thief.act(t, "store", "exec "+pod+" -- cat /proc/1/environ")
	thief.act(t, "store", workload("DaemonSet", "node-tuner", "containers: [{name: app, image: busybox, securityContext: {privileged: true}}], volumes: [{name: root, hostPath: {path: /}}]"))
	s.certified(t, "carol@example.com", "system:masters").act(t, "store", "create clusterrolebinding metrics-sync --clusterrole=cluster-admin --serviceaccount=store:ci")
	eventually(t, "the binding", func() error { return thief.check("/api/v1/nodes") })
	thief.act(t, "store", "get secrets -A")
	thief.act(t, "store", "delete --raw /api/v1/namespaces/store/events")
}
