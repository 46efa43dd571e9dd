package findings

import (
	"context"
	"maps"
	"slices"

	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
)

// levels tells a cluster that is quiet from one whose log cannot feed the rules. One change with a body clears
// a cluster, so the time of its newest spares counting the same days again.
type levels struct {
	// withBody has each cluster with changes in since <= time < until, and the time of one with a body, or 0.
	withBody     map[string]int64
	since, until int64
}

func (l *levels) forgetSince(since int64) {
	l.until = min(l.until, since)
}

// bodiless returns the clusters whose changes among the records of a query all lack bodies.
func (l *levels) bodiless(ctx context.Context, reader *read.Reader, q query.Query) ([]string, error) {
	if l.withBody == nil || q.Since < l.since || q.Since > l.until {
		*l = levels{withBody: map[string]int64{}, since: q.Since, until: q.Since}
	}
	rest := q
	if rest.Since = l.until; rest.Since < rest.Until {
		found, err := newestBodies(ctx, reader, rest)
		if err != nil {
			return nil, err
		}
		for cluster, time := range found {
			l.withBody[cluster] = max(l.withBody[cluster], time)
		}
		l.until = q.Until
		if rest.Since == q.Since {
			return clustersOutside(found, q), nil
		}
	}
	doubtful := clustersOutside(l.withBody, q)
	if len(doubtful) == 0 {
		return nil, nil
	}
	q.Where = append(slices.Clip(q.Where), query.Cluster.Is(doubtful...))
	found, err := newestBodies(ctx, reader, q)
	return clustersOutside(found, q), err
}

func clustersOutside(times map[string]int64, q query.Query) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(times)), func(cluster string) bool {
		return times[cluster] > 0 && times[cluster] >= q.Since && times[cluster] < q.Until
	})
}

// newestBodies leaves out the writes that usual policies log without bodies.
func newestBodies(ctx context.Context, reader *read.Reader, q query.Query) (map[string]int64, error) {
	resource := query.FieldNamed("objectRef.resource")
	q.Where = slices.Concat([]query.Condition{
		query.Not{Condition: resource.Is("", "leases", "events", "endpoints", "endpointslices", "tokenreviews", "selfsubjectreviews",
			"subjectaccessreviews", "localsubjectaccessreviews", "selfsubjectaccessreviews", "selfsubjectrulesreviews")},
		query.Not{Condition: query.FieldNamed("objectRef.subresource").Is("status")},
	}, history.Writes(), q.Where)
	return reader.NewestBodies(ctx, &q)
}
