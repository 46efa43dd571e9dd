package registry

import (
	"context"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metainternalversion "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/cache"
	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/apiserver/pkg/registry/rest"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/query"
)

const (
	listedFor = 10 * time.Minute
	// listedValueBytes bounds the memory of the remembered summaries, together with their number.
	listedValueBytes = 1 << 10
)

// listedSummaries lets a summary be got after a list. A summary's name does not hold
// the question, so a get returns what its caller was last listed under that name.
type listedSummaries struct {
	*reports[auditsv1.AuditSummaryList]
	listed *cache.LRUExpireCache
}

var _ rest.Getter = listedSummaries{}

func withListed(r *reports[auditsv1.AuditSummaryList]) listedSummaries {
	return listedSummaries{r, cache.NewLRUExpireCache(query.MaxGroups)}
}

func listedKey(ctx context.Context, name string) [3]string {
	key := [3]string{name, request.NamespaceValue(ctx)}
	if user, ok := request.UserFrom(ctx); ok {
		key[2] = user.GetName()
	}
	return key
}

func (r listedSummaries) List(ctx context.Context, options *metainternalversion.ListOptions) (runtime.Object, error) {
	list, err := r.reports.List(ctx, options)
	if err != nil {
		return nil, err
	}
	return list, meta.EachListItem(list, func(item runtime.Object) error {
		if summary := asSummary(item); len(summary.Value) <= listedValueBytes {
			r.listed.Add(listedKey(ctx, summary.Name), item.DeepCopyObject(), listedFor)
		}
		return nil
	})
}

func (r listedSummaries) Get(ctx context.Context, name string, _ *metav1.GetOptions) (runtime.Object, error) {
	if item, ok := r.listed.Get(listedKey(ctx, name)); ok {
		return item.(runtime.Object).DeepCopyObject(), nil
	}
	missing := apierrors.NewNotFound(auditsv1.Resource(r.plural), name)
	missing.ErrStatus.Message += "; a summary can be got for ten minutes after you have listed it"
	return nil, missing
}

func asSummary(item runtime.Object) *auditsv1.AuditSummary {
	if namespaced, ok := item.(*auditsv1.NamespaceAuditSummary); ok {
		return (*auditsv1.AuditSummary)(namespaced)
	}
	return item.(*auditsv1.AuditSummary)
}
