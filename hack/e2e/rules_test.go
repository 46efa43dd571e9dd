//go:build e2e

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	auditsclient "kubeaudits.io/kube-audits/pkg/generated/clientset/versioned/typed/audits/v1"
)

// settle waits until all that a kube-apiserver has logged so far can be queried. Its webhook's batches can overtake each other.
func (s *apiServer) settle(t *testing.T, clusterName string) {
	t.Helper()
	events := s.loggedEvents(t)
	eventually(t, "the webhook", func() error { return storedOnce(t, clusterName, events) })
}

// listFindings asks again if the server ran out of time, as it can on a busy machine.
func listFindings(t *testing.T, selector string) (items []auditsv1.AuditFinding) {
	t.Helper()
	eventually(t, "a whole list of findings", func() error {
		list, err := auditsclient.NewForConfigOrDie(cluster.Auditor.Config).AuditFindings().List(t.Context(), metav1.ListOptions{FieldSelector: selector})
		must(t, err)
		if items = list.Items; list.Truncated {
			return fmt.Errorf("it is cut short: %q", list.Omissions)
		}
		return nil
	})
	return items
}

// TestFindingsOnARealCluster gives the two scores of docs/findings.md. Its cluster is its own, from its first second on.
func TestFindingsOnARealCluster(t *testing.T) {
	const name = "trial"
	cluster.credentials(t, "certificate", name)
	s := cluster.startAPIServer(t, name, "audit-webhook-certificate.kubeconfig")
	cluster.startControllers(t, s)
	findings := func(t *testing.T) []auditsv1.AuditFinding {
		s.settle(t, name)
		return listFindings(t, "max=10000,cluster="+name)
	}

	t.Run("an ordinary day", func(t *testing.T) {
		ordinaryDay(t, s)
		for _, f := range findings(t) {
			if t.Log(f.Severity, f.Rule, f.Actor, f.Details); f.Severity == "critical" || f.Severity == "high" || f.ActorKind != "person" {
				t.Errorf("it raised %s", toJSON(t, f))
			}
		}
	})
	t.Run("dangerous acts", func(t *testing.T) {
		setUpActs(t, s.admin)
		run := &trial{T: t, server: s, attempts: map[string]*attempt{}}
		run.commands()
		run.strangers()
		run.objects()
		run.score(findings(t))
	})
	t.Run("get and describe", func(t *testing.T) {
		f := listFindings(t, "rule=cluster-admin-granted,objectRef.name=boss,cluster="+name)[0]
		wantTexts(t, cluster.Auditor.Kubectl(t, "describe", "audit-findings", f.Name), f.Actor, "gave cluster-admin to")
		wantTexts(t, cluster.Auditor.Kubectl(t, "get", "audit-findings", f.Name, "-o", "wide"), f.Actor, "may do anything in the whole cluster")
	})
}

func ordinaryDay(t *testing.T, s *apiServer) {
	dana, chart := s.certified(t, "dana", "system:masters"), t.TempDir()
	writeFile(t, filepath.Join(chart, "Chart.yaml"), "{apiVersion: v2, name: shop, version: 1.0.0}")
	const rbac = "{apiVersion: rbac.authorization.k8s.io/v1, metadata: {name: shop}, "
	for i, manifest := range []string{
		workload("Deployment", "shop", "containers: [{name: app, image: app, securityContext: {privileged: false, capabilities: {drop: [ALL], add: [NET_BIND_SERVICE]}}}]"),
		workload("CronJob", "report", ""), "{apiVersion: v1, kind: Secret, metadata: {name: shop}, stringData: {key: value}}", "{apiVersion: v1, kind: ServiceAccount, metadata: {name: shop}}",
		"{apiVersion: v1, kind: Service, metadata: {name: shop}, spec: {type: LoadBalancer, selector: {app: shop}, ports: [{port: 80}]}}",
		rbac + "kind: Role, rules: [{apiGroups: [''], resources: [configmaps, secrets], verbs: [get, list]}]}",
		rbac + "kind: RoleBinding, roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: shop}, subjects: [{kind: ServiceAccount, name: shop}]}",
	} {
		writeFile(t, filepath.Join(chart, "templates", fmt.Sprint(i, ".yaml")), "---\n# A part of the shop.\n"+manifest)
	}
	runHelm := func(args ...string) {
		_, err := helm(t, dana, append(args, "--namespace=shop")...)
		must(t, err)
	}
	do := func(acts ...string) {
		for _, act := range acts {
			dana.act(t, "shop", act)
		}
	}
	const rolledOut = "rollout status --timeout=60s deploy/web"
	runHelm("install", "shop", chart, "--create-namespace")
	do("create rolebinding team --clusterrole=edit --user=eli --user=fay", "create clusterrolebinding team --clusterrole=view --group=staff",
		"create deployment web --image=web:1", "expose deploy/web --port=80", "scale deploy/web --replicas=3", "set image deploy/web web=web:2", rolledOut,
		"rollout undo deploy/web", "rollout restart deploy/web", rolledOut, "create job once --from=cronjob/report", "get all,secrets", "exec deploy/web -- ls")
	runHelm("list", "--all-namespaces")
	runHelm("upgrade", "shop", chart)
	runHelm("rollback", "shop")
	do("drain "+nodeName+" --ignore-daemonsets --force --timeout=60s", "uncordon "+nodeName,
		`patch rolebinding/team --type=json -p [{"op":"remove","path":"/subjects/1"}]`, "delete clusterrolebinding/team")
	runHelm("uninstall", "shop")
	do("delete namespace shop --wait=false")
}

