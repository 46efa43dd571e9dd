package traces

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/query"
)

// baseline is how long before a request the uses of its credential, and of its user's others, are looked for.
const baseline = 30 * 24 * time.Hour

const mostUses, mostActs = 6, 8

// uses adds a step for each address and client that a credential was used from. With compare, it returns
// a sentence on whether the user had another credential before.
func (t *tracer) uses(ctx context.Context, r *audit, id string, since int64, compare bool) string {
	q := t.among(since, query.Forever, is("user.username", r.User.Username))
	if !compare {
		q.Where = append(q.Where, query.Credential.Has(id))
	}
	q.By, q.Requests = []*query.Field{query.Credential, query.FieldNamed("sourceIPs"), query.FieldNamed("userAgent")}, true
	var groups, own []read.Group
	if t.err == nil {
		groups, t.err = t.Reader.Groups(ctx, q, query.MaxGroups)
	}
	for _, g := range groups {
		if g.Values[0] == id {
			own = append(own, g)
		}
	}
	if len(own) == 0 {
		return ""
	}
	slices.SortStableFunc(own, func(a, b read.Group) int { return cmp.Compare(a.First, b.First) })
	shown := own[:min(len(own), mostUses)]
	var times query.AnyOf
	for _, g := range shown {
		times = append(times, &query.Term{Op: query.OpEqual, Args: []*query.Term{{Op: query.OpColumn, Value: "time_us"}, {Op: query.OpConstant, Value: g.First}}})
	}
	firsts := t.newest(ctx, 3*mostUses, t.among(shown[0].First, shown[len(shown)-1].First+1, is("user.username", r.User.Username), times))
	for _, g := range shown {
		i := slices.IndexFunc(firsts, func(first *audit) bool { return timeOf(first) == g.First && extra(first, credentialID) == id })
		if i < 0 {
			continue // It was a dry run, or retention has dropped it meanwhile.
		}
		when := ""
		if last := render.Time(time.UnixMicro(g.Last)); last != render.Time(time.UnixMicro(g.First)) {
			when = ", until " + last
		}
		t.add("use", auditsv1.CertaintyProven, firsts[i], "The %s made %s%s%s%s.", nounFor(id), render.Counted(int(g.Count), "request"),
			failures(g.Failures), origin(g.Values[1], g.Values[2]), when).ObjectRef = nil
	}
	if len(own) > mostUses {
		t.add("use", auditsv1.CertaintyGap, r, "It was used from %d more pairs of address and client.", len(own)-mostUses)
	}
	return novelty(id, own[0].First, groups)
}

func failures(count uint64) string {
	if count == 0 {
		return ""
	}
	return fmt.Sprint(" (", count, " failed)")
}

// novelty compares a credential with the user's busiest one of those that were in use before it.
func novelty(id string, first int64, groups []read.Group) string {
	var earlier []string
	for _, g := range groups {
		if other := g.Values[0]; other != id && other != "" && g.First < first && !slices.Contains(earlier, other) {
			earlier = append(earlier, other)
		}
	}
	when := " It was first seen at " + render.Time(time.UnixMicro(first)) + "."
	switch len(earlier) {
	case 0:
		return ""
	case 1:
		return when + " Until then this user had used only another, the " + nounFor(earlier[0]) + "."
	}
	return fmt.Sprintf("%s Until then this user had used %d others, mostly the %s.", when, len(earlier), nounFor(earlier[0]))
}

// weighty are the requests that change something, open a way in, or read Secrets.
var weighty = sync.OnceValue(func() query.Condition {
	return filter(`verb in ["delete", "deletecollection"] || objectRef.resource == "secrets" || objectRef.subresource in ["exec", "attach", "portforward", "proxy"] ||
		verb in ["create", "update", "patch"] && objectRef.subresource != "status" && !(objectRef.resource in ["events", "leases"]) && !objectRef.resource.endsWith("reviews")`)
})

// acts adds the weightiest other requests of a credential, oldest first.
func (t *tracer) acts(ctx context.Context, r *audit, id string, since int64) {
	const limit = 3*mostActs + 1 // A request can have three records.
	// Looking for a credential unpacks each record of the user, who often has had no other lately.
	q := t.among(since, query.Forever, is("user.username", r.User.Username), is("result", "success"), weighty())
	found := t.newestOfAll(ctx, limit, q)
	if slices.ContainsFunc(found, func(act *audit) bool { return extra(act, credentialID) != id }) {
		q.Where = append(q.Where, query.Credential.Has(id))
		found = t.newestOfAll(ctx, limit, q)
	}
	found = slices.DeleteFunc(withoutDryRuns(found), func(act *audit) bool { return t.depth == 0 && act.AuditID == r.AuditID && timeOf(act) == timeOf(r) })
	if len(found) > mostActs {
		t.add("act", auditsv1.CertaintyGap, found[mostActs], "These are only its newest %d writes, shells and reads of Secrets. A search by the credential has all its requests.", mostActs).Credential = id
	}
	for _, act := range slices.Backward(found[:min(len(found), mostActs)]) {
		as := ""
		if act.ImpersonatedUser != nil {
			as = ", as " + act.ImpersonatedUser.Username
		}
		t.add("act", auditsv1.CertaintyProven, act, "With it%s: %s", as, deed(act))
	}
}
