package registry

import (
	"context"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/answers/past"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// maxDiffBytes bounds an item, whose diff can be far larger than its own record.
const maxDiffBytes = 64 << 10

var changes = content[auditsv1.AuditChange]{
	question: query.Changes, columns: changeColumns, cells: changeCells, pageItems: defaultMax,
	narrow: history.Narrow, skip: isDryRun, exact: history.NotDryRun, items: explainAll,
	bookmark: func(meta metav1.ObjectMeta) auditsv1.AuditChange { return auditsv1.AuditChange{ObjectMeta: meta} },
}

func isDryRun(r *record.Record) bool {
	event, err := r.Event()
	return err == nil && history.IsDryRun(&event)
}

func explainAll(ctx context.Context, backend source, asked *query.Query, records []auditsv1.KubernetesAudit) ([]auditsv1.AuditChange, error) {
	options := history.Options{Name: asked.HistoryOf, Direct: asked.Direct, SkipStatus: asked.SkipStatus, State: asked.State, Actors: actors.From(ctx)}
	told, err := past.Explain(ctx, backend.Store, records, options)
	items := make([]auditsv1.AuditChange, 0, len(told))
	for i, change := range told {
		if change == nil {
			continue
		}
		if len(change.Diff) > maxDiffBytes && options.Name == "" {
			change.Diff = change.Diff[:strings.LastIndexByte(change.Diff[:maxDiffBytes], '\n')+1]
			change.Notes = append(change.Notes, `The diff is cut short. "kubectl audits history" shows all of it.`)
		}
		items = append(items, auditsv1.AuditChange{ObjectMeta: records[i].ObjectMeta, Change: *change})
	}
	return items, err
}
