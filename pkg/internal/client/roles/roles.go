// Package roles writes the smallest RBAC roles that allow what the trail shows a user to have done.
package roles

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
)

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
	if err := u.collect(ctx); err != nil {
		return nil, nil, err
	}
	return roleObjects(cmp.Or(u.Name, defaultRoleName(u.User)), u.User, u.needed), slices.Sorted(maps.Keys(u.remarks)), nil
}

// ServiceAccountPrefix starts the user name of every service account.
const ServiceAccountPrefix = "system:serviceaccount:"

// SplitServiceAccount reports false for the name of any other user.
func SplitServiceAccount(user string) (namespace, name string, ok bool) {
	account, ok := strings.CutPrefix(user, ServiceAccountPrefix)
	namespace, name, _ = strings.Cut(account, ":")
	return namespace, name, ok && namespace != "" && name != "" && !strings.ContainsAny(name, ":/")
}
