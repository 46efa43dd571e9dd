package registry

import (
	"context"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metainternalversion "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apiserver/pkg/registry/rest"

	"kubeaudits.io/kube-audits/pkg/apierror"
	"kubeaudits.io/kube-audits/pkg/internal/answers/gaps"
	"kubeaudits.io/kube-audits/pkg/query"
)

// reports serves a resource whose list, of type L, is one answer about many records: summaries, or findings.
type reports[L any] struct {
	resource
	kind reportKind[L]
}

var (
	_ rest.Storage = &reports[any]{}
	_ rest.Lister  = &reports[any]{}
)

func (r *reports[L]) New() runtime.Object     { return r.kind.object.DeepCopyObject() }
func (r *reports[L]) NewList() runtime.Object { return r.kind.list(*new(L)) }

// List ignores limit, as the API conventions allow: a ranking cannot be continued while its counts change.
func (r *reports[L]) List(ctx context.Context, options *metainternalversion.ListOptions) (runtime.Object, error) {
	now := time.Now()
	q, err := r.parse(ctx, r.kind.question, options, now)
	if err != nil {
		return nil, err
	}
	if options.Continue != "" {
		return nil, apierrors.NewBadRequest("a list of " + r.plural + " has no continue token; raise max to get more")
	}
	list, err := r.kind.answer(ctx, r.source(ctx), q, now)
	if err != nil {
		return nil, apierror.From(err)
	}
	r.warnOfDropped(ctx, q)
	answer := r.kind.list(list)
	gaps.Warn(ctx, q, meta.LenList(answer) == 0 || q.ByTime)
	if meta.LenList(answer) == 0 && q.Baseline == 0 {
		r.explainEmpty(ctx, r.kind.question, options)
	}
	return answer, nil
}

func (r *reports[L]) ConvertToTable(_ context.Context, object, options runtime.Object) (*metav1.Table, error) {
	return newTable(object, options, r.kind.columns, r.kind.cells)
}

// report is what a report and its namespaced twin have in common.
type report[L any] struct {
	question query.Kind
	// answer may give the query the start time that it has used.
	answer  func(ctx context.Context, backend source, q *query.Query, now time.Time) (L, error)
	columns []metav1.TableColumnDefinition
	cells   func(runtime.Object) []any
}
