package registry

import (
	"context"
	"strconv"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apiserver/pkg/registry/rest"

	"kubeaudits.io/kube-audits/pkg/apierror"
	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// records serves kubernetes-audits or namespace-audits.
type records struct {
	resource
	kind recordKind
}

var (
	_ rest.Storage = &records{}
	_ rest.Getter  = &records{}
	_ rest.Lister  = &records{}
	_ rest.Watcher = &records{}
)

func (r *records) New() runtime.Object     { return r.kind.object(auditsv1.KubernetesAudit{}) }
func (r *records) NewList() runtime.Object { return r.kind.list(auditsv1.KubernetesAuditList{}) }

// Get answers alike for a record that does not exist and one of another namespace.
func (r *records) Get(ctx context.Context, name string, _ *metav1.GetOptions) (runtime.Object, error) {
	q := r.confine(ctx, query.All())
	q.Only(name)
	page, err := r.readPage(ctx, q, &cursor{Left: 1}, 1)
	if err != nil {
		return nil, apierror.From(err)
	}
	if len(page.items) == 0 {
		return nil, apierrors.NewNotFound(auditsv1.Resource(r.plural), name)
	}
	return r.kind.object(page.items[0]), nil
}

func (r *records) item(rec *record.Record, position int64) (auditsv1.KubernetesAudit, error) {
	event, err := rec.Event()
	item := auditsv1.KubernetesAudit{Event: event, ObjectMeta: metav1.ObjectMeta{
		Name:              rec.Name(),
		ResourceVersion:   formatVersion(position),
		CreationTimestamp: metav1.NewTime(rec.Received()),
		Labels:            query.Labels(rec),
	}}
	if r.namespaced {
		item.Namespace = rec.Object.Namespace
	}
	return item, err
}

func formatVersion(position int64) string {
	return strconv.FormatInt(position, 10)
}

// parseVersion returns 0 for a resourceVersion that asks for no particular one.
func parseVersion(version string) (int64, error) {
	if version == "" {
		return 0, nil
	}
	position, err := strconv.ParseUint(version, 10, 64)
	if err != nil {
		return 0, apierrors.NewBadRequest("resourceVersion " + strconv.Quote(version[:min(len(version), 40)]) + " is not a decimal number")
	}
	return int64(min(position, query.Forever)), nil
}

// positionFor returns the current position, which is not older than the client's, if it has one.
func (r *records) positionFor(ctx context.Context, held int64) (int64, error) {
	if held == 0 {
		return r.Store.Position(ctx)
	}
	return r.Store.PositionFrom(ctx, held)
}
