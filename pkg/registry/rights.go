package registry

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metainternalversion "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/selection"
	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/apiserver/pkg/registry/rest"
	"k8s.io/apiserver/pkg/warning"

	"kubeaudits.io/kube-audits/pkg/apierror"
	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/gaps"
	"kubeaudits.io/kube-audits/pkg/internal/answers/rights"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/printable"
	"kubeaudits.io/kube-audits/pkg/query"
)

var rightNames = []names{
	{plural: auditsv1.ResourceAuditRights, singular: "audit-right"},
	{plural: auditsv1.ResourceNamespaceAuditRights, singular: "namespace-audit-right", namespaced: true},
}

// rightStorage serves audit-rights and its namespaced twin.
type rightStorage struct {
	resource
	host *rights.Host
}

var (
	_ rest.Storage = &rightStorage{}
	_ rest.Lister  = &rightStorage{}
)

func (r *rightStorage) New() runtime.Object {
	if r.namespaced {
		return &auditsv1.NamespaceAuditRight{}
	}
	return &auditsv1.AuditRight{}
}

func (r *rightStorage) NewList() runtime.Object { return r.list(nil, nil) }

func (r *rightStorage) list(found []auditsv1.Right, caveats []string) runtime.Object {
	items := convertAll(found, func(right auditsv1.Right) auditsv1.AuditRight {
		name := fmt.Sprintf("%.8x", sha256.Sum256(fmt.Appendf(nil, "%q", []string{right.Binding.Namespace, right.Binding.Name, right.Resource})))
		return auditsv1.AuditRight{ObjectMeta: metav1.ObjectMeta{Name: name}, Right: right}
	})
	if !r.namespaced {
		return &auditsv1.AuditRightList{Caveats: caveats, Items: items}
	}
	return &auditsv1.NamespaceAuditRightList{Caveats: caveats, Items: convertAll(items, func(item auditsv1.AuditRight) auditsv1.NamespaceAuditRight {
		item.Namespace = item.Binding.Namespace
		return auditsv1.NamespaceAuditRight(item)
	})}
}

// caveats collects the warnings that other lists only send.
type caveats []string

func (c *caveats) AddWarning(_, text string) {
	if text != "" {
		*c = append(*c, text)
	}
}

func (r *rightStorage) List(ctx context.Context, options *metainternalversion.ListOptions) (runtime.Object, error) {
	asked, err := r.request(ctx, options)
	if err != nil {
		return nil, err
	}
	// An answer that lacked the newest records would call their rights unused.
	store := rights.Store{Reader: r.reader(ctx).Strict(), Now: time.Now()}
	q, err := store.Parse(query.List, asked.Records)
	if err != nil {
		return nil, err
	} else if r.host == nil {
		return nil, rights.NoRoles("a standalone server has no host cluster to read roles and bindings from; give it those of cluster " + r.hostCluster + " with --roles-file")
	}
	found, notes, err := rights.Unused(ctx, r.host, store, asked)
	if err != nil {
		return nil, apierror.From(err)
	}
	collecting := warning.WithWarningRecorder(ctx, (*caveats)(&notes))
	r.warnOfDropped(collecting, q)
	gaps.Warn(collecting, q, false)
	for _, text := range slices.Concat(q.Warnings, notes) {
		warning.AddWarning(ctx, "", printable.Line(text)) // A control character in a role's name would drop it.
	}
	return r.list(found, notes), nil
}

var rightKeys = []string{"subject", "since", "until", "cluster", "objectRef.namespace", "includeDefault"}

// request refuses every other way to select records, since what those left out would be called unused.
func (r *rightStorage) request(ctx context.Context, options *metainternalversion.ListOptions) (asked rights.Request, err error) {
	refusal := apierrors.NewBadRequest(r.plural + " need a subject, as in --field-selector subject=alice,since=30d. They come in one page, and take only the keys " +
		strings.Join(rightKeys, ", ") + ", each once and with =")
	values := map[string]string{}
	for _, term := range cmp.Or(options.FieldSelector, fields.Everything()).Requirements() {
		if _, repeated := values[term.Field]; repeated || term.Operator == selection.NotEquals || !slices.Contains(rightKeys, term.Field) {
			return asked, refusal
		}
		values[term.Field] = term.Value
	}
	for name := range parametersFrom(ctx) {
		if query.IsFilter(name) {
			return asked, refusal
		}
	}
	namespace := cmp.Or(request.NamespaceValue(ctx), values["objectRef.namespace"])
	switch {
	case values["subject"] == "" || selectorText(options.LabelSelector) != "" || options.Continue != "":
		return asked, refusal
	case !slices.Contains([]string{"", "true", "false"}, values["includeDefault"]):
		return asked, apierrors.NewBadRequest(`field selector "includeDefault": it is true or false`)
	case cmp.Or(values["objectRef.namespace"], namespace) != namespace:
		return asked, apierrors.NewBadRequest("in namespace " + namespace + ", only its own RoleBindings can be compared")
	case cmp.Or(values["cluster"], r.hostCluster) != r.hostCluster:
		return asked, rights.NoRoles(fmt.Sprintf("only the roles of the host cluster, %s, are known, and not those of %.100q", r.hostCluster, values["cluster"]))
	}
	asked = rights.Request{
		Subject: values["subject"], Cluster: r.hostCluster, Namespace: namespace, Partial: r.namespaced || namespace != "", IncludeDefault: values["includeDefault"] == "true",
	}
	asked.Caller, _ = request.UserFrom(ctx)
	asked.Records = asked.Records.Where("cluster", r.hostCluster)
	if namespace != "" {
		asked.Records = asked.Records.Where("objectRef.namespace", namespace)
	}
	for _, key := range []string{"since", "until"} {
		if value, ok := values[key]; ok {
			asked.Records = asked.Records.Where(key, value)
		}
	}
	return asked, nil
}

var rightColumns = []metav1.TableColumnDefinition{
	{Name: "In", Type: "string", Description: "The namespace in which the binding holds, or <all>."},
	{Name: "Binding", Type: "string", Description: "The binding, and the group through which the subject has it."},
	{Name: "Role", Type: "string", Description: "The role that it binds."},
	{Name: "Resource", Type: "string", Description: "What the verbs are allowed on."},
	{Name: "Unused", Type: "string", Description: "The verbs that no recorded request needed."},
}

func (r *rightStorage) ConvertToTable(_ context.Context, object, options runtime.Object) (*metav1.Table, error) {
	return newTable(object, options, rightColumns, func(item runtime.Object) []any {
		if namespaced, ok := item.(*auditsv1.NamespaceAuditRight); ok {
			item = (*auditsv1.AuditRight)(namespaced)
		}
		return textCells(render.Right(&item.(*auditsv1.AuditRight).Right)...)
	})
}
