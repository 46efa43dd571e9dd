// Package registry is the REST storage of the API group. Its types implement only the read
// interfaces, so no write verb is advertised or served.
package registry

import (
	"context"
	"net/url"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metainternalversion "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/apiserver/pkg/registry/rest"
	"k8s.io/apiserver/pkg/warning"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/checks"
	"kubeaudits.io/kube-audits/pkg/internal/answers/findings"
	"kubeaudits.io/kube-audits/pkg/internal/answers/rights"
	"kubeaudits.io/kube-audits/pkg/internal/answers/views"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/reload"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/store"
	"kubeaudits.io/kube-audits/pkg/tail"
)

// Backend is what the resources are served from.
type Backend struct {
	Store *store.Store
	// Hub is not used: watches follow the feed of the Store.
	Hub *tail.Hub
	// HostCluster names the cluster whose namespaces the namespaced resources stand for.
	HostCluster string
	// Checks are those of the server's parts. It may be nil.
	Checks *checks.Server
	// Rules are those of findings. If it is nil, they are the built-in ones.
	Rules *reload.File[[]rules.Rule]
	// Roles are the host cluster's. It is nil if there are none to read.
	Roles *rights.Host
}

// Storage returns the storage of each resource, by its name.
func Storage(backend Backend) map[string]rest.Storage {
	all := map[string]rest.Storage{}
	for _, kind := range []recordKind[auditsv1.KubernetesAudit]{kubernetesAudits, namespaceAudits} {
		all[kind.plural] = &records[auditsv1.KubernetesAudit]{resource: newResource(kind.names, backend), kind: kind}
	}
	for _, kind := range []recordKind[auditsv1.AuditChange]{auditChanges, namespaceAuditChanges} {
		all[kind.plural] = &records[auditsv1.AuditChange]{resource: newResource(kind.names, backend), kind: kind}
	}
	for _, kind := range []reportKind[auditsv1.AuditSummaryList]{auditSummaries, namespaceAuditSummaries} {
		all[kind.plural] = withListed(&reports[auditsv1.AuditSummaryList]{resource: newResource(kind.names, backend), kind: kind})
	}
	for _, names := range []names{auditChecks, namespaceAuditChecks} {
		all[names.plural] = &checkLists{resource: newResource(names, backend), server: backend.Checks}
	}
	lists := findings.NewLists()
	for _, kind := range []reportKind[auditsv1.AuditFindingList]{auditFindings, namespaceAuditFindings} {
		all[kind.plural] = findingStorage{&reports[auditsv1.AuditFindingList]{resource: newResource(kind.names, backend), kind: kind}, lists}
	}
	for _, names := range traceNames {
		all[names.plural] = &traceStorage{newResource(names, backend)}
	}
	for _, names := range rightNames {
		all[names.plural] = &rightStorage{newResource(names, backend), backend.Roles}
	}
	return all
}

type parametersKey struct{}

// WithParameters hands a request's URL parameters to the storage, which the API machinery does not.
func WithParameters(ctx context.Context, parameters url.Values) context.Context {
	return context.WithValue(ctx, parametersKey{}, parameters)
}

func parametersFrom(ctx context.Context) url.Values {
	parameters, _ := ctx.Value(parametersKey{}).(url.Values)
	return parameters
}

// names are how discovery presents a resource.
type names struct {
	plural, singular string
	short            []string
	namespaced       bool
}

// resource is what all have in common.
type resource struct {
	names
	storage     *storage.Storage
	hostCluster string
	rules       *reload.File[[]rules.Rule]
}

func newResource(names names, backend Backend) resource {
	return resource{names: names, storage: (*storage.Storage)(backend.Store), hostCluster: backend.HostCluster, rules: backend.Rules}
}

// source is what the answer to one request is worked out from.
type source struct {
	// Store sees only what the request may.
	Store *read.Reader
	Rules *reload.File[[]rules.Rule]
}

func (r *resource) source(ctx context.Context) source {
	return source{Store: r.reader(ctx), Rules: r.rules}
}

func (r *resource) reader(ctx context.Context) *read.Reader {
	return views.Reader(ctx, r.storage, r.namespaced, r.hostCluster)
}

var (
	_ rest.Scoper               = &resource{}
	_ rest.SingularNameProvider = &resource{}
	_ rest.ShortNamesProvider   = &resource{}
)

func (r *resource) NamespaceScoped() bool   { return r.namespaced }
func (r *resource) GetSingularName() string { return r.singular }
func (r *resource) ShortNames() []string    { return r.short }
func (r *resource) Destroy()                {}

// parse returns the query of a list or watch.
func (r *resource) parse(ctx context.Context, kind query.Kind, options *metainternalversion.ListOptions, now time.Time) (*query.Query, error) {
	q, err := query.Parse(query.Request{
		Kind: kind, Fields: options.FieldSelector, Labels: options.LabelSelector, Parameters: parametersFrom(ctx),
		Namespaced: r.namespaced, Namespace: request.NamespaceValue(ctx), Now: now, Actors: actors.From(ctx).Select,
	})
	if err != nil {
		return nil, apierrors.NewBadRequest(err.Error())
	}
	for _, text := range q.Warnings {
		warning.AddWarning(ctx, "", text)
	}
	return q, nil
}

// warnOfDropped says so if a query reaches back to records that are gone.
func (r *resource) warnOfDropped(ctx context.Context, q *query.Query) {
	warning.AddWarning(ctx, "", r.reader(ctx).Dropped(q)) // An empty one is not sent.
}
