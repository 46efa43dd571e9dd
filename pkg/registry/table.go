package registry

import (
	"context"
	"fmt"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/printable"
	"kubeaudits.io/kube-audits/pkg/query"
)

const wide = 1

var recordColumns = []metav1.TableColumnDefinition{
	{Name: "Name", Type: "string", Format: "name", Description: "The name of the record."},
	{Name: "Time", Type: "string", Description: "When the request was received, in UTC."},
	{Name: "Cluster", Type: "string", Description: "The cluster that logged it."},
	{Name: "User", Type: "string", Description: "Who was authenticated."},
	{Name: "Verb", Type: "string", Description: "What was asked."},
	{Name: "Resource", Type: "string", Description: "The resource and subresource, or the path of a non-resource request."},
	{Name: "Namespace", Type: "string", Description: "The namespace of the target."},
	{Name: "Object", Type: "string", Description: "The name of the target."},
	{Name: "Code", Type: "string", Description: "The HTTP status of the response."},
	{Name: "Source IP", Type: "string", Priority: wide, Description: "Where the request came from, and its proxies."},
	{Name: "Stage", Type: "string", Priority: wide, Description: "The stage of the request."},
	{Name: "Duration", Type: "string", Priority: wide, Description: "How long the request had run at this stage."},
	{Name: "Impersonated", Type: "string", Priority: wide, Description: "Whom the user acted as."},
	{Name: "User Agent", Type: "string", Priority: wide, Description: "What the client called itself."},
}

func (r *records) ConvertToTable(_ context.Context, object, options runtime.Object) (*metav1.Table, error) {
	return newTable(object, options, recordColumns, func(item runtime.Object) []any {
		if namespaced, ok := item.(*auditsv1.NamespaceAudit); ok {
			item = (*auditsv1.KubernetesAudit)(namespaced)
		}
		return recordCells(item.(*auditsv1.KubernetesAudit))
	})
}

func recordCells(a *auditsv1.KubernetesAudit) []any {
	var namespace, code, duration, impersonated string
	resource, _, _ := strings.Cut(a.RequestURI, "?")
	if ref := a.ObjectRef; ref != nil && ref.Resource != "" {
		resource, namespace = strings.TrimSuffix(ref.Resource+"/"+ref.Subresource, "/"), ref.Namespace
	}
	if a.ResponseStatus != nil {
		code = query.FormatCode(a.ResponseStatus.Code)
	}
	if d, ok := a.Duration(); ok {
		duration = d.String()
	}
	if a.ImpersonatedUser != nil {
		impersonated = a.ImpersonatedUser.Username
	}
	return textCells(a.Name, timeCell(&a.RequestReceivedTimestamp), a.Cluster, a.User.Username, a.Verb, resource, namespace,
		a.ObjectName(), code, strings.Join(a.SourceIPs, ","), a.Stage, duration, impersonated, a.UserAgent)
}

func (s *summaries) ConvertToTable(_ context.Context, object, options runtime.Object) (*metav1.Table, error) {
	columns := []metav1.TableColumnDefinition{
		{Name: "Value", Type: "string", Description: "What the records have in common."},
		{Name: "Count", Type: "integer", Description: "The number of records."},
		{Name: "Failures", Type: "integer", Description: "The number of failed requests among them."},
		{Name: "First", Type: "string", Description: "The time of the oldest, in UTC."},
		{Name: "Last", Type: "string", Description: "The time of the newest, in UTC."},
	}
	return newTable(object, options, columns, func(item runtime.Object) []any {
		if namespaced, ok := item.(*auditsv1.NamespaceAuditSummary); ok {
			item = (*auditsv1.AuditSummary)(namespaced)
		}
		g := item.(*auditsv1.AuditSummary).Group
		return []any{textCell(g.Value), g.Count, g.Failures, textCell(timeCell(g.FirstTime)), textCell(timeCell(g.LastTime))}
	})
}

// newTable keeps the resourceVersion and the continue token, without which kubectl loses its place.
func newTable(object, options runtime.Object, columns []metav1.TableColumnDefinition, cells func(runtime.Object) []any) (*metav1.Table, error) {
	table := &metav1.Table{ColumnDefinitions: columns, Rows: []metav1.TableRow{}}
	if o, ok := options.(*metav1.TableOptions); ok && o != nil && o.NoHeaders {
		table.ColumnDefinitions = nil
	}
	addRow := func(item runtime.Object) error {
		table.Rows = append(table.Rows, metav1.TableRow{Cells: cells(item), Object: runtime.RawExtension{Object: item}})
		return nil
	}
	switch o := object.(type) {
	case metav1.ListInterface:
		table.ResourceVersion, table.Continue = o.GetResourceVersion(), o.GetContinue()
		return table, meta.EachListItem(object, addRow)
	case *auditsv1.KubernetesAudit, *auditsv1.NamespaceAudit:
		table.ResourceVersion = o.(metav1.Object).GetResourceVersion()
		return table, addRow(object)
	}
	return nil, fmt.Errorf("no table for %T", object)
}

func timeCell(t *metav1.MicroTime) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

// textCell is never empty, so that the columns of a row can be told apart by awk and by eye.
func textCell(text string) any {
	if text == "" {
		return "<none>"
	}
	return printable.Line(text)
}

func textCells(texts ...string) []any {
	return convertAll(texts, textCell)
}
