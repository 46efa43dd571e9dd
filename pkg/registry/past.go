package registry

import (
	"context"
	"slices"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
)

// recently is how far back the first search for earlier writes goes. The cost of one grows with the
// time that it covers, and most objects that are written were written not long before.
const recently = 4 * time.Hour

// findPasts returns for each write the other records of a query that explain it.
func findPasts(ctx context.Context, source *read.Reader, q query.Query, writes []*history.Write) ([][]read.Entry, error) {
	pasts, complete := make([][]read.Entry, len(writes)), make([]bool, len(writes))
	oldest := slices.Min(convertAll(writes, func(w *history.Write) int64 { return w.RequestReceivedTimestamp.UnixMicro() }))
	for _, since := range []int64{max(q.Since, oldest-recently.Microseconds()), q.Since} {
		times := map[read.Object][]int64{}
		for i, w := range writes {
			for _, o := range objectsOf(w) {
				if !complete[i] {
					times[o] = append(times[o], endOf(w))
				}
			}
		}
		q.Since = since
		earlier, err := source.Earlier(ctx, &q, times, history.LookBack+1)
		if err != nil {
			return nil, err
		}
		for i, w := range writes {
			if !complete[i] {
				pasts[i], complete[i] = pastOf(w, outlinesOf(w, earlier))
			}
		}
	}
	return pasts, nil
}

// outlinesOf picks those that may explain a write, newest first.
func outlinesOf(w *history.Write, earlier map[read.Object][]read.Outline) (outlines []read.Outline) {
	for _, o := range objectsOf(w) {
		for _, outline := range earlier[o] {
			if outline.Key.Time < endOf(w) && (o.Name != "" || outline.Verb == "deletecollection") {
				outlines = append(outlines, outline)
			}
		}
	}
	slices.SortFunc(outlines, func(a, b read.Outline) int { return b.Key.Compare(a.Key) })
	return outlines
}

// endOf is the time before which a request may have taken effect earlier than the write.
func endOf(w *history.Write) int64 {
	return max(w.StageTimestamp.UnixMicro(), w.RequestReceivedTimestamp.UnixMicro()+1)
}

// objectsOf returns the targets of the records that may explain a write.
func objectsOf(w *history.Write) []read.Object {
	ref := w.ObjectRef
	o := read.Object{Cluster: w.Cluster, APIGroup: ref.APIGroup, Resource: ref.Resource, Namespace: ref.Namespace, Name: w.ObjectName()}
	other := o
	switch {
	case !w.NeedsPast():
		return nil
	case history.ObjectID{APIGroup: o.APIGroup, Resource: o.Resource}.IsNamespace():
		o.Namespace, other.Namespace = "", o.Name
	case w.Creates():
		other.Name = "" // An object of the same name may have been deleted with its collection.
	default:
		return []read.Object{o}
	}
	return []read.Object{o, other}
}

// pastOf goes back through the outlines, which are newest first, to one that settles the object and had
// ended before the later ones began. Of requests that overlap, only their bodies tell the order.
func pastOf(w *history.Write, outlines []read.Outline) (past []read.Entry, settled bool) {
	began := w.RequestReceivedTimestamp.UnixMicro()
	var sweeps []read.Entry
	for _, o := range outlines {
		switch {
		case o.Key.Name() == w.Name:
			continue
		case len(past) >= history.LookBack || settled && o.End <= began:
			return past, true
		case o.Verb == "deletecollection":
			sweeps = append(sweeps, o.Entry) // It counts only if the object was there before it.
			continue
		}
		settled = settled || o.End <= w.RequestReceivedTimestamp.UnixMicro() && history.Settles(o.Verb, o.Subresource, o.Level)
		past, sweeps, began = append(append(past, sweeps...), o.Entry), nil, min(began, o.Key.Time)
	}
	return past, settled
}
