package roles

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	rbacv1 "k8s.io/api/rbac/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	rbacclient "k8s.io/client-go/kubernetes/typed/rbac/v1"

	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
)

// Grant is what one binding allows on one resource or path, and the subject did not use.
type Grant struct {
	// Binding and Role are KIND/NAME. Namespace is empty where the binding is for the whole cluster.
	Binding   string `json:"binding"`
	Role      string `json:"role"`
	Namespace string `json:"namespace,omitempty"`
	// Group, if set, is the one through which the subject has the binding.
	Group    string   `json:"group,omitempty"`
	Resource string   `json:"resource"`
	Unused   []string `json:"unused,omitempty"`
	// Wide has the verbs that were used, but that a wildcard allows on or with more than was used.
	Wide []string `json:"wide,omitempty"`
}

// Unused compares the roles that a subject is bound to in the host cluster with its requests. If namespace is
// set, it looks only at the RoleBindings there.
func Unused(ctx context.Context, source *trail.Trail, host rbacclient.RbacV1Interface, namespace string, request Request) (grants []Grant, remarks []string, err error) {
	withDefaults := request
	withDefaults.IncludeDefault = true
	u := newUsage(source, withDefaults)
	if err := u.collect(ctx); err != nil {
		return nil, nil, err
	}
	clear(u.remarks) // They are about the roles that would be written.
	groups, err := u.groupsOfSubject(ctx)
	if err != nil {
		return nil, nil, err
	}
	if len(u.clusters) == 0 {
		u.remarkf("No request of the subject is recorded, so the groups that it is in may be unknown.")
	}
	bindings, err := listBindings(ctx, host, namespace)
	if err != nil {
		return nil, nil, fmt.Errorf("reading the bindings of the host cluster, which a standalone server does not have: %w", err)
	}
	for _, b := range bindings {
		i := slices.IndexFunc(b.Subjects, func(s rbacv1.Subject) bool { return isSubject(s, b.Namespace, u.User, groups) })
		if i < 0 {
			continue
		}
		grant := Grant{Binding: strings.ToLower(b.Kind) + "/" + b.Name, Role: strings.ToLower(b.RoleRef.Kind) + "/" + b.RoleRef.Name, Namespace: b.Namespace}
		if b.Subjects[i].Kind == rbacv1.GroupKind {
			grant.Group = b.Subjects[i].Name
		}
		if isDefault := b.Labels["kubernetes.io/bootstrapping"] != "" || b.Name == "kube-audits:console"; isDefault && !request.IncludeDefault &&
			slices.Contains([]string{everyone, "system:serviceaccounts"}, grant.Group) {
			continue
		}
		rules, err := rulesOf(ctx, host, b)
		if apierrors.IsForbidden(err) || apierrors.IsNotFound(err) {
			u.remarkf("Left out: %s, since its %s cannot be read (%s).", grant.Binding, grant.Role, apierrors.ReasonForError(err))
		} else if err != nil {
			return nil, nil, err
		}
		grants = append(grants, u.unusedOf(grant, rules)...)
	}
	return grants, slices.Sorted(maps.Keys(u.remarks)), nil
}

const everyone = "system:authenticated"

func (u *usage) groupsOfSubject(ctx context.Context) ([]string, error) {
	groups := []string{everyone}
	if namespace, _, ok := SplitServiceAccount(u.User); ok {
		groups = append(groups, "system:serviceaccounts", "system:serviceaccounts:"+namespace)
	}
	recorded, err := u.groups(ctx, u.Question.Where("user.username", u.User), "user.groups")
	for _, g := range recorded {
		groups = append(groups, g.Values["user.groups"])
	}
	if slices.Contains(groups, "system:masters") {
		u.remarkf("The subject is in the group system:masters, which may do everything without a binding.")
	}
	return groups, err
}

