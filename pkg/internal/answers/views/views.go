// Package views decides which records the readers of a namespace see: the host cluster's records of that
// namespace, perhaps only since it was created, and those that the operator's view of it selects.
package views

import (
	"context"
	"net/http"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/apiserver/pkg/warning"

	"kubeaudits.io/kube-audits/pkg/apierror"
	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/fair"
	"kubeaudits.io/kube-audits/pkg/internal/reload"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/query"
)

// recheckInterval is how long a watch trusts that its namespace has not been made again. Deleting one takes longer.
const recheckInterval = time.Second

// Policy is what the operator has configured.
type Policy struct {
	Views *reload.File[File]
	// Namespaces, if set, bounds a namespace's own records by its creation.
	Namespaces *Namespaces
}

// grant is the policy as it stood for one request. Nothing of it goes into a continue token, so each page gets its own.
type grant struct {
	policy    Policy
	namespace string
	view      view
	// uid is that of the namespace, and since is where its own records start, in Unix microseconds.
	uid     types.UID
	since   int64
	checked time.Time
}

type grantKey struct{}

// WithGrants goes after authorization. It works out what a request in a namespace may see, or refuses it.
func (p Policy) WithGrants(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		info, ok := request.RequestInfoFrom(r.Context())
		if !ok || info.Namespace == "" {
			next.ServeHTTP(w, r)
			return
		}
		g := &grant{policy: p, namespace: info.Namespace, view: p.Views.Current()[info.Namespace], checked: time.Now()}
		if p.Namespaces != nil {
			var err error
			if g.uid, g.since, err = p.Namespaces.creation(r.Context(), g.namespace); err != nil {
				apierror.Write(w, err)
				return
			}
		}
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), grantKey{}, g)))
	})
}

// Reader returns the one of an authorized request. This is the one place that decides which records a request may
// draw on, for its items and for all that goes into them.
func Reader(ctx context.Context, records *storage.Storage, namespaced bool, hostCluster string) *read.Reader {
	var caller fair.Caller
	if user, ok := request.UserFrom(ctx); ok {
		caller = fair.User(user.GetName())
	}
	scope := read.Everything(caller)
	if namespaced {
		visible := conditions(ctx, hostCluster)
		scope = read.Only(caller, visible[0], visible[1:]...)
	}
	return records.Within(scope).Warning(func(text string) { warning.AddWarning(ctx, "", text) })
}

// conditions returns what the request's namespace stands for. A request across all namespaces has
// no grant, and gets the host's records of any namespace.
func conditions(ctx context.Context, hostCluster string) []query.Condition {
	own := query.All()
	g, ok := ctx.Value(grantKey{}).(*grant)
	if !ok {
		own.Confine(hostCluster, request.NamespaceValue(ctx))
		return own.Where
	}
	own.Confine(hostCluster, g.namespace)
	if g.since > 0 {
		own.Where = append(own.Where, &query.Term{Op: query.OpLessOrEqual, Args: []*query.Term{
			{Op: query.OpConstant, Value: g.since}, {Op: query.OpColumn, Value: "time_us"},
		}})
	}
	if len(g.view.conditions) == 0 {
		return own.Where
	}
	return []query.Condition{append(query.AnyOf{allOf(own.Where)}, g.view.conditions...)}
}

// Annotations returns those of the items that a request reads.
func Annotations(ctx context.Context) map[string]string {
	if g, ok := ctx.Value(grantKey{}).(*grant); ok && len(g.view.conditions) > 0 {
		return map[string]string{auditsv1.AnnotationView: "true"}
	}
	return nil
}

// CheckView fails once the view that a watch began with has changed. The status makes a client list again.
func CheckView(ctx context.Context) error {
	g, ok := ctx.Value(grantKey{}).(*grant)
	if ok && !slices.Equal(g.view.selectors, g.policy.Views.Current()[g.namespace].selectors) {
		return apierrors.NewResourceExpired("the view of namespace " + g.namespace + " has changed; list again")
	}
	return nil
}

// Check is CheckView, and also fails once the namespace has been deleted or made again. It may ask the host.
func Check(ctx context.Context) error {
	g, ok := ctx.Value(grantKey{}).(*grant)
	if ok && g.policy.Namespaces != nil && time.Since(g.checked) > recheckInterval {
		asked := time.Now()
		namespace, err := g.policy.Namespaces.get(ctx, g.namespace)
		if err != nil {
			return err
		}
		if namespace.UID != g.uid {
			return apierrors.NewResourceExpired("namespace " + g.namespace + " has been deleted or made again; list again")
		}
		g.checked = asked
	}
	return CheckView(ctx)
}
