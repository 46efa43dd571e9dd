package rights

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	rbacv1 "k8s.io/api/rbac/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/roles"
)

// unusedOf returns a right for each resource of which the grant allows more than was used.
func (c *comparison) unusedOf(g grant) (rights []auditsv1.Right) {
	byResource := map[string]*auditsv1.Right{}
	for _, held := range g.permissions() {
		resource := cmp.Or(held.Path, strings.TrimSpace(strings.TrimSuffix(held.Resource+"."+held.Group, ".")+" "+held.Name))
		isUsed := c.used.needs(held)
		if isUsed && !strings.Contains(held.Verb+resource, "*") {
			continue
		}
		right := byResource[resource]
		if right == nil {
			right = &auditsv1.Right{Cluster: c.Cluster, Binding: g.binding, Role: g.role, Group: g.group, Resource: resource}
			byResource[resource] = right
		}
		verbs := &right.Unknown
		if isUsed {
			verbs = &right.Wide
		} else if c.wouldShow(held) {
			verbs = &right.Unused
		}
		if !slices.Contains(*verbs, held.Verb) {
			*verbs = append(*verbs, held.Verb)
		}
	}
	for _, resource := range slices.Sorted(maps.Keys(byResource)) {
		rights = append(rights, *byResource[resource])
	}
	return rights
}

// wouldShow reports whether a use of the permission can be expected among the records.
func (c *comparison) wouldShow(p roles.Permission) bool {
	resource, subresource, _ := strings.Cut(p.Resource, "/")
	switch {
	case len(c.logged) == 0:
		return false
	case p.Path != "":
		// Policies leave out probes, and other servers than kube-apiserver check the right on their own /metrics.
		return !slices.ContainsFunc([]string{"/healthz", "/livez", "/readyz", "/version", "/metrics"}, func(path string) bool { return strings.HasPrefix(p.Path, path) })
	case subresource == "finalizers", resource == "nodes" && subresource != "" && subresource != "status":
		return false // Admission checks the first, and kubelets the others.
	case c.Partial && allows(p, roles.Permission{Verb: "impersonate", Resource: "serviceaccounts", Namespace: p.Namespace}):
		return false // A request made as a namespace's service account can go anywhere.
	}
	switch p.Verb {
	case "get", "list", "watch":
		return c.logged["get"] || c.logged["list"] || c.logged["watch"] // Some policies log only writes.
	case "create", "update", "patch", "delete", "deletecollection", "impersonate", rbacv1.VerbAll:
		return true
	}
	return false // Admission checks the other verbs, such as escalate, bind, approve and use, and no record names them.
}

// uses are the permissions that a subject's requests needed, by resource. Those of paths are under "".
type uses map[string][]roles.Permission

func newUses(used []roles.Permission) uses {
	u := uses{rbacv1.ResourceAll: used}
	for _, p := range used {
		u[p.Resource] = append(u[p.Resource], p)
	}
	return u
}

func (u uses) needs(held roles.Permission) bool {
	key := held.Resource
	if strings.HasPrefix(key, "*/") {
		key = rbacv1.ResourceAll
	}
	return slices.ContainsFunc(u[key], func(used roles.Permission) bool { return allows(held, used) })
}

// allows matches as RBAC does. A use whose name is unknown counts for every name.
func allows(held, used roles.Permission) bool {
	fits := func(held, value string) bool { return held == "*" || held == value }
	if !fits(held.Verb, used.Verb) || (held.Path == "") != (used.Path == "") {
		return false
	} else if held.Path != "" {
		prefix, isPattern := strings.CutSuffix(held.Path, "*")
		return held.Path == used.Path || isPattern && strings.HasPrefix(used.Path, prefix)
	}
	_, subresource, hasSubresource := strings.Cut(used.Resource, "/")
	return fits(held.Group, used.Group) && (fits(held.Resource, used.Resource) || hasSubresource && held.Resource == "*/"+subresource) &&
		(held.Namespace == "" || held.Namespace == used.Namespace) && (held.Name == "" || used.Name == "" || held.Name == used.Name)
}