// listBindings returns those of the whole cluster as RoleBindings too, which have the same fields.
func listBindings(ctx context.Context, host rbacclient.RbacV1Interface, namespace string) (all []rbacv1.RoleBinding, err error) {
	if namespace == "" {
		wide, err := host.ClusterRoleBindings().List(ctx, metav1.ListOptions{})
		if err != nil {
			return nil, err
		}
		for _, b := range wide.Items {
			b.Kind = "ClusterRoleBinding"
			all = append(all, rbacv1.RoleBinding(b))
		}
	}
	own, err := host.RoleBindings(namespace).List(ctx, metav1.ListOptions{})
	if err != nil {
		return nil, err
	}
	for _, b := range own.Items {
		b.Kind = "RoleBinding"
		all = append(all, b)
	}
	return all, nil
}

func isSubject(s rbacv1.Subject, namespace, user string, groups []string) bool {
	return s.Kind == rbacv1.UserKind && s.Name == user || s.Kind == rbacv1.GroupKind && slices.Contains(groups, s.Name) ||
		s.Kind == rbacv1.ServiceAccountKind && user == ServiceAccountPrefix+cmp.Or(s.Namespace, namespace)+":"+s.Name
}

func rulesOf(ctx context.Context, host rbacclient.RbacV1Interface, b rbacv1.RoleBinding) ([]rbacv1.PolicyRule, error) {
	if b.RoleRef.Kind == "Role" {
		role, err := host.Roles(b.Namespace).Get(ctx, b.RoleRef.Name, metav1.GetOptions{})
		return role.Rules, err
	}
	role, err := host.ClusterRoles().Get(ctx, b.RoleRef.Name, metav1.GetOptions{})
	return role.Rules, err
}

// unusedOf returns a copy of the grant for each resource of which the subject holds more than it used.
func (u *usage) unusedOf(grant Grant, rules []rbacv1.PolicyRule) (grants []Grant) {
	byResource := map[string]*Grant{}
	for _, held := range permissionsOf(grant.Namespace, rules) {
		isUsed := false
		for used := range u.needed {
			if isUsed = held.allows(used); isUsed {
				break
			}
		}
		resource := cmp.Or(held.path, strings.TrimSpace(strings.TrimSuffix(held.resource+"."+held.group, ".")+" "+held.name))
		if isUsed && !strings.Contains(held.verb+resource, "*") {
			continue
		} else if byResource[resource] == nil {
			grant.Resource = resource
			byResource[resource] = new(grant)
		}
		verbs := &byResource[resource].Unused
		if isUsed {
			verbs = &byResource[resource].Wide
		}
		if !slices.Contains(*verbs, held.verb) {
			*verbs = append(*verbs, held.verb)
		}
	}
	for _, resource := range slices.Sorted(maps.Keys(byResource)) {
		grants = append(grants, *byResource[resource])
	}
	return grants
}

func permissionsOf(namespace string, rules []rbacv1.PolicyRule) (all []permission) {
	for _, rule := range rules {
		names := rule.ResourceNames
		if len(names) == 0 {
			names = []string{""}
		}
		for _, verb := range rule.Verbs {
			for _, path := range rule.NonResourceURLs {
				if namespace == "" { // A RoleBinding grants no path.
					all = append(all, permission{verb: verb, path: path})
				}
			}
			for _, group := range rule.APIGroups {
				for _, resource := range rule.Resources {
					for _, name := range names {
						all = append(all, permission{namespace: namespace, group: group, resource: resource, name: name, verb: verb})
					}
				}
			}
		}
	}
	return all
}

// allows matches as RBAC does. A use whose name is unknown counts for every name.
func (p permission) allows(used permission) bool {
	fits := func(held, value string) bool { return held == rbacv1.VerbAll || held == value }
	if !fits(p.verb, used.verb) || (p.path == "") != (used.path == "") {
		return false
	} else if p.path != "" {
		prefix, isPattern := strings.CutSuffix(p.path, "*")
		return p.path == used.path || isPattern && strings.HasPrefix(used.path, prefix)
	}
	_, subresource, hasSubresource := strings.Cut(used.resource, "/")
	return fits(p.group, used.group) && (fits(p.resource, used.resource) || hasSubresource && p.resource == "*/"+subresource) &&
		(p.namespace == "" || p.namespace == used.namespace) && (p.name == "" || used.name == "" || p.name == used.name)
}
