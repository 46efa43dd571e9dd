package registry

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/apiserver/pkg/warning"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/gaps"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
)

// defaultGroups bounds a summary that has no max.
const defaultGroups = 500

var summaries = report[auditsv1.AuditSummaryList]{question: query.Summary, answer: summarize, columns: summaryColumns, cells: summaryCells}

func summarize(ctx context.Context, backend source, q *query.Query, now time.Time) (list auditsv1.AuditSummaryList, err error) {
	limit := cmp.Or(q.Max, defaultGroups)
	var groups []auditsv1.Group
	var cut bool
	which := "largest"
	if q.ByTime {
		which = "newest"
		groups, cut, err = histogram(ctx, backend.Store, q, now, limit)
		markGaps(groups, gaps.In(ctx, q))
	} else {
		groups, cut, err = ranking(ctx, backend.Store, q, limit)
	}
	if err != nil {
		return list, err
	}
	if cut {
		warning.AddWarning(ctx, "", fmt.Sprintf("only the %d %s groups are listed; max in --field-selector allows up to %d", limit, which, query.MaxGroups))
	}
	return auditsv1.AuditSummaryList{Truncated: cut, Items: convertAll(groups, func(group auditsv1.Group) auditsv1.AuditSummary {
		// A value can be any text, so the name is a hash of it.
		name := fmt.Sprintf("%.8x", sha256.Sum256(fmt.Appendf(nil, "%q", group.Values)))
		return auditsv1.AuditSummary{ObjectMeta: metav1.ObjectMeta{Name: name, Namespace: request.NamespaceValue(ctx)}, Group: group}
	})}, nil
}

func markGaps(buckets []auditsv1.Group, known []gaps.Gap) {
	for i, bucket := range buckets {
		start, _ := time.Parse(time.RFC3339, bucket.Value) // The histogram wrote it.
		buckets[i].GapSeconds = gaps.Seconds(known, start, start.Add(time.Duration(bucket.IntervalSeconds)*time.Second))
	}
}

func ranking(ctx context.Context, source *read.Reader, q *query.Query, limit int) (groups []auditsv1.Group, cut bool, err error) {
	var found []read.Group
	if q.Baseline > 0 {
		found, err = newGroups(ctx, source, q)
	} else {
		found, err = source.Groups(ctx, q, limit+1)
	}
	return convertAll(found[:min(limit, len(found))], func(g read.Group) auditsv1.Group {
		group := newGroup(g.Totals)
		group.Value = strings.Join(g.Values, " ")
		for i, field := range q.By {
			group.Values[field.Name] = g.Values[i]
		}
		return group
	}), len(found) > limit, err
}

func newGroup(totals read.Totals) auditsv1.Group {
	group := auditsv1.Group{Values: map[string]string{}, Count: int64(totals.Count), Failures: int64(totals.Failures)}
	if totals.Count > 0 {
		group.FirstTime = &metav1.MicroTime{Time: time.UnixMicro(totals.First)}
		group.LastTime = &metav1.MicroTime{Time: time.UnixMicro(totals.Last)}
	}
	return group
}
