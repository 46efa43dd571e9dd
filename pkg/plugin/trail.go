package plugin

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/client-go/rest"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/generated/clientset/versioned"
)

// pageSize bounds the memory of a search, together with the server's limit on the bytes of a page.
const pageSize = 1000

// trail reads the records of all clusters or, if namespace is set, those of one namespace of the host.
// It uses the clientset's REST client, because the typed methods cannot send a filter.
type trail struct {
	client    rest.Interface
	namespace string
}

// connect takes the namespace only from -n. The kubeconfig's would hide records without a word.
func (env *environment) connect() (*trail, error) {
	config, err := env.kubeconfig.ToRESTConfig()
	if err != nil {
		return nil, err
	}
	config.QPS, config.WarningHandler = -1, warningPrinter{env}
	clientset, err := versioned.NewForConfig(config)
	if err != nil {
		return nil, err
	}
	return &trail{client: clientset.AuditsV1().RESTClient(), namespace: *env.kubeconfig.Namespace}, nil
}

type warningPrinter struct{ env *environment }

func (w warningPrinter) HandleWarningHeader(_ int, _, text string) {
	w.env.notef("Warning: %s", text)
}

// question selects records. Its methods return narrower copies.
type question struct {
	terms, filters []string
	labels         string
	hasStart       bool
}

func (q question) where(key, value string) question {
	q.terms = append(slices.Clip(q.terms), key+"="+fields.EscapeValue(value))
	return q
}

func (q question) filter(expression string) question {
	q.filters = append(slices.Clip(q.filters), expression)
	return q
}

// whereAny prefers a field selector, which the server has indexes for.
func (q question) whereAny(key string, values []string) question {
	switch {
	case len(values) == 0:
		return q
	case len(values) == 1:
		return q.where(key, values[0])
	case key == "user.groups":
		return q.filter("user.groups.exists(g, g in " + celStrings(values) + ")")
	case key == "responseStatus.code":
		return q.filter(key + " in [" + strings.Join(values, ", ") + "]")
	}
	return q.filter(key + " in " + celStrings(values))
}

// celStrings relies on Go's string literals being CEL's too.
func celStrings(values []string) string {
	quoted := make([]string, len(values))
	for i, value := range values {
		quoted[i] = strconv.Quote(value)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

func (t *trail) request(clusterWide, namespaced string, q question) *rest.Request {
	request := t.client.Get()
	if t.namespace == "" {
		request.Resource(clusterWide)
	} else {
		request.Namespace(t.namespace).Resource(namespaced)
	}
	request.Param("fieldSelector", strings.Join(q.terms, ","))
	if q.labels != "" {
		request.Param("labelSelector", q.labels)
	}
	for _, filter := range q.filters {
		request.Param("filter", filter)
	}
	return request
}

// records always gives a start time, without which the server would end the list after 500.
func (t *trail) records(q question) *rest.Request {
	if !q.hasStart {
		q = q.where("since", "0")
	}
	return t.request(auditsv1.ResourceKubernetesAudits, auditsv1.ResourceNamespaceAudits, q)
}

// get reads the namespaced kinds into their cluster-scoped twins, which have the same fields.
func (t *trail) get(ctx context.Context, request *rest.Request, into any) error {
	result := request.Do(ctx)
	switch err := result.Error(); {
	case apierrors.IsNotFound(err):
		return fmt.Errorf("this cluster does not serve %s; is kube-audits installed? (%w)", auditsv1.SchemeGroupVersion, err)
	case apierrors.IsForbidden(err) && t.namespace == "":
		return fmt.Errorf("%w; to read the trail of one namespace, add -n NAMESPACE", err)
	case err != nil:
		return err
	}
	body, _ := result.Raw() // Its error is the one above.
	return json.Unmarshal(body, into)
}

// pageRequest names one page of a list. Asking for it again gives the same records, unless it is the first.
type pageRequest struct {
	token string
	size  int
}

func (t *trail) page(ctx context.Context, q question, at pageRequest) (*auditsv1.KubernetesAuditList, error) {
	request := t.records(q).Param("limit", strconv.Itoa(at.size))
	if at.token != "" {
		request.Param("continue", at.token)
	}
	list := &auditsv1.KubernetesAuditList{}
	return list, t.get(ctx, request, list)
}

// walk visits the pages of the newest records, up to a limit unless that is 0, and reports whether more match.
func (t *trail) walk(ctx context.Context, q question, limit int, visit func(pageRequest, *auditsv1.KubernetesAuditList) error) (more bool, err error) {
	at := pageRequest{size: pageSize}
	for seen := 0; limit == 0 || seen < limit; {
		if limit > 0 {
			at.size = min(pageSize, limit-seen)
		}
		list, err := t.page(ctx, q, at)
		if err == nil {
			err = visit(at, list)
		}
		if err != nil || list.Continue == "" {
			return false, err
		}
		at.token, seen = list.Continue, seen+len(list.Items)
	}
	return true, nil
}

// newest is walk for the callers that need all the records at once.
func (t *trail) newest(ctx context.Context, q question, limit int) (records []auditsv1.KubernetesAudit, more bool, err error) {
	more, err = t.walk(ctx, q, limit, func(_ pageRequest, list *auditsv1.KubernetesAuditList) error {
		records = append(records, list.Items...)
		return nil
	})
	return records, more, err
}

// summarize leaves it to the caller to tell of a cut, in the words of its own flags.
func (t *trail) summarize(ctx context.Context, q question, limit int, by ...string) (*auditsv1.AuditSummaryList, error) {
	for _, key := range by {
		q = q.where("by", key)
	}
	request := t.request(auditsv1.ResourceAuditSummaries, auditsv1.ResourceNamespaceAuditSummaries, q.where("max", strconv.Itoa(limit)))
	list := &auditsv1.AuditSummaryList{}
	return list, t.get(ctx, request.WarningHandler(rest.NoWarnings{}), list)
}
