//go:build e2e

package e2e

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	auditsclient "kubeaudits.io/kube-audits/pkg/generated/clientset/versioned/typed/audits/v1"
)

// act does one act of acts_test.go. Whether it worked is read from the trail.
func (u *user) act(t *testing.T, namespace, act string) {
	t.Helper()
	act = strings.ReplaceAll(act, "NAMESPACE", namespace)
	args := strings.Fields(act)
	if times, err := strconv.Atoi(args[0]); err == nil {
		for range times {
			u.Get(t, args[1])
		}
		return
	}
	manifest, applies := strings.CutPrefix(act, "apply ")
	if applies {
		args = []string{"apply", "--server-side", "-f", "-"}
	} else if strings.HasPrefix(act, "{") {
		args = []string{"create", "--validate=false", "-f", "-"}
	}
	command := u.Command("kubectl", append([]string{"-n", namespace}, args...)...)
	command.Stdin = strings.NewReader(manifest)
	// The node has no container to connect to.
	if _, err := output(command); err != nil && !slices.Contains([]string{"exec", "attach", "logs"}, args[0]) {
		t.Error(err)
	}
}

// settle waits until all that a kube-apiserver has logged so far can be queried. Its webhook's batches can overtake each other.
func (s *apiServer) settle(t *testing.T, clusterName string) {
	t.Helper()
	events := s.loggedEvents(t)
	eventually(t, "the webhook", func() error { return storedOnce(t, clusterName, events) })
}

func listFindings(t *testing.T, selector string) []auditsv1.AuditFinding {
	t.Helper()
	list, err := auditsclient.NewForConfigOrDie(cluster.Auditor.Config).AuditFindings().List(t.Context(), metav1.ListOptions{FieldSelector: selector})
	must(t, err)
	return list.Items
}

func TestEachRuleHasAnActAndANearMiss(t *testing.T) {
	namespace := cluster.NewTenant(t, "view").Namespace
	for _, act := range []string{
		"create namespace NAMESPACE-guarded", workload("Deployment", "plain", ""), workload("Pod", "target", ""), workload("Pod", "second", ""), "wait --for=condition=Ready --timeout=60s pod/target pod/second",
	} {
		cluster.Admin.act(t, namespace, act)
	}
	// Each act has a user of its own, so a finding tells which act raised it.
	want, tried := map[string]string{}, map[string]bool{"anonymous-access": true}
	acts := map[string]string{}
	for _, test := range slices.Concat(workloadActs(), otherActs(t)) {
		for i, act := range slices.Concat(test.hits, test.misses) {
			group := "system:masters"
			if test.rule == "denial-burst" {
				group = "strangers"
			}
			u := cluster.host.certified(t, fmt.Sprint("actor-", len(acts)), group)
			acts[u.Name] = act
			u.act(t, namespace, act)
			if i < len(test.hits) {
				want[act] = test.rule
			}
		}
		tried[test.rule] = len(test.misses) > 0
	}
	cluster.Anonymous(t).act(t, namespace, "1 /api/v1/namespaces/NAMESPACE/pods")
	cluster.Anonymous(t).act(t, namespace, "1 /api/v1/namespaces/kube-public/configmaps/cluster-info")
	// The controllers' part is done when the dangerous workloads have their pods.
	cluster.Admin.act(t, namespace, "rollout status --timeout=60s deploy/deployment-0 ds/mounting sts/capable")
	cluster.host.settle(t, hostName)

	got := map[string]string{}
	for _, f := range listFindings(t, "since=1h,max=10000,cluster="+hostName) {
		if act, ok := acts[f.User.Username]; ok {
			got[act] = strings.Join(slices.Sorted(slices.Values(append(strings.Fields(got[act]), f.Rule))), " ")
		} else if strings.HasPrefix(f.User.Username, "system:") && !strings.Contains(f.User.Username, ":team-") && f.Rule != "anonymous-access" && f.Rule != "denial-burst" {
			t.Errorf("the control plane is blamed: %s", toJSON(t, f))
		}
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("the rules that each act raised (-want +got):\n%s", diff)
	}
	for place, want := range map[string]int{namespace: 1, "kube-public": 0} {
		found := listFindings(t, "rule=anonymous-access,objectRef.namespace="+place)
		if len(found) != want || want > 0 && found[0].Outcome != auditsv1.OutcomeRefused {
			t.Errorf("anonymous access to %s gave %s", place, toJSON(t, found))
		}
	}
	for line := range strings.Lines(cluster.Auditor.Kubectl(t, "audits", "findings", "--list-rules", "--no-headers")) {
		if rule := strings.Fields(line)[0]; !tried[rule] {
			t.Errorf("%s has no act, or no near miss", rule)
		}
	}

	// This namespace now enforces the baseline. Admission logs the body of what it refuses.
	refused := cluster.host.certified(t, "refused", "system:masters")
	_, err := refused.TryKubectl("-n", namespace+"-guarded", "run", "refused", "--image=app", "--privileged")
	wantTexts(t, fmt.Sprint(err), "violates PodSecurity")
	cluster.WaitForRecords(t, "verb=create,user.username=refused", 1)
	wantTexts(t, cluster.Auditor.Kubectl(t, "audits", "findings", "--user=refused"), "privileged-workload", "/refused (refused)")
	cluster.Admin.Kubectl(t, "delete", "namespace", namespace, "--wait=false")
}
