package roles

import (
	"context"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
	"kubeaudits.io/kube-audits/pkg/query"
)

const (
	deniedFilter     = `responseStatus.code in [401, 403]`
	authorizedFilter = `annotations["authorization.k8s.io/decision"] == "allow"`
	// A 400 or a 429 can come before authorization, and then says nothing about the subject's rights.
	allowedFilter = `!(responseStatus.code in [0, 401, 403]) && (!(responseStatus.code in [400, 429]) || ` + authorizedFilter + `)`
)

// ErrTooMany is the error for a subject whose requests do not fit in a summary.
var ErrTooMany = fmt.Errorf("more than %d different requests", query.MaxGroups)

// usage collects the permissions that a subject used.
type usage struct {
	Request
	trail    Source
	needed   map[Permission]bool
	clusters map[string]bool
	remarks  map[string]bool
	// authorized counts the requests that RBAC allowed and admission then refused, or that have not ended.
	authorized bool
}

func newUsage(source Source, request Request) *usage {
	return &usage{Request: request, trail: source, needed: map[Permission]bool{}, clusters: map[string]bool{}, remarks: map[string]bool{}}
}

func (u *usage) remarkf(format string, args ...any) {
	u.remarks[fmt.Sprintf(format, args...)] = true
}

// own selects the requests that were authorized as the user, who is the impersonated one if there is one.
func (u *usage) own() trail.Question {
	return u.Question.Filter(fmt.Sprintf(`impersonatedUser.username == %[1]q || user.username == %[1]q && !has(impersonatedUser.username)`, u.User))
}

func (u *usage) collect(ctx context.Context) error {
	counts := allowedFilter
	if u.authorized {
		counts = "(" + allowedFilter + ") || " + authorizedFilter
	} else if u.IncludeDenied {
		counts = "(" + allowedFilter + ") || " + deniedFilter
	}
	if err := u.collectRequests(ctx, u.own().Filter(counts)); err != nil {
		return err
	}
	return u.collectImpersonations(ctx)
}

// groups fails where the server's answer is cut, or is about more than one cluster.
func (u *usage) groups(ctx context.Context, q trail.Question, by ...string) ([]auditsv1.AuditSummary, error) {
	list, err := u.trail.Summarize(ctx, q, query.MaxGroups, append(by, "cluster")...)
	if err != nil {
		return nil, err
	}
	for _, item := range list.Items {
		u.clusters[item.Values["cluster"]] = true
	}
	if len(u.clusters) > 1 {
		return nil, fmt.Errorf("%s has made requests in the clusters %s, and roles are for one; choose with --cluster",
			u.User, strings.Join(slices.Sorted(maps.Keys(u.clusters)), ", "))
	}
	if list.Truncated {
		return nil, fmt.Errorf("%s has made %w, so the roles would be incomplete; use --any-name, or a shorter time range", u.User, ErrTooMany)
	}
	return list.Items, nil
}

func (u *usage) collectRequests(ctx context.Context, q trail.Question) error {
	by := []string{"verb", "objectRef.apiGroup", "objectRef.resource", "objectRef.subresource", "objectRef.namespace", "nonResourceURL"}
	byName := by
	if !u.AnyName {
		byName = append(slices.Clone(by), "objectRef.name")
	}
	// The record of a create has the name from the body, which authorization never saw.
	const unnamed = `verb == "create" && objectRef.subresource == ""`
	parts := []struct {
		filter string
		by     []string
		verb   string
	}{
		{filter: unnamed, by: by},
		{filter: "!(" + unnamed + ")", by: byName},
		// An update or a server-side apply that creates the object is authorized as a create too.
		{filter: `responseStatus.code == 201 && verb in ["update", "patch"]`, by: byName, verb: "create"},
		// So is a stream to a pod that starts as the GET of a WebSocket.
		{filter: `verb == "get" && objectRef.apiGroup == "" && objectRef.resource == "pods" && objectRef.subresource in ["exec", "attach", "portforward"]`,
			by: byName, verb: "create"},
	}
	for _, part := range parts {
		groups, err := u.groups(ctx, q.Filter(part.filter), part.by...)
		if err != nil {
			return err
		}
		for _, group := range groups {
			p := permissionOf(group.Values)
			if part.verb != "" {
				p.Verb = part.verb
			}
			u.need(p)
		}
	}
	return nil
}

func permissionOf(values map[string]string) Permission {
	if values["objectRef.resource"] == "" {
		path := values["nonResourceURL"]
		if unescaped, err := url.PathUnescape(path); err == nil {
			path = unescaped
		}
		return Permission{Verb: values["verb"], Path: path}
	}
	return Permission{
		Verb: values["verb"], Namespace: values["objectRef.namespace"], Group: values["objectRef.apiGroup"], Name: values["objectRef.name"],
		Resource: strings.TrimSuffix(values["objectRef.resource"]+"/"+values["objectRef.subresource"], "/"),
	}
}

func (u *usage) need(p Permission) {
	switch {
	case strings.Contains(p.Verb+p.Group+p.Resource, "*") || strings.HasSuffix(p.Path, "*"):
		// Anyone can ask for the resource "*" and get a 404. In a rule it would mean everything.
		u.remarkf("Left out: %s, which RBAC would read as a wildcard.", p)
	case p.Verb == "" || p.Resource == "" && !strings.HasPrefix(p.Path, "/") || p.Namespace != "" && len(validation.IsDNS1123Label(p.Namespace)) > 0:
		u.remarkf("Left out: %s, which no role can express.", p)
	case p.isDefault() && !u.IncludeDefault:
		u.remarkf("Left out: discovery and self-reviews, which Kubernetes allows every user (--include-default).")
	default:
		u.needed[p] = true
		if p.WritesRBAC() {
			u.remarkf("To write roles or bindings, the subject also needs the rights in them, or escalate or bind. The trail does not show which.")
		}
	}
}
