package effects

import (
	"cmp"
	_ "embed"
	"encoding/json"
	"slices"
	"strings"
	"sync"

	rbacv1 "k8s.io/api/rbac/v1"
	utilruntime "k8s.io/apimachinery/pkg/util/runtime"
	"k8s.io/component-helpers/auth/rbac/validation"
)

// The kinds of effects of roles.
const (
	everything = "everything"
	wildcard   = "wildcard"
	escalating = "escalating"
	sensitive  = "sensitive"
	// Those who deploy need these, and they reach no further than the namespaces in which they are given.
	deploying = "deploying"
)

// power is held by a role that allows any of the verbs on any of the resources.
type power struct {
	kind, sentence          string
	verbs, group, resources string
	// byName is set if the right is no less dangerous for being limited to named objects.
	byName bool
}

const writes = "create update patch"

var powers = []power{
	{kind: wildcard, sentence: "read every resource of the core API group", verbs: "get list watch", resources: "*"},
	{kind: wildcard, sentence: "change every resource of the core API group", verbs: writes + " delete deletecollection", resources: "*"},
	{kind: wildcard, sentence: "use every resource of every API group", verbs: writes + " get list watch delete deletecollection", group: "*", resources: "*"},
	{kind: escalating, sentence: "give roles rights that they lack", verbs: "escalate", group: rbacv1.GroupName, resources: "roles clusterroles", byName: true},
	{kind: escalating, sentence: "bind roles that they do not hold", verbs: "bind", group: rbacv1.GroupName, resources: "roles clusterroles", byName: true},
	{kind: escalating, sentence: "impersonate users or groups", verbs: "impersonate", resources: "users groups", byName: true},
	{kind: escalating, sentence: "impersonate service accounts", verbs: "impersonate", resources: "serviceaccounts", byName: true},
	{kind: sensitive, sentence: "read Secrets", verbs: "get list watch", resources: "secrets"},
	{kind: sensitive, sentence: "run commands in pods", verbs: "create get", resources: "pods/exec pods/attach"},
	{kind: sensitive, sentence: "add containers to running pods", verbs: "update patch", resources: "pods/ephemeralcontainers"},
	{kind: sensitive, sentence: "call kubelets", verbs: "get create", resources: "nodes/proxy", byName: true},
	{kind: sensitive, sentence: "issue tokens of service accounts", verbs: "create", resources: "serviceaccounts/token"},
	{kind: sensitive, sentence: "approve certificates", verbs: "update patch", group: "certificates.k8s.io", resources: "certificatesigningrequests/approval"},
	{kind: sensitive, sentence: "change admission control", verbs: writes + " delete", group: "admissionregistration.k8s.io", resources: "mutatingwebhookconfigurations " +
		"validatingwebhookconfigurations mutatingadmissionpolicies mutatingadmissionpolicybindings validatingadmissionpolicies validatingadmissionpolicybindings"},
	{kind: sensitive, sentence: "make volumes of nodes' folders", verbs: "create", resources: "persistentvolumes"},
	{kind: sensitive, sentence: "hand on their rights", verbs: writes, group: rbacv1.GroupName, resources: "rolebindings clusterrolebindings"},
	{kind: deploying, sentence: "run pods", verbs: writes, resources: "pods replicationcontrollers"},
	{kind: deploying, sentence: "run pods", verbs: writes, group: "apps", resources: "deployments daemonsets statefulsets replicasets"},
	{kind: deploying, sentence: "run pods", verbs: writes, group: "batch", resources: "jobs cronjobs"},
	{kind: deploying, sentence: "write Secrets", verbs: writes, resources: "secrets"},
}

func (p power) heldBy(rules []rbacv1.PolicyRule) bool {
	wanted := rbacv1.PolicyRule{Verbs: strings.Fields(p.verbs), APIGroups: []string{p.group}, Resources: strings.Fields(p.resources)}
	_, missing := validation.Covers(rules, []rbacv1.PolicyRule{wanted})
	return len(missing) < len(wanted.Verbs)*len(wanted.Resources)
}

