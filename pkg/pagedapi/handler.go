// Package pagedapi serves GET /v1/kubernetes-audits: records in numbered pages, with an exact total.
package pagedapi

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/apiserver/pkg/warning"

	"kubeaudits.io/kube-audits/pkg/apierror"
	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/hints"
	"kubeaudits.io/kube-audits/pkg/internal/answers/views"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/store"
)

// Path is the API's own route.
const Path = "/v1/kubernetes-audits"

// WithOwnRoute goes before authentication. It rewrites a request for Path into a paged list of
// kubernetes-audits, so that one piece of code authorizes and answers both.
func WithOwnRoute(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == Path || r.URL.Path == Path+"/" {
			r = r.Clone(r.Context())
			r.URL.Path, r.URL.RawPath = "/apis/"+auditsv1.SchemeGroupVersion.String()+"/"+auditsv1.ResourceKubernetesAudits, ""
			if !query.WantsPage(r.URL.Query()) {
				r.URL.RawQuery += "&pageno="
			}
		}
		next.ServeHTTP(w, r)
	})
}

// WithPages goes after authorization. It answers the lists of records that ask for a numbered page.
func WithPages(next http.Handler, records *store.Store, hostCluster string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		info, ok := request.RequestInfoFrom(r.Context())
		if !ok || !listsRecords(info) || !query.WantsPage(r.URL.Query()) {
			next.ServeHTTP(w, r)
			return
		}
		q, err := parse(info, r.URL.Query(), actors.From(r.Context()))
		if err != nil {
			apierror.Write(w, apierrors.NewBadRequest(err.Error()))
			return
		}
		ctx := request.WithNamespace(r.Context(), info.Namespace)
		source := views.Reader(ctx, (*storage.Storage)(records), info.Resource == auditsv1.ResourceNamespaceAudits, hostCluster)
		for _, text := range append(q.Warnings, source.Dropped(q)) {
			warning.AddWarning(r.Context(), "", text)
		}
		servePage(r.Context(), w, source, q, hints.Tenant{Namespace: info.Namespace, HostCluster: hostCluster})
	})
}

func listsRecords(info *request.RequestInfo) bool {
	if info.APIGroup != auditsv1.GroupName || info.APIVersion != auditsv1.SchemeGroupVersion.Version ||
		info.Subresource != "" || (info.Verb != "list" && info.Verb != "watch") {
		return false
	}
	// RBAC would let a RoleBinding authorize /namespaces/NS/kubernetes-audits, which therefore must not exist.
	return info.Resource == auditsv1.ResourceNamespaceAudits || (info.Resource == auditsv1.ResourceKubernetesAudits && info.Namespace == "")
}

// parse keeps the selectors, because the host may have authorized the request by them.
func parse(info *request.RequestInfo, parameters url.Values, who *actors.Table) (*query.Query, error) {
	if info.Verb == "watch" {
		return nil, errors.New("watch cannot be combined with pageno")
	}
	for _, name := range []string{"limit", "continue"} {
		if parameters.Get(name) != "" {
			return nil, fmt.Errorf("parameter %s: it cannot be combined with pageno, which pages by size", name)
		}
	}
	fieldSelector, err := fields.ParseSelector(parameters.Get("fieldSelector"))
	if err != nil {
		return nil, fmt.Errorf("parameter fieldSelector: %w", err)
	}
	labelSelector, err := labels.Parse(parameters.Get("labelSelector"))
	if err != nil {
		return nil, fmt.Errorf("parameter labelSelector: %w", err)
	}
	return query.Parse(query.Request{
		Kind: query.Paged, Fields: fieldSelector, Labels: labelSelector, Parameters: parameters,
		Namespaced: info.Resource == auditsv1.ResourceNamespaceAudits, Namespace: info.Namespace, Now: time.Now(), Actors: who.Select,
	})
}
