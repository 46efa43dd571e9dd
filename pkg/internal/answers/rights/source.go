package rights

import (
	"context"
	"net/url"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
	"kubeaudits.io/kube-audits/pkg/query"
)

// Store answers the questions of package roles from a reader, as the API would.
type Store struct {
	Reader *read.Reader
	// Now is what ages are counted from.
	Now time.Time
}

// Parse returns the query of a question.
func (s Store) Parse(kind query.Kind, question trail.Question) (q *query.Query, err error) {
	selector, err := fields.ParseSelector(strings.Join(question.Terms, ","))
	if err == nil {
		q, err = query.Parse(query.Request{Kind: kind, Fields: selector, Parameters: url.Values{"filter": question.Filters}, Now: s.Now})
	}
	if err != nil {
		return nil, apierrors.NewBadRequest(err.Error())
	}
	return q, nil
}

// Summarize returns the largest groups.
func (s Store) Summarize(ctx context.Context, question trail.Question, limit int, by ...string) (*auditsv1.AuditSummaryList, error) {
	for _, key := range by {
		question = question.Where("by", key)
	}
	q, err := s.Parse(query.Summary, question)
	if err != nil {
		return nil, err
	}
	groups, err := s.Reader.Groups(ctx, q, limit+1)
	list := &auditsv1.AuditSummaryList{Truncated: len(groups) > limit}
	for _, g := range groups[:min(limit, len(groups))] {
		group := auditsv1.Group{
			Value: strings.Join(g.Values, " "), Values: map[string]string{},
			FirstTime: &metav1.MicroTime{Time: time.UnixMicro(g.First)}, LastTime: &metav1.MicroTime{Time: time.UnixMicro(g.Last)},
		}
		for i, field := range q.By {
			group.Values[field.Name] = g.Values[i]
		}
		list.Items = append(list.Items, auditsv1.AuditSummary{Group: group})
	}
	return list, err
}

// Newest returns the newest records.
func (s Store) Newest(ctx context.Context, question trail.Question, limit int) (newest []auditsv1.KubernetesAudit, err error) {
	q, err := s.Parse(query.List, question)
	if err != nil {
		return nil, err
	}
	entries, err := s.Reader.Find(ctx, q, read.Slice{Limit: limit})
	if err != nil {
		return nil, err
	}
	records, err := s.Reader.Fetch(ctx, entries)
	for i := range records {
		event, err := records[i].Event()
		if err != nil {
			return nil, err
		}
		newest = append(newest, auditsv1.KubernetesAudit{Event: event})
	}
	return newest, err
}
