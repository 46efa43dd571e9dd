package registry

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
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
	{Name: commandColumn, Type: "string", Priority: wide, Description: "What an exec asked to run, and in which container."},
}

func (r *records[T]) ConvertToTable(_ context.Context, object, options runtime.Object) (*metav1.Table, error) {
	table, err := newTable(object, options, r.kind.columns, r.kind.cells)
	if last := len(r.kind.columns) - 1; err == nil && table.ColumnDefinitions != nil && r.kind.columns[last].Name == commandColumn &&
		slices.ContainsFunc(table.Rows, func(row metav1.TableRow) bool { return row.Cells[last] != textCell("") }) {
		table.ColumnDefinitions = slices.Clone(table.ColumnDefinitions)
		table.ColumnDefinitions[last].Priority = 0
	}
	return table, err
}

// commandColumn is the last of a record's. It shows without -o wide if there is an exec among the rows.
const commandColumn = "Command"

func recordCells(item runtime.Object) []any {
	a, ok := item.(*auditsv1.KubernetesAudit)
	if !ok {
		a = (*auditsv1.KubernetesAudit)(item.(*auditsv1.NamespaceAudit))
	}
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
		a.ObjectName(), code, strings.Join(a.SourceIPs, ","), a.Stage, duration, impersonated, a.UserAgent, render.Command(&a.Event))
}

var changeColumns = []metav1.TableColumnDefinition{
	{Name: "Time", Type: "string", Description: "When the request was received, in UTC."},
	{Name: "Cluster", Type: "string", Description: "The cluster that logged it."},
	{Name: "User", Type: "string", Description: "Who was authenticated, and whom they acted as."},
	{Name: "Change", Type: "string", Description: "What the request did."},
	{Name: "Name", Type: "string", Priority: wide, Description: "The name of the change, and of its record."},
}

func changeCells(item runtime.Object) []any {
	c, ok := item.(*auditsv1.AuditChange)
	if !ok {
		c = (*auditsv1.AuditChange)(item.(*auditsv1.NamespaceAuditChange))
	}
	return textCells(timeCell(&c.RequestReceivedTimestamp), c.Cluster, render.Actor(c.User, c.ImpersonatedUser), c.Summary, c.Name)
}

var findingColumns = []metav1.TableColumnDefinition{
	{Name: "Severity", Type: "string", Description: "The severity of the rule."},
	{Name: "Rule", Type: "string", Description: "The name of the rule."},
	{Name: "Cluster", Type: "string", Description: "The cluster that logged the requests."},
	{Name: "User", Type: "string", Description: "Who made them, and through or as whom."},
	{Name: "Object", Type: "string", Description: "The target, and whether requests were refused or failed."},
	{Name: "Count", Type: "integer", Description: "The number of requests."},
	{Name: "Last", Type: "string", Description: "The time of the newest, in UTC."},
	{Name: "Record", Type: "string", Priority: wide, Description: "The name of a record to start from."},
	{Name: "Technique", Type: "string", Priority: wide, Description: "The technique in MITRE ATT&CK."},
	{Name: "Details", Type: "string", Priority: wide, Description: "What was granted, opened or run."},
	{Name: "Description", Type: "string", Priority: wide, Description: "Why it matters."},
	{Name: "Name", Type: "string", Priority: wide, Description: "The name of the finding."},
}

func findingCells(item runtime.Object) []any {
	if namespaced, ok := item.(*auditsv1.NamespaceAuditFinding); ok {
		item = (*auditsv1.AuditFinding)(namespaced)
	}
	f := &item.(*auditsv1.AuditFinding).Finding
	cells := append(textCells(f.Severity, f.Rule, f.Cluster, f.Actor, render.FindingObject(f)), f.Count)
	return append(cells, textCells(timeCell(&f.LastTime), f.Record, f.Technique, render.FindingDetails(f), f.Description, item.(*auditsv1.AuditFinding).Name)...)
}

var summaryColumns = []metav1.TableColumnDefinition{
	{Name: "Value", Type: "string", Description: "What the records have in common."},
	{Name: "Count", Type: "integer", Description: "The number of records."},
	{Name: "Failures", Type: "integer", Description: "The number of failed requests among them."},
	{Name: "First", Type: "string", Description: "The time of the oldest, in UTC."},
	{Name: "Last", Type: "string", Description: "The time of the newest, in UTC."},
}

func summaryCells(item runtime.Object) []any {
	if namespaced, ok := item.(*auditsv1.NamespaceAuditSummary); ok {
		item = (*auditsv1.AuditSummary)(namespaced)
	}
	g := item.(*auditsv1.AuditSummary).Group
	return []any{textCell(g.Value), g.Count, g.Failures, textCell(timeCell(g.FirstTime)), textCell(timeCell(g.LastTime))}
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
	case metav1.Object:
		table.ResourceVersion = o.GetResourceVersion()
		return table, addRow(object)
	}
	return nil, fmt.Errorf("no table for %T", object)
}

func timeCell(t *metav1.MicroTime) string {
	if t.IsZero() {
		return ""
	}
	return render.Time(t.Time)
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
