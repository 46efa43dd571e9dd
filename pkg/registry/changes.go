package registry

import (
	"context"
	"maps"
	"slices"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// maxDiffBytes bounds an item, whose diff can be far larger than its own record.
const maxDiffBytes = 64 << 10

var changes = content[auditsv1.AuditChange]{
	columns: changeColumns, cells: changeCells, pageItems: defaultMax,
	narrow: history.Narrow, skip: isDryRun, exact: history.NotDryRun, items: explainAll,
	bookmark: func(meta metav1.ObjectMeta) auditsv1.AuditChange { return auditsv1.AuditChange{ObjectMeta: meta} },
}

func isDryRun(r *record.Record) bool {
	event, err := r.Event()
	return err == nil && history.IsDryRun(&event)
}

// explainer works out the changes of one page.
type explainer struct {
	store   *read.Reader
	writes  []*history.Write
	changes []auditsv1.AuditChange
}

// explainAll takes up to three statements: two find the earlier writes to all the objects, and one reads
// them. Only reading tells a dry run, so where one was among them it starts again, with the exact condition.
func explainAll(ctx context.Context, backend source, records []auditsv1.KubernetesAudit) ([]auditsv1.AuditChange, error) {
	if len(records) == 0 {
		return []auditsv1.AuditChange{}, nil
	}
	e := &explainer{store: backend.Store, changes: make([]auditsv1.AuditChange, len(records))}
	var all []int
	for i := range records {
		e.writes, all = append(e.writes, history.NewWrite(&records[i])), append(all, i)
	}
	visible := &query.Query{Until: query.Forever, Where: history.Writes()}
	again, err := e.explain(ctx, visible, all)
	if err == nil && len(again) > 0 {
		visible.Where = append(visible.Where, history.NotDryRun())
		_, err = e.explain(ctx, visible, again)
	}
	return e.changes, err
}

// explain fills in some of the changes, and returns those that met a dry run.
func (e *explainer) explain(ctx context.Context, q *query.Query, which []int) (metDryRun []int, err error) {
	pasts, err := findPasts(ctx, e.store, *q, convertAll(which, func(i int) *history.Write { return e.writes[i] }))
	for err == nil && len(which) > 0 {
		// Large objects are read in several goes, to bound the memory.
		n, bytes := 0, 0
		for ; n < len(pasts) && bytes < pageBytes; n++ {
			for _, entry := range pasts[n] {
				bytes += entry.Bytes
			}
		}
		var known map[string]*history.Write
		if known, err = e.read(ctx, slices.Concat(pasts[:n]...)); err != nil {
			break
		}
		for j, i := range which[:n] {
			past := convertAll(pasts[j], func(entry read.Entry) *history.Write { return known[entry.Key.Name()] })
			past = slices.DeleteFunc(past, func(w *history.Write) bool { return w == nil }) // Retention has dropped it meanwhile.
			if slices.ContainsFunc(past, func(w *history.Write) bool { return history.IsDryRun(&w.Event) }) {
				metDryRun = append(metDryRun, i)
			}
			if e.changes[i], err = newChange(e.writes[i], past); err != nil {
				break
			}
		}
		which, pasts = which[n:], pasts[n:]
	}
	return metDryRun, err
}

// read returns the writes of the page and of the entries, by the names of their records.
func (e *explainer) read(ctx context.Context, entries []read.Entry) (map[string]*history.Write, error) {
	known, missing := map[string]*history.Write{}, map[record.Key]read.Entry{}
	for _, w := range e.writes {
		known[w.Name] = w
	}
	for _, entry := range entries {
		if known[entry.Key.Name()] == nil {
			missing[entry.Key] = entry
		}
	}
	records, err := e.store.Fetch(ctx, slices.Collect(maps.Values(missing)))
	for i := range records {
		event, err := records[i].Event()
		if err != nil {
			return nil, err
		}
		name := records[i].Name()
		known[name] = history.NewWrite(&auditsv1.KubernetesAudit{ObjectMeta: metav1.ObjectMeta{Name: name}, Event: event})
	}
	return known, err
}

func newChange(w *history.Write, past []*history.Write) (auditsv1.AuditChange, error) {
	change, err := history.Explain(w, past)
	if len(change.Diff) > maxDiffBytes {
		change.Diff = change.Diff[:strings.LastIndexByte(change.Diff[:maxDiffBytes], '\n')+1]
		change.Notes = append(change.Notes, `The diff is cut short. "kubectl audits history" shows all of it.`)
	}
	return auditsv1.AuditChange{ObjectMeta: w.ObjectMeta, Change: change}, err
}
