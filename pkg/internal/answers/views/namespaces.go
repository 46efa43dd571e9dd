package views

import (
	"context"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apiserver/pkg/warning"
	corev1 "k8s.io/client-go/kubernetes/typed/core/v1"
	"k8s.io/client-go/rest"
	"k8s.io/klog/v2"
	"k8s.io/utils/lru"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/fair"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/query"
)

// Namespaces tells when the host's namespaces were created. It asks the host for each request, because a
// cache that lags would give the readers of a new namespace the bound of the old one.
type Namespaces struct {
	client      corev1.NamespaceInterface
	records     *storage.Storage
	hostCluster string
	// starts has the exact times that were found, by UID.
	starts *lru.Cache
}

// NewNamespaces needs a configuration whose user may list namespaces.
func NewNamespaces(host *rest.Config, records *storage.Storage, hostCluster string) (*Namespaces, error) {
	// These are the limits of the reviews that each request causes as well.
	host.QPS, host.Burst, host.Timeout = 200, 400, 10*time.Second
	client, err := corev1.NewForConfig(host)
	if err != nil {
		return nil, err
	}
	return &Namespaces{client: client.Namespaces(), records: records, hostCluster: hostCluster, starts: lru.New(10_000)}, nil
}

// get returns no UID if there is no such namespace. It lists, because the host would log a get as a
// request in that namespace, and so fill its readers' trail.
func (n *Namespaces) get(ctx context.Context, name string) (metav1.ObjectMeta, error) {
	list, err := n.client.List(ctx, metav1.ListOptions{FieldSelector: fields.OneTermEqualSelector("metadata.name", name).String()})
	if err != nil {
		if ctx.Err() == nil {
			klog.ErrorS(err, "Cannot list namespaces, which --since-namespace-creation needs")
		}
		return metav1.ObjectMeta{}, apierrors.NewServiceUnavailable("the server cannot learn when the namespace was created; its log says why")
	}
	if len(list.Items) == 0 {
		return metav1.ObjectMeta{}, nil
	}
	return list.Items[0].ObjectMeta, nil
}

// creation returns where a namespace's own records start, in Unix microseconds. Its creationTimestamp
// gives only the second, in which the last one of that name may still have been emptied. So they start
// with the record of its creation, or without one after that second.
func (n *Namespaces) creation(ctx context.Context, name string) (types.UID, int64, error) {
	namespace, err := n.get(ctx, name)
	if err != nil {
		return "", 0, err
	}
	if namespace.UID == "" {
		warning.AddWarning(ctx, "", "the host cluster has no namespace "+name+", so only the cluster-scoped resources show its records")
		return "", query.Forever, nil
	}
	if start, ok := n.starts.Get(namespace.UID); ok {
		return namespace.UID, start.(int64), nil
	}
	second := namespace.CreationTimestamp.Time
	q := &query.Query{Since: second.UnixMicro(), Until: second.Add(time.Second).UnixMicro()}
	creations := read.Only(fair.Server("namespaces"), query.Cluster.Is(n.hostCluster), query.FieldNamed("objectRef.apiGroup").Is(""),
		query.FieldNamed("objectRef.resource").Is("namespaces"), query.FieldNamed("objectRef.name").Is(name), query.HasCode{Code: 201})
	found, err := n.records.Within(creations).Find(ctx, q, read.Slice{Limit: 1})
	if err != nil || len(found) == 0 {
		return namespace.UID, q.Until, err
	}
	n.starts.Add(namespace.UID, found[0].Key.Time)
	return namespace.UID, found[0].Key.Time, nil
}
