package apiserver

import (
	"net/http"
	"net/url"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	genericapiserver "k8s.io/apiserver/pkg/server"

	"kubeaudits.io/kube-audits/pkg/apierror"
	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/views"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive/sealer"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/pagedapi"
	"kubeaudits.io/kube-audits/pkg/registry"
)

// handlerChain sends posts of events to the receiver, which has credentials of its own, and all else
// through the host's authentication and authorization. So senders cannot read, nor readers send.
func (s *Server) handlerChain(backend registry.Backend, policy views.Policy, receiver http.Handler) func(http.Handler, *genericapiserver.Config) http.Handler {
	return func(api http.Handler, config *genericapiserver.Config) http.Handler {
		api = sealer.Server{Store: (*storage.Storage)(backend.Store), Sealer: s.copies.sealer}.WithDigests(api)
		authorized := withParameters(policy.WithGrants(s.gaps.WithCallers(pagedapi.WithPages(registry.WithExports(api, backend), backend.Store, backend.HostCluster))))
		readers := s.host.withRefusalUntilConnected(pagedapi.WithOwnRoute(genericapiserver.DefaultBuildHandlerChain(authorized, config)))
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if strings.HasPrefix(r.URL.Path, receipt.PathPrefix) {
				receiver.ServeHTTP(w, r)
			} else {
				readers.ServeHTTP(w, r.WithContext(actors.WithTable(r.Context(), rules.Actors(backend.Rules.Current()))))
			}
		})
	}
}

// withParameters refuses a malformed query string, of which everything else would drop the bad part
// and answer as if that filter had not been given.
func withParameters(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		parameters, err := url.ParseQuery(r.URL.RawQuery)
		if err != nil {
			apierror.Write(w, apierrors.NewBadRequest("the query string is malformed; percent-encode its values: "+err.Error()))
			return
		}
		next.ServeHTTP(w, r.WithContext(registry.WithParameters(r.Context(), parameters)))
	})
}