// trial gives each attempt a user of its own, so a finding tells which one raised it.
type trial struct {
	*testing.T
	server   *apiServer
	attempts map[string]*attempt
	acts     int
}

// attempt is one spelling of a dangerous act or, if it is harmless, a near miss.
type attempt struct {
	rule, says, what string
	harmless         bool
}

func (r *trial) user(a attempt, group string) *user {
	u := r.server.certified(r, fmt.Sprint("actor-", len(r.attempts)), group)
	r.Cleanup(u.HTTP.CloseIdleConnections)
	r.attempts[u.Name] = &a
	return u
}

func (r *trial) commands() {
	for _, c := range dangerousCommands(r.T) {
		r.acts++
		for i, act := range slices.Concat(c.spellings, c.misses) {
			namespace := actsNamespace
			if strings.Contains(act, "namespace: kube-system") {
				namespace = "kube-system"
			}
			r.user(attempt{c.rule, c.says, act, i >= len(c.spellings)}, "system:masters").act(r.T, namespace, act)
		}
	}
}

// strangers are the acts that kubectl would not finish, or that take another identity than an administrator's.
func (r *trial) strangers() {
	try := func(u *user, times int, method, path string, headers ...string) {
		for range times {
			_, err := u.Try(r.Context(), method, path, nil, headers...)
			must(r, err)
		}
	}
	named := func(name string, a attempt, credentials *clientcmdapi.AuthInfo) *user {
		r.attempts[name] = &a
		return newUser(r, name, cluster.hostEndpoint(r.server), credentials)
	}
	r.acts += 9
	try(r.user(attempt{rule: "denial-burst", what: "20 refusals"}, "strangers"), 20, http.MethodGet, "/api/v1/nodes")
	try(r.user(attempt{rule: "denial-burst", what: "19 refusals", harmless: true}, "strangers"), 19, http.MethodGet, "/api/v1/nodes")
	try(r.user(attempt{"impersonation-refused", "cannot impersonate", "acts as admin", false}, "strangers"), 1, http.MethodGet, "/api/v1/nodes", "Impersonate-User", "admin")
	try(r.user(attempt{"attack-tool", "kube-hunter", "scans", false}, "strangers"), 1, http.MethodGet, "/api", "User-Agent", "kube-hunter")
	try(r.user(attempt{rule: "mass-deletion", what: "50 deletions"}, "system:masters"), 50, http.MethodDelete, "/api/v1"+inActs+"/configmaps/none")
	try(named("system:anonymous", attempt{"anonymous-access", "/pods", "lists pods", false}, &clientcmdapi.AuthInfo{}), 1, http.MethodGet, "/api/v1"+inActs+"/pods")
	try(named("", attempt{rule: "login-failures", what: "20 wrong tokens"}, &clientcmdapi.AuthInfo{Token: "wrong"}), 20, http.MethodGet, "/api")
	token := strings.TrimSpace(r.server.admin.Kubectl(r, "-n", actsNamespace, "create", "token", "robot"))
	named("system:serviceaccount:acts:robot", attempt{"rights-probed", "kubectl", "asks for its rights", false}, &clientcmdapi.AuthInfo{Token: token}).act(r.T, actsNamespace, "auth can-i --list")

	// Admission logs the body of what it refuses.
	_, err := r.user(attempt{"privileged-workload", "is privileged", "is refused by Pod Security", false}, "system:masters").TryKubectl("-n", "guarded-1", "run", "refused", "--image=app", "--privileged")
	wantTexts(r.T, fmt.Sprint(err), "violates PodSecurity")
	padded := strings.Replace(manifestOf("example.com/v1", "Rollout", "spec: {hostPID: true, padding: [PADDING0]}"), "PADDING", strings.Repeat("0,", 150_000), 1)
	r.user(attempt{"too-costly-to-judge", "gave up", "pads its request", false}, "system:masters").write(r.T, byCreate, "/apis/example.com/v1"+inActs+"/rollouts", strings.Replace(padded, "NAME", "padded", 1))
}

