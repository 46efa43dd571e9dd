package registry

import (
	"context"
	"time"

	metainternalversion "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/apiserver/pkg/warning"

	"kubeaudits.io/kube-audits/pkg/internal/answers/hints"
	"kubeaudits.io/kube-audits/pkg/query"
)

// explainEmpty says why a list is empty. It goes by what the caller typed, without what the resource has added.
func (r *resource) explainEmpty(ctx context.Context, kind query.Kind, options *metainternalversion.ListOptions) {
	if q, err := r.parse(ctx, kind, options, time.Now()); err == nil && options.Continue == "" {
		warning.AddWarning(ctx, "", hints.WhyEmpty(ctx, r.reader(ctx), q, hints.Tenant{Namespace: request.NamespaceValue(ctx), HostCluster: r.hostCluster}))
	}
}
