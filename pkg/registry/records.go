package registry

import (
	"cmp"
	"context"
	"strconv"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metainternalversion "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/apiserver/pkg/registry/rest"

	"kubeaudits.io/kube-audits/pkg/apierror"
	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/views"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// records serves a resource that has an item for each of some records: the record itself, or the change that it made.
type records[T any] struct {
	resource
	kind recordKind[T]
}

var (
	_ rest.Storage = &records[any]{}
	_ rest.Getter  = &records[any]{}
	_ rest.Lister  = &records[any]{}
	_ rest.Watcher = &records[any]{}
)

func (r *records[T]) New() runtime.Object     { return r.kind.object(*new(T)) }
func (r *records[T]) NewList() runtime.Object { return r.kind.list(metav1.ListMeta{}, nil) }

// selection returns the query of a list or watch.
func (r *records[T]) selection(ctx context.Context, options *metainternalversion.ListOptions, now time.Time) (*query.Query, error) {
	q, err := r.parse(ctx, r.kind.question, options, now)
	if err == nil {
		r.kind.narrow(q, actors.From(ctx))
	}
	return q, err
}

// Get answers alike for a record that does not exist and one of another namespace.
func (r *records[T]) Get(ctx context.Context, name string, _ *metav1.GetOptions) (runtime.Object, error) {
	q := query.All()
	q.Only(name)
	r.kind.narrow(q, actors.From(ctx))
	page, err := r.readPage(ctx, r.source(ctx), q, &cursor{Left: 1}, 1)
	if err != nil {
		return nil, apierror.From(err)
	}
	if len(page.items) == 0 {
		return nil, apierrors.NewNotFound(auditsv1.Resource(r.plural), name)
	}
	return r.kind.object(page.items[0]), nil
}

func (r *records[T]) audit(ctx context.Context, rec *record.Record, version int64) (auditsv1.KubernetesAudit, error) {
	event, err := rec.Event()
	item := auditsv1.KubernetesAudit{Event: event, ObjectMeta: metav1.ObjectMeta{
		Name:              rec.Name(),
		ResourceVersion:   formatVersion(version),
		CreationTimestamp: metav1.NewTime(rec.Received()),
		Labels:            query.Labels(rec),
		Annotations:       views.Annotations(ctx),
	}}
	if r.namespaced {
		// A view shows records of other namespaces in its own.
		item.Namespace = cmp.Or(request.NamespaceValue(ctx), rec.Object.Namespace)
	}
	return item, err
}

func formatVersion(version int64) string {
	return strconv.FormatInt(version, 10)
}

// parseVersion returns 0 for a resourceVersion that asks for no particular one.
func parseVersion(version string) (int64, error) {
	if version == "" {
		return 0, nil
	}
	number, err := strconv.ParseUint(version, 10, 64)
	if err != nil {
		return 0, apierrors.NewBadRequest("resourceVersion " + strconv.Quote(version[:min(len(version), 40)]) + " is not a decimal number")
	}
	return int64(min(number, query.Forever)), nil
}

// versionFor returns the version at which to list a query, which is not older than the client's, if it has one.
func versionFor(ctx context.Context, reader *read.Reader, q *query.Query, held int64) (int64, error) {
	if held == 0 {
		return reader.ListVersion(ctx, q)
	}
	return reader.VersionFrom(ctx, held)
}