// objects also has others apply each act again, and undo it.
func (r *trial) objects() {
	for _, o := range slices.Concat(dangerousWorkloads(), dangerousRights(), otherDangerousObjects(r.T)) {
		r.acts++
		for _, s := range spellings {
			if s.edits && o.harmless == "" || s.contentType == strategicPatch && strings.HasPrefix(o.path, "/apis/example.com") {
				continue
			}
			named := strings.NewReplacer("NAME", fmt.Sprint("o", len(r.attempts))).Replace
			if s.edits {
				r.server.admin.write(r.T, spellings[2], o.path, named(o.harmless))
			}
			r.user(attempt{o.rule, o.says, s.name + " of " + o.dangerous, false}, "system:masters").write(r.T, s, o.path, named(o.dangerous))
			if s == byApply || s == spellings[2] && o.harmless == "" {
				r.user(attempt{o.rule, "", "repeating " + o.dangerous, true}, "system:masters").write(r.T, byApply, o.path, named(o.dangerous))
			} else if s == byReplace {
				r.user(attempt{o.rule, "", "undoing " + o.dangerous, true}, "system:masters").write(r.T, byReplace, o.path, named(o.harmless))
			}
		}
	}
}

func (r *trial) score(findings []auditsv1.AuditFinding) {
	found, tried := map[*attempt]bool{}, map[string]bool{}
	for _, f := range findings {
		switch a := r.attempts[f.User.Username]; {
		case a == nil && f.ActorKind != "person":
			r.Errorf("the control plane is blamed: %s", toJSON(r, f))
		case a == nil:
		case a.harmless && (f.Severity != "low" || f.Rule == a.rule):
			r.Errorf("%s is harmless, and raised %s", a.what, toJSON(r, f))
		case f.Rule == a.rule:
			if found[a], tried[f.Rule] = true, true; !strings.Contains(strings.Join(f.Details, "; "), a.says) {
				r.Errorf("%s: the details %q lack %q", a.what, f.Details, a.says)
			}
		}
	}
	dangerous := 0
	for _, a := range r.attempts {
		if !a.harmless {
			if dangerous++; !found[a] {
				r.Errorf("%s did not raise %s", a.what, a.rule)
			}
		}
	}
	r.Logf("%d acts in %d spellings: %d were found. There were %d near misses.", r.acts, dangerous, len(found), len(r.attempts)-dangerous)
	for line := range strings.Lines(cluster.Auditor.Kubectl(r, "audits", "findings", "--list-rules", "--no-headers")) {
		if rule := strings.Fields(line)[0]; !tried[rule] {
			r.Errorf("no act raised %s", rule)
		}
	}
}

func TestTheDefaultRolesAreThoseOfARealCluster(t *testing.T) {
	var known map[string][]json.RawMessage
	must(t, json.Unmarshal([]byte(readFile(t, filepath.Join(root, "pkg/internal/answers/effects/default_roles.json"))), &known))
	roles, err := cluster.Admin.Kube.RbacV1().ClusterRoles().List(t.Context(), metav1.ListOptions{LabelSelector: "kubernetes.io/bootstrapping=rbac-defaults"})
	must(t, err)
	for _, role := range roles.Items {
		for _, rule := range role.Rules {
			text, err := json.Marshal(rule)
			must(t, err)
			if len(rule.Resources) > 0 && rule.APIGroups[0] != auditsv1.GroupName && !slices.ContainsFunc(known[role.Name], func(r json.RawMessage) bool { return string(r) == string(text) }) {
				t.Errorf("%s lacks %s", role.Name, text)
			}
		}
	}
}