// Rights returns what the holders of a role may do, in words that follow "may".
func Rights(role Object) Groups {
	g := newGroups(everything, wildcard, escalating, sensitive, deploying)
	rules := typed[[]rbacv1.PolicyRule](role["rules"])
	anyName := slices.Clone(rules)
	for i := range anyName {
		anyName[i].ResourceNames = nil
	}
	for _, p := range powers {
		if p.byName && p.heldBy(anyName) || !p.byName && p.heldBy(rules) {
			g.add(p.kind, p.sentence)
		}
	}
	all := rbacv1.PolicyRule{Verbs: strings.Fields("get list watch delete " + writes), APIGroups: []string{"*"}, Resources: []string{"*"}}
	if covers, _ := validation.Covers(rules, []rbacv1.PolicyRule{all}); covers {
		g.add(everything, "do anything")
	}
	addAggregation(g, role)
	return g.sorted()
}

const aggregateTo = "rbac.authorization.k8s.io/aggregate-to-"

// addAggregation covers the rights that flow between ClusterRoles by labels.
func addAggregation(g Groups, role Object) {
	own := slices.Concat(g[escalating], g[sensitive], g[deploying])
	for _, target := range []string{"view", "edit", "admin"} {
		if field[string](role, "metadata", "labels", aggregateTo+target) == "true" {
			for _, sentence := range own {
				g.add(sensitive, sentence+", as may all who hold "+target)
			}
		}
	}
	for _, selector := range objects(field[any](role, "aggregationRule", "clusterRoleSelectors")) {
		labels := field[Object](selector, "matchLabels")
		switch {
		case len(labels) == 0 || labels["kubernetes.io/bootstrapping"] != nil:
			g.add(escalating, "do what other roles allow, cluster-admin perhaps among them")
		case labels[aggregateTo+"admin"] != nil || labels[aggregateTo+"edit"] != nil:
			g.add(sensitive, "do what admin or edit allows")
		}
	}
}

// defaultRolesJSON has the rules of Kubernetes' own ClusterRoles, which are older than most logs.
// hack/e2e holds them to those of a real cluster.
//
//go:embed default_roles.json
var defaultRolesJSON []byte

var defaultRoles = sync.OnceValue(func() (rules map[string][]any) {
	utilruntime.Must(json.Unmarshal(defaultRolesJSON, &rules))
	return rules
})

// WithDefaults returns a ClusterRole, which may be nil, with the rules that Kubernetes gives one of its name.
// kube-apiserver puts those back at each start.
func WithDefaults(name string, role Object) Object {
	rules, ok := defaultRoles()[name]
	if !ok {
		return role
	}
	return Object{"metadata": Object{"name": name}, "rules": slices.Concat(rules, field[[]any](role, "rules"))}
}

// Subjects returns the names under which the subjects of a binding are authenticated: those of users and of groups.
func Subjects(binding Object) []string {
	names := []string{}
	for _, s := range objects(binding["subjects"]) {
		names = append(names, subjectName(binding, s))
	}
	return names
}

func subjectName(binding, s Object) string {
	if s["kind"] != rbacv1.ServiceAccountKind {
		return field[string](s, "name")
	}
	return "system:serviceaccount:" + cmp.Or(field[string](s, "namespace"), field[string](binding, "metadata", "namespace")) + ":" + field[string](s, "name")
}

// Grants says whom a binding gives its role. If names are given, it is only about those subjects.
func Grants(binding Object, names ...string) []string {
	grants := []string{}
	for _, s := range objects(binding["subjects"]) {
		name := subjectName(binding, s)
		if len(names) > 0 && !slices.Contains(names, name) {
			continue
		}
		if account, ok := strings.CutPrefix(name, "system:serviceaccount:"); ok {
			name = "the service account " + strings.Replace(account, ":", "/", 1)
		} else if s["kind"] == rbacv1.GroupKind {
			name = "the group " + name
		}
		grants = append(grants, "gave "+cmp.Or(field[string](binding, "roleRef", "name"), "its role")+" to "+name)
	}
	return grants
}
