package rights

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	rbacv1 "k8s.io/api/rbac/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apiserver/pkg/authentication/user"
	"k8s.io/apiserver/pkg/authorization/authorizer"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/client/roles"
)

const (
	allServiceAccounts = "system:serviceaccounts"
	// mostPermissions bounds the work on rules, whose lists multiply.
	mostPermissions = 200_000
)

// grant is one binding of the subject, with the rules of its role.
type grant struct {
	binding, role auditsv1.ObjectReference
	group         string
	rules         []rbacv1.PolicyRule
}

// visible is the host's policy for one caller. Nothing that it returns depends on what the caller may not read.
type visible struct {
	Request
	authorizer authorizer.Authorizer
	// policy has only the bindings that the caller may list, but all roles.
	policy Policy
	lacks  []string
}

func (h *Host) visibleTo(ctx context.Context, request Request) (*visible, error) {
	v := &visible{Request: request, authorizer: h.Authorizer}
	resources := []string{"rolebindings"}
	if !request.Partial {
		resources = append(resources, "clusterrolebindings")
	}
	var listable []string
	for _, resource := range resources {
		if ok, err := v.may(ctx, "list", reference(resource, request.Namespace, "")); err != nil {
			return nil, err
		} else if ok {
			listable = append(listable, resource)
		} else {
			v.lacks = append(v.lacks, "you may not list "+resource+" across the host cluster, so their rights are left out")
		}
	}
	if len(listable) == 0 {
		return nil, apierrors.NewForbidden(rbacv1.Resource("rolebindings"), "",
			fmt.Errorf("user %q may not list them in %s of the host cluster", request.Caller.GetName(), cmp.Or(request.Namespace, "all namespaces")))
	}
	whole, err := h.Policy(ctx, request.Namespace)
	v.policy.Roles = whole.Roles
	for _, b := range whole.Bindings {
		if slices.Contains(listable, bindingOf(b).Resource) && (request.Namespace == "" || b.Namespace == request.Namespace) {
			v.policy.Bindings = append(v.policy.Bindings, b)
		}
	}
	return v, err
}

func (v *visible) may(ctx context.Context, verb string, o auditsv1.ObjectReference) (bool, error) {
	decision, _, err := v.authorizer.Authorize(ctx, authorizer.AttributesRecord{
		User: v.Caller, Verb: verb, ResourceRequest: true, APIGroup: o.APIGroup, APIVersion: "v1", Resource: o.Resource, Namespace: o.Namespace, Name: o.Name,
	})
	if decision != authorizer.DecisionAllow && err != nil {
		return false, apierrors.NewServiceUnavailable("the host cluster cannot be asked what you may read: " + err.Error())
	}
	return decision == authorizer.DecisionAllow, nil
}

func (v *visible) mayRead(ctx context.Context, role auditsv1.ObjectReference) (bool, error) {
	if ok, err := v.may(ctx, "list", reference(role.Resource, role.Namespace, "")); ok || err != nil {
		return ok, err
	}
	return v.may(ctx, "get", role)
}

// grantsOf returns the subject's grants, and sentences on those that are left out.
func (v *visible) grantsOf(ctx context.Context, groups []string) (grants []grant, lacks []string, err error) {
	var unreadable []string
	size := 0
	for _, b := range v.policy.Bindings {
		group, ok := v.holds(b, groups)
		if !ok {
			continue
		}
		g := grant{binding: bindingOf(b), role: reference("clusterroles", "", b.RoleRef.Name), group: group}
		if b.RoleRef.Kind == "Role" {
			g.role = reference("roles", b.Namespace, b.RoleRef.Name)
		}
		if ok, err := v.mayRead(ctx, g.role); err != nil {
			return nil, nil, err
		} else if !ok {
			unreadable = append(unreadable, render.Object(g.role))
			continue
		}
		g.rules = v.policy.Roles[g.role]
		for _, rule := range g.rules {
			size += len(rule.Verbs) * (len(rule.NonResourceURLs) + len(rule.APIGroups)*len(rule.Resources)*max(1, len(rule.ResourceNames)))
		}
		if grants = append(grants, g); size > mostPermissions {
			return nil, nil, apierrors.NewBadRequest(fmt.Sprintf("the subject holds more than %d rights, which are too many to compare; choose a namespace", mostPermissions))
		}
	}
	if slices.Sort(unreadable); len(unreadable) > 0 {
		v.lacks = append(v.lacks, "the subject also holds the rights of "+render.List(slices.Compact(unreadable), 5)+", which you may not read")
	}
	return grants, v.lacks, nil
}

// holds reports whether a binding is the subject's, and through which group unless it names the subject itself.
func (v *visible) holds(b rbacv1.RoleBinding, groups []string) (group string, ok bool) {
	isDefault := b.Labels["kubernetes.io/bootstrapping"] != "" || b.Name == "kube-audits:console"
	for _, s := range b.Subjects {
		switch {
		case s.Kind == rbacv1.UserKind && s.Name == v.Subject,
			s.Kind == rbacv1.ServiceAccountKind && v.Subject == roles.ServiceAccountPrefix+cmp.Or(s.Namespace, b.Namespace)+":"+s.Name:
			return "", true
		case isDefault && b.Namespace == "" && !v.IncludeDefault && (s.Name == user.AllAuthenticated || s.Name == allServiceAccounts):
		case s.Kind == rbacv1.GroupKind && slices.Contains(groups, s.Name):
			group, ok = s.Name, true
		}
	}
	return group, ok
}

func reference(resource, namespace, name string) auditsv1.ObjectReference {
	return auditsv1.ObjectReference{APIGroup: rbacv1.GroupName, Resource: resource, Namespace: namespace, Name: name}
}

func bindingOf(b rbacv1.RoleBinding) auditsv1.ObjectReference {
	return reference(strings.ToLower(b.Kind)+"s", b.Namespace, b.Name)
}

func (g grant) namesObjects() bool {
	return slices.ContainsFunc(g.rules, func(rule rbacv1.PolicyRule) bool { return len(rule.ResourceNames) > 0 })
}

func (g grant) permissions() (all []roles.Permission) {
	for _, rule := range g.rules {
		names := rule.ResourceNames
		if len(names) == 0 {
			names = []string{""}
		}
		for _, verb := range rule.Verbs {
			for _, path := range rule.NonResourceURLs {
				if g.binding.Namespace == "" { // A RoleBinding grants no path.
					all = append(all, roles.Permission{Verb: verb, Path: path})
				}
			}
			for _, group := range rule.APIGroups {
				for _, resource := range rule.Resources {
					for _, name := range names {
						all = append(all, roles.Permission{Namespace: g.binding.Namespace, Group: group, Resource: resource, Name: name, Verb: verb})
					}
				}
			}
		}
	}
	return all
}
