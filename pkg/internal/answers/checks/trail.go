package checks

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/gaps"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
)

const (
	day  = 24 * time.Hour
	week = 7 * day
	// policyTime bounds all the statements about policies, so that the checks answer when ClickHouse does not.
	policyTime = 20 * time.Second
)

// Counter groups the records that the caller may see.
type Counter func(ctx context.Context, q *query.Query, limit int) ([]read.Group, error)

// Trail returns the checks of each cluster that the request's caller may know of.
func Trail(ctx context.Context, count Counter, hostCluster string) (all []auditsv1.AuditCheck) {
	const connect = "connect it as docs/connecting.md describes"
	lastWeek := query.All()
	lastWeek.Since = time.Now().Add(-week).UnixMicro()
	known, clusters := gaps.In(ctx, lastWeek), gaps.Clusters(ctx)
	if text := gaps.NothingArrived(ctx); text != "" {
		return []auditsv1.AuditCheck{Failed("sending", "no audit event has arrived yet", "take a cluster and "+connect)}
	}
	if !slices.ContainsFunc(clusters, func(c gaps.Cluster) bool { return c.Name == hostCluster }) {
		all = append(all, Warning("sending."+hostCluster, "the host cluster has sent nothing lately, so tenants see no records",
			connect+", and let its sender use the name "+hostCluster))
	}
	limited, cancel := context.WithTimeout(ctx, policyTime)
	defer cancel()
	for _, c := range clusters {
		own := slices.DeleteFunc(slices.Clone(known), func(gap gaps.Gap) bool { return gap.Cluster != c.Name })
		if len(own) > 0 && own[0].Open {
			all, own = append(all, silent(own[0])), own[1:]
		} else {
			all = append(all, sending(c))
		}
		if c.Live {
			all = append(all, whole(c.Name, own))
		}
		all = append(all, policy(limited, count, c))
	}
	return all
}

func silent(gap gaps.Gap) auditsv1.AuditCheck {
	return Failed("sending."+gap.Cluster, fmt.Sprintf("it has stopped: %s, %s", gap, ago(gap.From)),
		`look for "audit" in the log of its kube-apiserver, or read that of its agent; compare its address, token and ca.crt with the installation's`)
}

func sending(c gaps.Cluster) auditsv1.AuditCheck {
	message := "it is sending"
	if !c.Live {
		message = "it was only imported, or has been silent for a week"
	}
	if !c.Last.IsZero() {
		message += fmt.Sprintf("; its newest event is from %s, %s", c.Last.UTC().Format(time.RFC3339), ago(c.Last))
	}
	return OK("sending."+c.Name, "%s", message)
}

// whole takes the gaps newest first. One that cannot be filled stops failing the check after a day.
func whole(cluster string, found []gaps.Gap) auditsv1.AuditCheck {
	const fix = "unless the cluster itself was down, import its log of that time with kube-audits import; the chart's agent.logFile does so by itself"
	name := "gaps." + cluster
	if len(found) == 0 {
		return OK(name, "no gap has ended in the last 7 days")
	}
	message := found[0].String()
	if len(found) > 1 {
		message += fmt.Sprintf("; earlier gaps in the last 7 days: %d", len(found)-1)
	}
	if time.Since(found[0].To) > day {
		return Warning(name, message, fix)
	}
	return Failed(name, message, fix)
}

var (
	level, resource = query.FieldNamed("level"), query.FieldNamed("objectRef.resource")
	// bodiless are the resources whose bodies a good policy leaves out.
	bodiless = []string{
		"", "events", "leases", "endpoints", "endpointslices", "secrets", "tokenreviews", "selfsubjectreviews",
		"subjectaccessreviews", "localsubjectaccessreviews", "selfsubjectaccessreviews", "selfsubjectrulesreviews",
	}
)

// policy looks at the writes in the day before a cluster's newest record or, for a tenant, in the last day.
func policy(ctx context.Context, count Counter, c gaps.Cluster) auditsv1.AuditCheck {
	const fix = "log writes at the level RequestResponse, as artifacts/audit-policy.yaml and audit-policy-file.yaml do"
	name, q := "policy."+c.Name, query.All()
	q.Since, q.By = cmp.Or(c.Last, time.Now()).Add(-day).UnixMicro(), []*query.Field{level, resource}
	q.Where = []query.Condition{
		query.Cluster.Is(c.Name), query.FieldNamed("objectRef.subresource").Is(""), query.Not{Condition: query.Equal{Field: resource, Values: bodiless}},
		query.Equal{Field: query.FieldNamed("verb"), Values: []string{"create", "update", "patch"}},
	}
	groups, err := count(ctx, q, query.MaxGroups)
	has := func(wanted string) bool {
		return slices.ContainsFunc(groups, func(g read.Group) bool { return g.Values[0] == wanted })
	}
	// Many a policy takes ConfigMaps for secret.
	conclusive := slices.ContainsFunc(groups, func(g read.Group) bool { return g.Values[1] != "configmaps" })
	const noBodies = "writes are logged without bodies, so changes have no values and most findings are missed"
	switch {
	case err != nil:
		return Warning(name, "the store could not be asked which writes have bodies", "try again once the store works")
	case len(groups) == 0:
		return OK(name, "there are no recent writes to judge it by")
	case has("RequestResponse"):
		return OK(name, "writes are logged with their bodies")
	case has("Request"):
		return Warning(name, "writes are logged without their answers, so a patch cannot be compared with the object before it", fix)
	case c.Live && conclusive:
		return Failed(name, noBodies, fix)
	}
	return Warning(name, noBodies, fix)
}
