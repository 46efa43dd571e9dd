package traces

import (
	"context"
	"net/url"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	utilruntime "k8s.io/apimachinery/pkg/util/runtime"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
)

// One search reads at most so many records, or about so many bytes.
const mostRecords, mostBytes = 300, 12 << 20

func is(field string, values ...string) query.Condition {
	return query.FieldNamed(field).Is(values...)
}

// filter compiles a constant.
func filter(expression string) query.Condition {
	q, err := query.Parse(query.Request{Parameters: url.Values{"filter": {expression}}})
	utilruntime.Must(err)
	return q.Where[0]
}

// to selects the requests to an object.
func to(o auditsv1.ObjectReference) []query.Condition {
	conditions := []query.Condition{is("objectRef.apiGroup", o.APIGroup), is("objectRef.resource", o.Resource), is("objectRef.name", o.Name)}
	if o.APIGroup == "" && o.Resource == "namespaces" {
		return conditions
	}
	return append(conditions, is("objectRef.namespace", o.Namespace))
}

// writesTo selects the writes to an object, or to one of these subresources.
func writesTo(o auditsv1.ObjectReference, subresources ...string) []query.Condition {
	return slices.Concat(to(o), history.Writes(), []query.Condition{is("objectRef.subresource", subresources...)})
}

func timeOf(r *audit) int64 {
	return r.RequestReceivedTimestamp.UnixMicro()
}

// read returns the newest requests of a query, each at its newest stage.
func (s Source) read(ctx context.Context, q *query.Query, limit int) (found []*audit, err error) {
	entries, err := s.Reader.Find(ctx, q, read.Slice{Limit: limit})
	if err != nil {
		return nil, err
	}
	records, err := s.Reader.Fetch(ctx, read.Within(entries, mostBytes))
	for i := range records {
		event, err := records[i].Event()
		if err != nil {
			return nil, err
		}
		r := &audit{ObjectMeta: metav1.ObjectMeta{Name: records[i].Name()}, Event: event}
		if last := len(found) - 1; last < 0 || found[last].AuditID != r.AuditID || timeOf(found[last]) != timeOf(r) {
			found = append(found, r)
		} else if found[last].StageTimestamp.Before(&r.StageTimestamp) {
			found[last] = r
		}
	}
	return found, err
}

// among returns a query for the cluster's records in a range of time.
func (t *tracer) among(since, until int64, conditions ...query.Condition) *query.Query {
	return &query.Query{Since: max(0, since), Until: until, Where: append([]query.Condition{is("cluster", t.cluster)}, conditions...)}
}

// newestOfAll keeps dry runs.
func (t *tracer) newestOfAll(ctx context.Context, limit int, q *query.Query) (found []*audit) {
	if t.err == nil {
		found, t.err = t.read(ctx, q, limit)
	}
	return found
}

// newest leaves out dry runs.
func (t *tracer) newest(ctx context.Context, limit int, q *query.Query) []*audit {
	return withoutDryRuns(t.newestOfAll(ctx, limit, q))
}

func withoutDryRuns(found []*audit) []*audit {
	return slices.DeleteFunc(found, func(r *audit) bool { return history.IsDryRun(&r.Event) })
}

// lastBefore returns the newest request before another that meets the conditions, or nil.
func (t *tracer) lastBefore(ctx context.Context, r *audit, conditions ...query.Condition) *audit {
	found := t.newest(ctx, 1, t.among(0, timeOf(r), conditions...))
	if found != nil && len(found) == 0 { // It was a dry run.
		found = t.newest(ctx, 1, t.among(0, timeOf(r), append(conditions, history.NotDryRun())...))
	}
	if len(found) == 0 {
		return nil
	}
	return found[0]
}
