package trail

import (
	"context"
	"strconv"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/rest"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// PageSize bounds the memory of a search, together with the server's limit on the bytes of a page.
const PageSize = 1000

// Source is a resource that is listed in pages, newest first, and can be watched.
type Source[T any] struct {
	trail    *Trail
	resource resource
}

// Records returns the source of records.
func (t *Trail) Records() Source[auditsv1.KubernetesAudit] {
	return Source[auditsv1.KubernetesAudit]{t, resource{auditsv1.ResourceKubernetesAudits, auditsv1.ResourceNamespaceAudits}}
}

// Changes returns the source of changes.
func (t *Trail) Changes() Source[auditsv1.AuditChange] {
	return Source[auditsv1.AuditChange]{t, resource{auditsv1.ResourceAuditChanges, auditsv1.ResourceNamespaceAuditChanges}}
}

// request always gives a start time, without which the server would end the list after 500.
func (s Source[T]) request(q Question) *rest.Request {
	if !q.HasStart() {
		q = q.Where("since", "0")
	}
	return s.trail.request(s.resource, q)
}

// Place names one page of a list. Asking for it again gives the same items, unless it is the first.
type Place struct {
	token string
	size  int
}

// Page is a part of a list.
type Page[T any] struct {
	metav1.ListMeta `json:"metadata"`
	Items           []T   `json:"items"`
	Place           Place `json:"-"`
}

// Page reads one page.
func (s Source[T]) Page(ctx context.Context, q Question, at Place) (*Page[T], error) {
	request := s.request(q).Param("limit", strconv.Itoa(at.size))
	if at.token != "" {
		request.Param("continue", at.token)
	}
	page := &Page[T]{Place: at}
	return page, s.trail.get(ctx, request, page)
}

// Walk visits the pages of the newest items, up to a limit unless that is 0, and reports whether more match.
func (s Source[T]) Walk(ctx context.Context, q Question, limit int, visit func(*Page[T]) error) (more bool, err error) {
	at := Place{size: PageSize}
	for seen := 0; limit == 0 || seen < limit; {
		if limit > 0 {
			at.size = min(PageSize, limit-seen)
		}
		page, err := s.Page(ctx, q, at)
		if err == nil {
			err = visit(page)
		}
		if err != nil || page.Continue == "" {
			return false, err
		}
		at.token, seen = page.Continue, seen+len(page.Items)
	}
	return true, nil
}

// Newest is Walk for the callers that need all the items at once.
func (s Source[T]) Newest(ctx context.Context, q Question, limit int) (items []T, more bool, err error) {
	more, err = s.Walk(ctx, q, limit, func(page *Page[T]) error {
		items = append(items, page.Items...)
		return nil
	})
	return items, more, err
}

// Watch sends what arrives after a resourceVersion. The objects of its events are *T, or a status.
func (s Source[T]) Watch(ctx context.Context, q Question, version string) (watch.Interface, error) {
	events, err := s.request(q).Param("watch", "true").Param("allowWatchBookmarks", "true").Param("resourceVersion", version).Watch(ctx)
	if err != nil {
		return nil, err
	}
	return watch.Filter(events, func(event watch.Event) (watch.Event, bool) {
		switch namespaced := event.Object.(type) {
		case *auditsv1.NamespaceAudit:
			event.Object = (*auditsv1.KubernetesAudit)(namespaced)
		case *auditsv1.NamespaceAuditChange:
			event.Object = (*auditsv1.AuditChange)(namespaced)
		}
		return event, true
	}), nil
}
