package registry

import (
	"k8s.io/apimachinery/pkg/runtime"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// Each namespaced kind has the fields of its cluster-scoped twin. The storage works with the latter,
// and converts only what it returns.

type recordKind struct {
	names
	object func(auditsv1.KubernetesAudit) runtime.Object
	list   func(auditsv1.KubernetesAuditList) runtime.Object
}

var kubernetesAudits = recordKind{
	names:  names{plural: auditsv1.ResourceKubernetesAudits, singular: "kubernetes-audit", short: []string{"audits"}},
	object: func(item auditsv1.KubernetesAudit) runtime.Object { return &item },
	list:   func(list auditsv1.KubernetesAuditList) runtime.Object { return &list },
}

var namespaceAudits = recordKind{
	names:  names{plural: auditsv1.ResourceNamespaceAudits, singular: "namespace-audit", namespaced: true},
	object: func(item auditsv1.KubernetesAudit) runtime.Object { return (*auditsv1.NamespaceAudit)(&item) },
	list: func(list auditsv1.KubernetesAuditList) runtime.Object {
		items := convertAll(list.Items, func(item auditsv1.KubernetesAudit) auditsv1.NamespaceAudit { return auditsv1.NamespaceAudit(item) })
		return &auditsv1.NamespaceAuditList{ListMeta: list.ListMeta, Items: items}
	},
}

type summaryKind struct {
	names
	object runtime.Object
	list   func(auditsv1.AuditSummaryList) runtime.Object
}

var auditSummaries = summaryKind{
	names:  names{plural: auditsv1.ResourceAuditSummaries, singular: "audit-summary"},
	object: &auditsv1.AuditSummary{},
	list:   func(list auditsv1.AuditSummaryList) runtime.Object { return &list },
}

var namespaceAuditSummaries = summaryKind{
	names:  names{plural: auditsv1.ResourceNamespaceAuditSummaries, singular: "namespace-audit-summary", namespaced: true},
	object: &auditsv1.NamespaceAuditSummary{},
	list: func(list auditsv1.AuditSummaryList) runtime.Object {
		items := convertAll(list.Items, func(item auditsv1.AuditSummary) auditsv1.NamespaceAuditSummary {
			return auditsv1.NamespaceAuditSummary(item)
		})
		return &auditsv1.NamespaceAuditSummaryList{ListMeta: list.ListMeta, Truncated: list.Truncated, Items: items}
	},
}

func convertAll[From, To any](items []From, convert func(From) To) []To {
	out := make([]To, len(items))
	for i, item := range items {
		out[i] = convert(item)
	}
	return out
}
