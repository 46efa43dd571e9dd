package registry

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metainternalversion "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/apiserver/pkg/registry/rest"
	"k8s.io/apiserver/pkg/warning"

	"kubeaudits.io/kube-audits/pkg/apierror"
	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/traces"
	"kubeaudits.io/kube-audits/pkg/query"
)

var traceNames = []names{
	{plural: auditsv1.ResourceAuditTraces, singular: "audit-trace"},
	{plural: auditsv1.ResourceNamespaceAuditTraces, singular: "namespace-audit-trace", namespaced: true},
}

// traceStorage serves audit-traces and its namespaced twin.
type traceStorage struct {
	resource
}

var (
	_ rest.Storage = &traceStorage{}
	_ rest.Getter  = &traceStorage{}
	_ rest.Lister  = &traceStorage{}
)

func (r *traceStorage) New() runtime.Object     { return r.object(&auditsv1.AuditTrace{}) }
func (r *traceStorage) NewList() runtime.Object { return r.list(nil) }

func (r *traceStorage) object(trace *auditsv1.AuditTrace) runtime.Object {
	if r.namespaced {
		return (*auditsv1.NamespaceAuditTrace)(trace)
	}
	return trace
}

func (r *traceStorage) list(items []auditsv1.AuditTrace) runtime.Object {
	if r.namespaced {
		twin := func(item auditsv1.AuditTrace) auditsv1.NamespaceAuditTrace { return auditsv1.NamespaceAuditTrace(item) }
		return &auditsv1.NamespaceAuditTraceList{Items: convertAll(items, twin)}
	}
	return &auditsv1.AuditTraceList{Items: append([]auditsv1.AuditTrace{}, items...)}
}

func (r *traceStorage) tracer(ctx context.Context) traces.Source {
	return traces.Source{Reader: r.reader(ctx), Partial: r.namespaced, Actors: actors.From(ctx)}
}

// takeQuestion returns the parameter, and a context without it, since it selects no records.
func takeQuestion(ctx context.Context) (context.Context, string, error) {
	parameters := maps.Clone(parametersFrom(ctx))
	question := parameters.Get("question")
	if !slices.Contains([]string{"", auditsv1.QuestionWho, auditsv1.QuestionWhy}, question) {
		return ctx, "", apierrors.NewBadRequest(fmt.Sprintf("parameter question: %.100q is not one of who, why", question))
	}
	delete(parameters, "question")
	return WithParameters(ctx, parameters), question, nil
}

// Get answers alike for a record that does not exist and one of another namespace.
func (r *traceStorage) Get(ctx context.Context, name string, _ *metav1.GetOptions) (runtime.Object, error) {
	ctx, question, err := takeQuestion(ctx)
	if err != nil {
		return nil, err
	}
	q := query.All()
	q.Only(name)
	trace, err := r.tracer(ctx).Of(ctx, q, question)
	if err != nil {
		return nil, apierror.From(err)
	} else if trace == nil {
		return nil, apierrors.NewNotFound(auditsv1.Resource(r.plural), name)
	}
	trace.Namespace = request.NamespaceValue(ctx)
	return r.object(trace), nil
}

func (r *traceStorage) List(ctx context.Context, options *metainternalversion.ListOptions) (runtime.Object, error) {
	ctx, question, err := takeQuestion(ctx)
	if err != nil {
		return nil, err
	}
	q, err := r.parse(ctx, query.List, options, time.Now())
	if err != nil {
		return nil, err
	}
	named := func(key string) string {
		if options.FieldSelector == nil {
			return ""
		}
		value, _ := options.FieldSelector.RequiresExactMatch(key)
		return value
	}
	var items []auditsv1.AuditTrace
	if named("metadata.name") != "" {
		var trace *auditsv1.AuditTrace
		if trace, err = r.tracer(ctx).Of(ctx, q, question); trace != nil {
			items = append(items, *trace)
		}
	} else if object := named("objectRef.name"); object != "" {
		items, err = r.tracer(ctx).OfObjects(ctx, q, object, question)
	} else {
		warning.AddWarning(ctx, "", "get a trace by the name of a record, or select an object, as in --field-selector objectRef.resource=pods,objectRef.name=web-0")
	}
	if err != nil {
		return nil, apierror.From(err)
	}
	for i := range items {
		items[i].Namespace = request.NamespaceValue(ctx)
	}
	return r.list(items), nil
}

var traceColumns = []metav1.TableColumnDefinition{
	{Name: "Question", Type: "string", Description: "Who is behind the request, or why it was made."},
	{Name: "Certainty", Type: "string", Description: "Whether the step is proven, likely, or a gap."},
	{Name: "Time", Type: "string", Description: "When the request of the record was received, in UTC."},
	{Name: "Record", Type: "string", Description: "The name of the record that shows the step."},
	{Name: "Step", Type: "string", Description: "What the record shows."},
}

// ConvertToTable has a row for each step.
func (r *traceStorage) ConvertToTable(_ context.Context, object, options runtime.Object) (*metav1.Table, error) {
	table, err := newTable(object, options, traceColumns, func(runtime.Object) []any { return nil })
	if err != nil {
		return nil, err
	}
	rows := []metav1.TableRow{}
	for _, row := range table.Rows {
		trace, ok := row.Object.Object.(*auditsv1.AuditTrace)
		if !ok {
			trace = (*auditsv1.AuditTrace)(row.Object.Object.(*auditsv1.NamespaceAuditTrace))
		}
		for _, step := range trace.Steps {
			row.Cells = textCells(step.Question, step.Certainty, timeCell(&step.Time), step.Record, strings.Repeat("  ", int(step.Depth))+step.Summary)
			rows = append(rows, row)
		}
	}
	table.Rows = rows
	return table, nil
}
