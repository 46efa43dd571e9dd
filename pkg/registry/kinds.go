package registry

import (
	"context"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// Each namespaced kind has the fields of its cluster-scoped twin. The storage works with the latter,
// and converts only what it returns.

// recordKind is a resource that has one item of type T for each of some records.
type recordKind[T any] struct {
	names
	content[T]
	object func(T) runtime.Object
	list   func(metav1.ListMeta, []T) runtime.Object
}

// content is what such a resource and its namespaced twin have in common.
type content[T any] struct {
	question query.Kind
	columns  []metav1.TableColumnDefinition
	cells    func(runtime.Object) []any
	// pageItems is the most that one page holds.
	pageItems int
	// narrow limits a query to the records that have an item, as far as that is cheap. skip tells the
	// other records once they are read, and exact is the costly condition that spares reading them.
	narrow func(*query.Query, *actors.Table)
	skip   func(*record.Record) bool
	exact  func() query.Condition
	// items may leave out an item that was not asked for.
	items func(ctx context.Context, backend source, asked *query.Query, records []auditsv1.KubernetesAudit) ([]T, error)
	// bookmark returns an item that has only metadata.
	bookmark func(metav1.ObjectMeta) T
}

var wholeRecords = content[auditsv1.KubernetesAudit]{
	columns: recordColumns, cells: recordCells, pageItems: 5000,
	narrow: func(*query.Query, *actors.Table) {}, skip: func(*record.Record) bool { return false },
	items: func(_ context.Context, _ source, _ *query.Query, records []auditsv1.KubernetesAudit) ([]auditsv1.KubernetesAudit, error) {
		return records, nil
	},
	bookmark: func(meta metav1.ObjectMeta) auditsv1.KubernetesAudit {
		return auditsv1.KubernetesAudit{ObjectMeta: meta}
	},
}

var kubernetesAudits = recordKind[auditsv1.KubernetesAudit]{
	names:   names{plural: auditsv1.ResourceKubernetesAudits, singular: "kubernetes-audit", short: []string{"audits"}},
	content: wholeRecords,
	object:  func(item auditsv1.KubernetesAudit) runtime.Object { return &item },
	list: func(meta metav1.ListMeta, items []auditsv1.KubernetesAudit) runtime.Object {
		return &auditsv1.KubernetesAuditList{ListMeta: meta, Items: items}
	},
}

var namespaceAudits = recordKind[auditsv1.KubernetesAudit]{
	names:   names{plural: auditsv1.ResourceNamespaceAudits, singular: "namespace-audit", namespaced: true},
	content: wholeRecords,
	object:  func(item auditsv1.KubernetesAudit) runtime.Object { return (*auditsv1.NamespaceAudit)(&item) },
	list: func(meta metav1.ListMeta, items []auditsv1.KubernetesAudit) runtime.Object {
		twin := func(item auditsv1.KubernetesAudit) auditsv1.NamespaceAudit { return auditsv1.NamespaceAudit(item) }
		return &auditsv1.NamespaceAuditList{ListMeta: meta, Items: convertAll(items, twin)}
	},
}

var auditChanges = recordKind[auditsv1.AuditChange]{
	names:   names{plural: auditsv1.ResourceAuditChanges, singular: "audit-change"},
	content: changes,
	object:  func(item auditsv1.AuditChange) runtime.Object { return &item },
	list: func(meta metav1.ListMeta, items []auditsv1.AuditChange) runtime.Object {
		return &auditsv1.AuditChangeList{ListMeta: meta, Items: items}
	},
}

var namespaceAuditChanges = recordKind[auditsv1.AuditChange]{
	names:   names{plural: auditsv1.ResourceNamespaceAuditChanges, singular: "namespace-audit-change", namespaced: true},
	content: changes,
	object:  func(item auditsv1.AuditChange) runtime.Object { return (*auditsv1.NamespaceAuditChange)(&item) },
	list: func(meta metav1.ListMeta, items []auditsv1.AuditChange) runtime.Object {
		twin := func(item auditsv1.AuditChange) auditsv1.NamespaceAuditChange {
			return auditsv1.NamespaceAuditChange(item)
		}
		return &auditsv1.NamespaceAuditChangeList{ListMeta: meta, Items: convertAll(items, twin)}
	},
}

// reportKind is a resource whose list has the type L.
type reportKind[L any] struct {
	names
	report[L]
	object runtime.Object
	list   func(L) runtime.Object
}

var auditSummaries = reportKind[auditsv1.AuditSummaryList]{
	names:  names{plural: auditsv1.ResourceAuditSummaries, singular: "audit-summary"},
	report: summaries,
	object: &auditsv1.AuditSummary{},
	list:   func(list auditsv1.AuditSummaryList) runtime.Object { return &list },
}

var namespaceAuditSummaries = reportKind[auditsv1.AuditSummaryList]{
	names:  names{plural: auditsv1.ResourceNamespaceAuditSummaries, singular: "namespace-audit-summary", namespaced: true},
	report: summaries,
	object: &auditsv1.NamespaceAuditSummary{},
	list: func(list auditsv1.AuditSummaryList) runtime.Object {
		twin := func(item auditsv1.AuditSummary) auditsv1.NamespaceAuditSummary {
			return auditsv1.NamespaceAuditSummary(item)
		}
		return &auditsv1.NamespaceAuditSummaryList{ListMeta: list.ListMeta, Truncated: list.Truncated, Items: convertAll(list.Items, twin)}
	},
}

var auditFindings = reportKind[auditsv1.AuditFindingList]{
	names:  names{plural: auditsv1.ResourceAuditFindings, singular: "audit-finding"},
	report: findingLists,
	object: &auditsv1.AuditFinding{},
	list:   func(list auditsv1.AuditFindingList) runtime.Object { return &list },
}

var namespaceAuditFindings = reportKind[auditsv1.AuditFindingList]{
	names:  names{plural: auditsv1.ResourceNamespaceAuditFindings, singular: "namespace-audit-finding", namespaced: true},
	report: findingLists,
	object: &auditsv1.NamespaceAuditFinding{},
	list: func(list auditsv1.AuditFindingList) runtime.Object {
		twin := func(item auditsv1.AuditFinding) auditsv1.NamespaceAuditFinding {
			return auditsv1.NamespaceAuditFinding(item)
		}
		return &auditsv1.NamespaceAuditFindingList{ListMeta: list.ListMeta, Truncated: list.Truncated, Omissions: list.Omissions, Items: convertAll(list.Items, twin)}
	},
}

func convertAll[From, To any](items []From, convert func(From) To) []To {
	out := make([]To, len(items))
	for i, item := range items {
		out[i] = convert(item)
	}
	return out
}
