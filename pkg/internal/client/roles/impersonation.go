package roles

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	authenticationv1 "k8s.io/api/authentication/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
)

// collectImpersonations counts requests that then failed too: the impersonation itself was allowed.
func (u *usage) collectImpersonations(ctx context.Context) error {
	q := u.Question.Where("user.username", u.User).Filter("has(impersonatedUser.username)")
	users, err := u.groups(ctx, q, "impersonatedUser.username")
	if err != nil || len(users) == 0 {
		return err
	}
	for _, group := range users {
		user := group.Values["impersonatedUser.username"]
		if namespace, name, ok := SplitServiceAccount(user); ok {
			u.need(Permission{Verb: "impersonate", Resource: "serviceaccounts", Namespace: namespace, Name: name})
		} else {
			u.need(Permission{Verb: "impersonate", Resource: "users", Name: user})
		}
	}

	// Summaries cannot group by the rest of an identity. So ask for records that have a part of one
	// that is not yet known, until there are none.
	const sample = 20
	known := identityParts{groups: slices.Clone(impliedGroups), uids: []string{""}, extra: map[string][]string{}}
	for {
		records, err := u.trail.Newest(ctx, q.Filter(known.otherFilter()), sample)
		if apierrors.IsBadRequest(err) {
			return apierrors.NewBadRequest(fmt.Sprintf("%s has impersonated too many groups, UIDs and extras to list them all; use a shorter time range (%v)", u.User, err))
		} else if err != nil || len(records) == 0 {
			return err
		}
		for _, r := range records {
			for _, p := range known.learn(r.ImpersonatedUser) {
				u.need(p)
			}
		}
	}
}

// impliedGroups are added by kube-apiserver, without a check.
var impliedGroups = []string{"system:authenticated", "system:unauthenticated"}

type identityParts struct {
	groups, uids []string
	extra        map[string][]string
}

// otherFilter selects the records whose impersonated user has a part that is not among these.
func (k *identityParts) otherFilter() string {
	keys := slices.Sorted(maps.Keys(k.extra))
	tests := []string{
		fmt.Sprintf(`impersonatedUser.groups.exists(g, !(g in %s))`, trail.CELStrings(k.groups)),
		fmt.Sprintf(`!(impersonatedUser.uid in %s)`, trail.CELStrings(k.uids)),
		fmt.Sprintf(`impersonatedUser.extra.exists(k, !(k in %s))`, trail.CELStrings(keys)),
	}
	for _, key := range keys {
		tests = append(tests, fmt.Sprintf(`impersonatedUser.extra[%q].exists(v, !(v in %s))`, key, trail.CELStrings(k.extra[key])))
	}
	return strings.Join(tests, " || ")
}

// learn adds the parts of a user, and returns the permissions to impersonate them.
func (k *identityParts) learn(user *authenticationv1.UserInfo) (needed []Permission) {
	add := func(list []string, group, resource, name string) []string {
		// A rule without a name would allow every name.
		if resource != "" && name != "" {
			needed = append(needed, Permission{Verb: "impersonate", Group: group, Resource: resource, Name: name})
		}
		if slices.Contains(list, name) {
			return list
		}
		return append(list, name)
	}
	for _, group := range user.Groups {
		resource := "groups"
		if isImplied(user, group) {
			resource = ""
		}
		k.groups = add(k.groups, "", resource, group)
	}
	k.uids = add(k.uids, authenticationv1.GroupName, "uids", user.UID)
	for key, values := range user.Extra {
		known := k.extra[key]
		for _, value := range values {
			known = add(known, authenticationv1.GroupName, "userextras/"+key, value)
		}
		k.extra[key] = known
	}
	return needed
}

// isImplied reports whether kube-apiserver adds the group by itself. It gives a service account its
// usual groups only if the request names none.
func isImplied(user *authenticationv1.UserInfo, group string) bool {
	namespace, _, isAccount := SplitServiceAccount(user.Username)
	usual := []string{"system:serviceaccounts", "system:serviceaccounts:" + namespace, "system:authenticated"}
	return slices.Contains(impliedGroups, group) || isAccount && slices.Equal(user.Groups, usual)
}
