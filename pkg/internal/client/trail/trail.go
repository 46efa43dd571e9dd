// Package trail is how the plugin reads the API: with filters, in pages, and as an auditor or a tenant alike.
package trail

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/client-go/rest"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// Trail reads the records of all clusters or, if Namespace is set, those of one namespace of the host.
// It uses the clientset's REST client, because the typed methods cannot send a filter.
type Trail struct {
	Client    rest.Interface
	Namespace string
}

// resource is a cluster-scoped resource and its namespaced twin.
type resource struct {
	clusterWide, namespaced string
}

func (t *Trail) request(r resource, q Question) *rest.Request {
	request := t.Client.Get()
	if t.Namespace == "" {
		request.Resource(r.clusterWide)
	} else {
		request.Namespace(t.Namespace).Resource(r.namespaced)
	}
	request.Param("fieldSelector", strings.Join(q.Terms, ","))
	if q.Labels != "" {
		request.Param("labelSelector", q.Labels)
	}
	for _, filter := range q.Filters {
		request.Param("filter", filter)
	}
	return request
}

// get reads the namespaced kinds into their cluster-scoped twins, which have the same fields.
func (t *Trail) get(ctx context.Context, request *rest.Request, into any) error {
	result := request.Do(ctx)
	switch err := result.Error(); {
	case apierrors.IsNotFound(err):
		return fmt.Errorf("this cluster does not serve that part of %s; is kube-audits installed, and as new as the plugin? (%w)", auditsv1.SchemeGroupVersion, err)
	case apierrors.IsForbidden(err) && t.Namespace == "":
		return fmt.Errorf("%w; to read the trail of one namespace, add -n NAMESPACE", err)
	case err != nil:
		return err
	}
	body, _ := result.Raw() // Its error is the one above.
	return json.Unmarshal(body, into)
}

// Summarize returns the largest groups.
func (t *Trail) Summarize(ctx context.Context, q Question, limit int, by ...string) (*auditsv1.AuditSummaryList, error) {
	for _, key := range by {
		q = q.Where("by", key)
	}
	request := t.request(resource{auditsv1.ResourceAuditSummaries, auditsv1.ResourceNamespaceAuditSummaries}, q.Where("max", strconv.Itoa(limit)))
	list := &auditsv1.AuditSummaryList{}
	return list, t.get(ctx, request, list)
}

// Count returns how many records match.
func (t *Trail) Count(ctx context.Context, q Question) (count int, err error) {
	const scopes = 2
	list, err := t.Summarize(ctx, q, scopes, "scope")
	for _, item := range list.Items {
		count += int(item.Count)
	}
	return count, err
}

// Findings uses the rules of a draft, unless that is empty, in place of the server's rules file.
func (t *Trail) Findings(ctx context.Context, q Question, limit int, draft string) (*auditsv1.AuditFindingList, error) {
	request := t.request(resource{auditsv1.ResourceAuditFindings, auditsv1.ResourceNamespaceAuditFindings}, q.Where("max", strconv.Itoa(limit)))
	if draft != "" {
		request.Param("rules", draft)
	}
	list := &auditsv1.AuditFindingList{}
	return list, t.get(ctx, request, list)
}

// Newest returns the newest records.
func (t *Trail) Newest(ctx context.Context, q Question, limit int) ([]auditsv1.KubernetesAudit, error) {
	records, _, err := t.Records().Newest(ctx, q, limit)
	return records, err
}

// Rights returns those that the question's subject did not use.
func (t *Trail) Rights(ctx context.Context, q Question) (*auditsv1.AuditRightList, error) {
	list := &auditsv1.AuditRightList{}
	return list, t.get(ctx, t.request(resource{auditsv1.ResourceAuditRights, auditsv1.ResourceNamespaceAuditRights}, q), list)
}
