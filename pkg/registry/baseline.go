package registry

import (
	"context"
	"fmt"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apiserver/pkg/warning"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/query"
)

// mostCompared bounds the groups on either side of a comparison with a baseline.
const mostCompared = 200_000

type grouper interface {
	Groups(ctx context.Context, q *query.Query, limit int) ([]read.Group, error)
}

// newGroups returns the groups of a query that none of its baseline's records are in, largest first.
func newGroups(ctx context.Context, source grouper, q *query.Query) ([]read.Group, error) {
	recent, err := source.Groups(ctx, q, mostCompared+1)
	if err != nil || len(recent) == 0 {
		return nil, err
	}
	before := *q
	before.Since, before.Until, before.Requests = max(0, q.Since-q.Baseline.Microseconds()), q.Since, false
	before.Where = append(slices.Clip(q.Where), onlyValuesOf(q.By, recent)...)
	earlier, err := source.Groups(ctx, &before, mostCompared+1)
	if err != nil {
		return nil, err
	} else if max(len(recent), len(earlier)) > mostCompared {
		return nil, apierrors.NewBadRequest(fmt.Sprintf("there are more than %d groups to compare; select fewer records, or shorten the baseline", mostCompared))
	}
	seen := map[string]bool{}
	for _, g := range earlier {
		seen[fmt.Sprintf("%q", g.Values)] = true
	}
	if len(earlier) == 0 {
		warning.AddWarning(ctx, "", "nothing of this kind is recorded in the baseline, from "+render.Time(time.UnixMicro(before.Since))+", so all of it is new")
	}
	return slices.DeleteFunc(recent, func(g read.Group) bool { return seen[fmt.Sprintf("%q", g.Values)] }), nil
}

// onlyValuesOf spares the search of a baseline the records that are in none of the groups. It is worth it
// only where those records would have to be unpacked.
func onlyValuesOf(by []*query.Field, groups []read.Group) (conditions []query.Condition) {
	const mostValues = 500
	if !slices.ContainsFunc(by, func(f *query.Field) bool { return f.JSON() != nil }) {
		return nil
	}
	for i, field := range by {
		values := convertAll(groups, func(g read.Group) string { return g.Values[i] })
		if slices.Sort(values); field.JSON() == nil && field.Type == query.Text && len(slices.Compact(slices.Clone(values))) <= mostValues {
			conditions = append(conditions, field.Is(slices.Compact(values)...))
		}
	}
	return conditions
}
