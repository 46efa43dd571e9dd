// Package rights compares what the host cluster's bindings allow a subject with what the trail shows it to have used.
package rights

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apiserver/pkg/authentication/user"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/client/roles"
	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
	"kubeaudits.io/kube-audits/pkg/query"
)

// Request says whose rights to compare, and with which records.
type Request struct {
	// Caller learns only of the bindings and roles that the host lets them read.
	Caller  user.Info
	Subject string
	Cluster string
	// Records selects all the cluster's records of some time, or all those of Namespace.
	Records trail.Question
	// Partial is set if the records are only those of namespaces: of Namespace or, if that is empty, of all.
	// Then only RoleBindings count, since a ClusterRoleBinding could have been used elsewhere.
	Partial   bool
	Namespace string
	// IncludeDefault keeps the bindings that Kubernetes gives every user or every service account.
	IncludeDefault bool
}

// comparison is the work on one request.
type comparison struct {
	Request
	source roles.Source
	// logged has the verbs of anybody's requests among the records.
	logged  map[string]bool
	used    uses
	caveats []string
}

func (c *comparison) caveatf(format string, args ...any) {
	c.caveats = append(c.caveats, fmt.Sprintf(format, args...))
}

// Unused returns the rights that the records show no use of, and what the answer cannot vouch for.
func Unused(ctx context.Context, host *Host, source roles.Source, request Request) (rights []auditsv1.Right, caveats []string, err error) {
	c := &comparison{Request: request, source: source, logged: map[string]bool{}}
	visible, err := host.visibleTo(ctx, request)
	if err != nil {
		return nil, nil, err
	}
	if err := c.readExtent(ctx); err != nil {
		return nil, nil, err
	}
	groups, err := c.groups(ctx)
	if err != nil {
		return nil, nil, err
	}
	grants, lacks, err := visible.grantsOf(ctx, groups)
	if err != nil {
		return nil, nil, err
	}
	c.caveats = append(c.caveats, lacks...)
	if err := c.readUses(ctx, slices.ContainsFunc(grants, grant.namesObjects)); err != nil {
		return nil, nil, err
	}
	for _, g := range grants {
		rights = append(rights, c.unusedOf(g)...)
	}
	if slices.ContainsFunc(rights, func(r auditsv1.Right) bool { return r.Group != "" }) {
		c.caveatf("the other members of a group may need the rights that the subject has through it")
	}
	return rights, c.caveats, ctx.Err()
}

// readExtent finds the time that the records really cover, which may be far shorter than the one asked for.
func (c *comparison) readExtent(ctx context.Context) error {
	verbs, err := c.source.Summarize(ctx, c.Records, query.MaxGroups, "verb")
	if err != nil {
		return err
	}
	var times []time.Time
	for _, group := range verbs.Items {
		c.logged[group.Value] = true
		times = append(times, group.FirstTime.Time, group.LastTime.Time)
	}
	place := "cluster " + c.Cluster
	if c.Namespace != "" {
		place = "namespace " + c.Namespace + " of " + place
	} else if c.Partial {
		place = "the namespaces of " + place
	}
	if len(times) == 0 {
		c.caveatf("no request in %s is on record in this time, so the use of every right is unknown", place)
	} else {
		c.caveatf("today's roles are compared with the records of %s from %s to %s; a right that was used only at another time, or "+
			"in requests that the audit policy leaves out, is listed as unused", place,
			render.Time(slices.MinFunc(times, time.Time.Compare)), render.Time(slices.MaxFunc(times, time.Time.Compare)))
	}
	if c.Partial {
		c.caveatf("only RoleBindings are compared; the subject may hold more through ClusterRoleBindings")
	}
	return nil
}

// groups returns those of the subject. Kubernetes keeps no list of a person's, so they come from its requests.
func (c *comparison) groups(ctx context.Context) ([]string, error) {
	recorded, err := c.source.Summarize(ctx, c.Records.Where("user.username", c.Subject), query.MaxGroups, "user.groups")
	if err != nil {
		return nil, err
	}
	groups := []string{user.AllAuthenticated}
	if c.Subject == user.Anonymous {
		groups = []string{user.AllUnauthenticated}
	} else if namespace, _, ok := roles.SplitServiceAccount(c.Subject); ok {
		groups = append(groups, allServiceAccounts, allServiceAccounts+":"+namespace)
	} else if len(recorded.Items) == 0 {
		c.caveatf("no request of the subject's own is among the records, so its groups and their rights are unknown; check the spelling of its name")
	}
	for _, group := range recorded.Items {
		groups = append(groups, group.Value)
	}
	if slices.Contains(groups, user.SystemPrivilegedGroup) {
		c.caveatf("the subject has made requests in the group %s, which may do everything without a binding", user.SystemPrivilegedGroup)
	}
	return groups, nil
}

func (c *comparison) readUses(ctx context.Context, withNames bool) error {
	used, err := roles.Used(ctx, c.source, c.Subject, c.Records, !withNames)
	if errors.Is(err, roles.ErrTooMany) && withNames {
		c.caveatf("the subject asked for too many objects to tell them apart, so a right on one object counts as used if any of its resource was")
		return c.readUses(ctx, false)
	} else if errors.Is(err, roles.ErrTooMany) {
		return apierrors.NewBadRequest(fmt.Sprintf("the subject has made %v; choose a namespace, or a shorter time range", roles.ErrTooMany))
	}
	c.used = newUses(used)
	if slices.ContainsFunc(used, roles.Permission.WritesRBAC) {
		c.caveatf("the subject writes roles or bindings, and may need to hold the rights in them to do so; the trail does not show that")
	}
	return err
}
