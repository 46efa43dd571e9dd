package registry

import (
	"context"
	"slices"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metainternalversion "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/apiserver/pkg/registry/rest"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/checks"
)

var (
	auditChecks          = names{plural: auditsv1.ResourceAuditChecks, singular: "audit-check"}
	namespaceAuditChecks = names{plural: auditsv1.ResourceNamespaceAuditChecks, singular: "namespace-audit-check", namespaced: true}
)

// checkLists serves the checks of the installation. A tenant gets only those of the trail.
type checkLists struct {
	resource
	server *checks.Server
}

var (
	_ rest.Storage = &checkLists{}
	_ rest.Getter  = &checkLists{}
	_ rest.Lister  = &checkLists{}
)

func (r *checkLists) New() runtime.Object     { return r.object(auditsv1.AuditCheck{}) }
func (r *checkLists) NewList() runtime.Object { return r.list(nil) }

func (r *checkLists) object(item auditsv1.AuditCheck) runtime.Object {
	if r.namespaced {
		return (*auditsv1.NamespaceAuditCheck)(&item)
	}
	return &item
}

func (r *checkLists) list(items []auditsv1.AuditCheck) runtime.Object {
	if !r.namespaced {
		return &auditsv1.AuditCheckList{Items: items}
	}
	twin := func(item auditsv1.AuditCheck) auditsv1.NamespaceAuditCheck { return auditsv1.NamespaceAuditCheck(item) }
	return &auditsv1.NamespaceAuditCheckList{Items: convertAll(items, twin)}
}

func (r *checkLists) run(ctx context.Context) (all []auditsv1.AuditCheck) {
	if !r.namespaced {
		all = r.server.Run(ctx)
	}
	all = append(all, checks.Trail(ctx, r.reader(ctx).Groups, r.hostCluster)...)
	for i := range all {
		all[i].Namespace = request.NamespaceValue(ctx)
	}
	return all
}

func (r *checkLists) Get(ctx context.Context, name string, _ *metav1.GetOptions) (runtime.Object, error) {
	for _, item := range r.run(ctx) {
		if item.Name == name {
			return r.object(item), nil
		}
	}
	return nil, apierrors.NewNotFound(auditsv1.Resource(r.plural), name)
}

func (r *checkLists) List(ctx context.Context, options *metainternalversion.ListOptions) (runtime.Object, error) {
	selector := options.FieldSelector
	if selector == nil {
		selector = fields.Everything()
	}
	fieldsOf := func(item auditsv1.AuditCheck) fields.Set {
		return fields.Set{"metadata.name": item.Name, "metadata.namespace": item.Namespace, "status": item.Status}
	}
	unknown := func(term fields.Requirement) bool { return !fieldsOf(auditsv1.AuditCheck{}).Has(term.Field) }
	if slices.ContainsFunc(selector.Requirements(), unknown) || selectorText(options.LabelSelector) != "" || options.Continue != "" {
		return nil, apierrors.NewBadRequest(r.plural + " can be selected by the fields metadata.name and status only, and come in one page")
	}
	return r.list(slices.DeleteFunc(r.run(ctx), func(item auditsv1.AuditCheck) bool { return !selector.Matches(fieldsOf(item)) })), nil
}

var checkColumns = []metav1.TableColumnDefinition{
	{Name: "Name", Type: "string", Format: "name", Description: "What was checked."},
	{Name: "Status", Type: "string", Description: "ok, warning or failed."},
	{Name: "Message", Type: "string", Description: "What was found."},
	{Name: "Fix", Type: "string", Priority: wide, Description: "What to do about it."},
}

func (r *checkLists) ConvertToTable(_ context.Context, object, options runtime.Object) (*metav1.Table, error) {
	return newTable(object, options, checkColumns, func(item runtime.Object) []any {
		if namespaced, ok := item.(*auditsv1.NamespaceAuditCheck); ok {
			item = (*auditsv1.AuditCheck)(namespaced)
		}
		c := item.(*auditsv1.AuditCheck)
		return textCells(c.Name, c.Status, c.Message, c.Fix)
	})
}
