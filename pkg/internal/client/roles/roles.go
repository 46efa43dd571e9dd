// Package roles works out which permissions a user has used, and writes the smallest RBAC roles that allow them.
package roles

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
)

// Source is the trail: through the API for the plugin, and in the store for the server.
type Source interface {
	Summarize(ctx context.Context, q trail.Question, limit int, by ...string) (*auditsv1.AuditSummaryList, error)
	Newest(ctx context.Context, q trail.Question, limit int) ([]auditsv1.KubernetesAudit, error)
}

// Request says whose roles to write, and from which records.
type Request struct {
	User     string
	Question trail.Question
	// Partial is set if the records are those of one namespace.
	Partial bool
	// Name is that of the roles and bindings, or empty for one that is made from the user's.
	Name                                   string
	IncludeDenied, IncludeDefault, AnyName bool
}

// Write returns the roles and their bindings, and sentences on what they leave out.
func Write(ctx context.Context, source *trail.Trail, request Request) (objects []any, remarks []string, err error) {
	u := newUsage(source, request)
	if u.IncludeDenied {
		u.remarkf("Requests that were denied are allowed too.")
	} else if n, err := source.Count(ctx, u.own().Filter(deniedFilter)); err != nil {
		return nil, nil, err
	} else if n > 0 {
		u.remarkf("Left out: %s (--include-denied).", render.Counted(n, "denied request"))
	}
	if u.Partial {
		u.remarkf("PARTIAL: requests outside this namespace were not looked at.")
	}
	if err := u.collect(ctx); err != nil {
		return nil, nil, err
	}
	return roleObjects(cmp.Or(u.Name, defaultRoleName(u.User)), u.User, u.needed), slices.Sorted(maps.Keys(u.remarks)), nil
}

// Used returns the permissions that a user's requests needed. With anyName, they name no objects.
func Used(ctx context.Context, source Source, user string, q trail.Question, anyName bool) ([]Permission, error) {
	u := newUsage(source, Request{User: user, Question: q, IncludeDefault: true, AnyName: anyName})
	u.authorized = true
	err := u.collect(ctx)
	return slices.Collect(maps.Keys(u.needed)), err
}

// ServiceAccountPrefix starts the user name of every service account.
const ServiceAccountPrefix = "system:serviceaccount:"

// SplitServiceAccount reports false for the name of any other user.
func SplitServiceAccount(user string) (namespace, name string, ok bool) {
	account, ok := strings.CutPrefix(user, ServiceAccountPrefix)
	namespace, name, _ = strings.Cut(account, ":")
	return namespace, name, ok && namespace != "" && name != "" && !strings.ContainsAny(name, ":/")
}
