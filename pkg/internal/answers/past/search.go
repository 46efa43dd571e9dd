package past

import (
	"context"
	"slices"
	"time"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
)

// lookBacks are how far back the searches for earlier writes go, before the last covers all time. The cost of one grows
// with its time and its objects, and most objects that are written were written not long before.
var lookBacks = []time.Duration{2 * time.Hour, 24 * time.Hour}

// fewObjects cost less over all time than a further statement does.
const fewObjects = 4

// search is for the records that explain one write.
type search struct {
	index int
	write *history.Write
	// objects are the targets of those records.
	objects []read.Object
	// wantsCopy goes on past a deletion, and goesAllTheWay past everything.
	wantsCopy, goesAllTheWay bool

	// found is newest first. If settled, nothing older matters.
	found   []read.Outline
	settled bool
}

// objectsOf returns how records name an object and, with sweeps, its collection.
func objectsOf(cluster string, ref auditsv1.ObjectReference, sweeps bool) []read.Object {
	o := read.Object{Cluster: cluster, APIGroup: ref.APIGroup, Resource: ref.Resource, Namespace: ref.Namespace, Name: ref.Name}
	other := o
	switch {
	case o.APIGroup == "" && o.Resource == "namespaces":
		o.Namespace, other.Namespace = "", o.Name // One is logged as inside itself, except when it is created.
	case sweeps:
		other.Name = ""
	default:
		return []read.Object{o}
	}
	return []read.Object{o, other}
}

// worthReading leaves out what would only crowd out the writes that matter: the creations of other
// objects whose names were not logged, and kubelets' reports that have no body.
func worthReading() []query.Condition {
	is := func(field string, values ...string) query.Condition { return query.FieldNamed(field).Is(values...) }
	byNode := &query.Term{Op: query.OpStartsWith, Args: []*query.Term{
		{Op: query.OpColumn, Value: query.FieldNamed("user.username").Column}, {Op: query.OpConstant, Value: "system:node:"},
	}}
	return []query.Condition{
		query.AnyOf{query.Not{Condition: is("objectRef.name", "")}, is("verb", "deletecollection")},
		query.AnyOf{query.Not{Condition: is("level", "Metadata")}, query.Not{Condition: is("objectRef.subresource", "status")}, query.Not{Condition: byNode}},
	}
}

// find fills in what each search finds among the records of a query.
func find(ctx context.Context, reader Reader, q query.Query, searches []*search) error {
	oldest := int64(query.Forever)
	for _, s := range searches {
		s.settled, oldest = len(s.objects) == 0, min(oldest, s.write.RequestReceivedTimestamp.UnixMicro())
	}
	for round, first := 0, q.Since; ; round++ {
		times := map[read.Object][]int64{}
		for _, s := range searches {
			for _, o := range s.objects {
				if !s.settled {
					times[o] = append(times[o], s.end())
				}
			}
		}
		if len(times) == 0 {
			return nil
		}
		if q.Since = first; round == 0 || round < len(lookBacks) && len(times) > fewObjects {
			q.Since = max(first, oldest-lookBacks[round].Microseconds())
		}
		earlier, err := reader.Earlier(ctx, &q, times, history.LookBack+1)
		if err != nil {
			return err
		}
		for _, s := range searches {
			if !s.settled {
				s.pick(earlier)
			}
		}
		if q.Since == first {
			return nil
		}
	}
}

// end is the time before which a request may have taken effect earlier than the write.
func (s *search) end() int64 {
	return max(s.write.StageTimestamp.UnixMicro(), s.write.RequestReceivedTimestamp.UnixMicro()+1)
}

// pick goes back to a write that settles the object and had ended before the later ones began. Of requests
// that overlap, only their bodies tell the order.
func (s *search) pick(earlier map[read.Object][]read.Outline) {
	var outlines, sweeps []read.Outline
	for _, o := range s.objects {
		for _, outline := range earlier[o] {
			if outline.Key.Time < s.end() && outline.Key.Name() != s.write.Name {
				outlines = append(outlines, outline)
			}
		}
	}
	slices.SortFunc(outlines, func(a, b read.Outline) int { return b.Key.Compare(a.Key) })
	start := s.write.RequestReceivedTimestamp.UnixMicro()
	began := start
	s.found = nil
	for _, o := range outlines {
		switch {
		case len(s.found) >= history.LookBack || s.settled && o.End <= began:
			s.settled = true
			return
		case o.Verb == "deletecollection":
			sweeps = append(sweeps, o) // It counts only if the object was there before it.
			continue
		}
		goesOn := s.goesAllTheWay || s.wantsCopy && o.Verb == "delete"
		s.settled = s.settled || o.End <= start && !goesOn && history.Settles(o.Verb, o.Subresource, o.Level)
		s.found, sweeps, began = append(append(s.found, sweeps...), o), nil, min(began, o.Key.Time)
	}
}

// among returns the writes that were found, and whether they tell all that the log can.
func (s *search) among(known map[string]*history.Write) (earlier []*history.Write, enough bool) {
	hasDryRun, settles := false, false
	for _, o := range s.found {
		if w := known[o.Key.Name()]; w != nil { // Else retention has dropped it meanwhile.
			earlier = append(earlier, w)
			hasDryRun = hasDryRun || history.IsDryRun(&w.Event)
			settles = settles || w.Verb != "deletecollection" && o.End <= s.write.RequestReceivedTimestamp.UnixMicro() && w.Settled()
		}
	}
	return earlier, !hasDryRun && (settles || !s.settled || len(s.found) == 0 || len(s.found) >= history.LookBack)
}
