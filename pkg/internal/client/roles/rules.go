package roles

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// Permission is one verb on a path or on a resource. An empty namespace or name stands for all.
type Permission struct {
	Namespace, Group, Resource, Name, Path, Verb string
}

func (p Permission) String() string {
	text := fmt.Sprintf("%s %q", p.Verb, cmp.Or(p.Path, strings.TrimSuffix(p.Resource+"."+p.Group, ".")))
	if p.Namespace != "" {
		text += fmt.Sprintf(" in namespace %q", p.Namespace)
	}
	return text
}

var discoveryPath = regexp.MustCompile(`^/((api|apis|openapi)(/.*)?|healthz|livez|readyz|version/?)$`)

// isDefault reports whether the ClusterRoles system:discovery or system:basic-user have the permission.
func (p Permission) isDefault() bool {
	reviews := []string{"authorization.k8s.io/selfsubjectaccessreviews", "authorization.k8s.io/selfsubjectrulesreviews", "authentication.k8s.io/selfsubjectreviews"}
	return p.Verb == "get" && discoveryPath.MatchString(p.Path) || p.Verb == "create" && slices.Contains(reviews, p.Group+"/"+p.Resource)
}

// WritesRBAC reports whether it is one to write roles or bindings.
func (p Permission) WritesRBAC() bool {
	return p.Group == rbacv1.GroupName && slices.Contains([]string{"create", "update", "patch"}, p.Verb)
}

// isCovered reports whether a wider permission is needed anyway.
func (p Permission) isCovered(needed map[Permission]bool) bool {
	for _, namespace := range []string{p.Namespace, ""} {
		for _, name := range []string{p.Name, ""} {
			wider := p
			if wider.Namespace, wider.Name = namespace, name; wider != p && needed[wider] {
				return true
			}
		}
	}
	return false
}

// rulesByNamespace has the rules of the ClusterRole under "".
func rulesByNamespace(needed map[Permission]bool) map[string][]rbacv1.PolicyRule {
	rules := map[string][]rbacv1.PolicyRule{}
	for p := range needed {
		if p.isCovered(needed) {
			continue
		}
		rule := rbacv1.PolicyRule{Verbs: []string{p.Verb}}
		if p.Resource == "" {
			rule.NonResourceURLs = []string{p.Path}
		} else {
			rule.APIGroups, rule.Resources = []string{p.Group}, []string{p.Resource}
		}
		if p.Name != "" {
			rule.ResourceNames = []string{p.Name}
		}
		rules[p.Namespace] = append(rules[p.Namespace], rule)
	}
	for namespace, list := range rules {
		list = merge(list, func(r *rbacv1.PolicyRule) *[]string { return &r.Verbs })
		list = merge(list, func(r *rbacv1.PolicyRule) *[]string { return &r.ResourceNames })
		list = merge(list, func(r *rbacv1.PolicyRule) *[]string { return &r.Resources })
		rules[namespace] = merge(list, func(r *rbacv1.PolicyRule) *[]string { return &r.NonResourceURLs })
	}
	return rules
}

// merge joins the rules that differ only in one list, which allows nothing new, and sorts them.
func merge(rules []rbacv1.PolicyRule, list func(*rbacv1.PolicyRule) *[]string) []rbacv1.PolicyRule {
	key := func(r rbacv1.PolicyRule) string {
		return fmt.Sprintf("%q", [][]string{r.NonResourceURLs, r.APIGroups, r.Resources, r.ResourceNames, r.Verbs})
	}
	merged := map[string]*rbacv1.PolicyRule{}
	for _, rule := range rules {
		values := *list(&rule)
		*list(&rule) = nil
		k := fmt.Sprint(key(rule), len(values) == 0) // An empty list of names means all, and joins no other.
		if merged[k] == nil {
			merged[k] = &rule
		}
		*list(merged[k]) = append(*list(merged[k]), values...)
	}
	var out []rbacv1.PolicyRule
	for _, k := range slices.Sorted(maps.Keys(merged)) {
		slices.Sort(*list(merged[k]))
		out = append(out, *merged[k])
	}
	return out
}

func roleObjects(name, user string, needed map[Permission]bool) (objects []any) {
	subject := rbacv1.Subject{Kind: rbacv1.UserKind, APIGroup: rbacv1.GroupName, Name: user}
	if namespace, account, ok := SplitServiceAccount(user); ok {
		subject = rbacv1.Subject{Kind: rbacv1.ServiceAccountKind, Namespace: namespace, Name: account}
	}
	typeOf := func(kind string) metav1.TypeMeta {
		return metav1.TypeMeta{APIVersion: rbacv1.SchemeGroupVersion.String(), Kind: kind}
	}
	rules := rulesByNamespace(needed)
	for _, namespace := range slices.Sorted(maps.Keys(rules)) {
		// The cluster-wide kinds have the same fields as these.
		kind, meta := "Role", metav1.ObjectMeta{Name: name, Namespace: namespace}
		if namespace == "" {
			kind = "ClusterRole"
		}
		objects = append(objects, rbacv1.Role{TypeMeta: typeOf(kind), ObjectMeta: meta, Rules: rules[namespace]}, rbacv1.RoleBinding{
			TypeMeta: typeOf(kind + "Binding"), ObjectMeta: meta, Subjects: []rbacv1.Subject{subject},
			RoleRef: rbacv1.RoleRef{APIGroup: rbacv1.GroupName, Kind: kind, Name: name},
		})
	}
	return objects
}

var unfitForName = regexp.MustCompile(`[^-A-Za-z0-9_.:@]`)

// defaultRoleName differs for any two users, so that applying the roles of one never replaces another's.
func defaultRoleName(user string) string {
	name := fmt.Sprintf("%.200s", unfitForName.ReplaceAllString(user, "-"))
	if name != user {
		name += fmt.Sprintf("-%.6x", sha256.Sum256([]byte(user)))
	}
	return "audited:" + name
}
