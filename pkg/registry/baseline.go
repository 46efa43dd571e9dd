package registry

import (
	"context"
	"fmt"
	"slices"
	"strings"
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
	// Counting requests is costly, and is left for the few groups that turn out to be new.
	records := *q
	records.Requests = false
	recent, err := source.Groups(ctx, &records, mostCompared+1)
	if err != nil || len(recent) == 0 {
		return nil, err
	}
	before := records
	before.Since, before.Until = max(0, q.Since-q.Baseline.Microseconds()), q.Since
	if slices.ContainsFunc(q.By, func(f *query.Field) bool { return f.JSON() != nil }) {
		// Narrowing pays only where records would have to be unpacked.
		before.Where = append(slices.Clip(q.Where), onlyValuesOf(q.By, recent)...)
	}
	earlier, err := source.Groups(ctx, &before, mostCompared+1)
	if err != nil {
		return nil, err
	} else if max(len(recent), len(earlier)) > mostCompared {
		return nil, apierrors.NewBadRequest(fmt.Sprintf("there are more than %d groups to compare; select fewer records, or shorten the baseline", mostCompared))
	}
	seen := valuesOf(earlier)
	if len(earlier) == 0 {
		fields := strings.Join(convertAll(q.By, func(f *query.Field) string { return f.Name }), ", ")
		warning.AddWarning(ctx, "", "the baseline, from "+render.Time(time.UnixMicro(before.Since))+", has no such record, so every group by "+fields+" is new")
	}
	recent = slices.DeleteFunc(recent, func(g read.Group) bool { return seen[fmt.Sprintf("%q", g.Values)] })
	if !q.Requests || len(recent) == 0 {
		return recent, nil
	}
	isNew := valuesOf(recent)
	requests := *q
	requests.Where = append(slices.Clip(q.Where), onlyValuesOf(q.By, recent)...)
	recent, err = source.Groups(ctx, &requests, mostCompared+1)
	return slices.DeleteFunc(recent, func(g read.Group) bool { return !isNew[fmt.Sprintf("%q", g.Values)] }), err
}

func valuesOf(groups []read.Group) map[string]bool {
	values := map[string]bool{}
	for _, g := range groups {
		values[fmt.Sprintf("%q", g.Values)] = true
	}
	return values
}

// onlyValuesOf leaves out most of the records that are in none of the groups.
func onlyValuesOf(by []*query.Field, groups []read.Group) (conditions []query.Condition) {
	const mostValues = 500
	for i, field := range by {
		values := convertAll(groups, func(g read.Group) string { return g.Values[i] })
		if slices.Sort(values); field.JSON() == nil && field.Type == query.Text && len(slices.Compact(slices.Clone(values))) <= mostValues {
			conditions = append(conditions, field.Is(slices.Compact(values)...))
		}
	}
	return conditions
}
