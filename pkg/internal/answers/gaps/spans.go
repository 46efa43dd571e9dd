package gaps

import (
	"slices"
	"sort"
	"time"

	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// span is a time from one record to another, in Unix microseconds.
type span struct {
	From int64 `json:"from"`
	To   int64 `json:"to"`
}

// length saturates, as a record may bear any year.
func (s span) length() time.Duration { return time.UnixMicro(s.To).Sub(time.UnixMicro(s.From)) }

// overlap is negative if the two are apart.
func (s span) overlap(other span) time.Duration {
	return span{From: max(s.From, other.From), To: min(s.To, other.To)}.length()
}

// add returns the sorted spans with one more. It joins those between which there is no gap.
func add(spans []span, s span, isGap func(span) bool) []span {
	apart := func(a, b span) bool { return a.To < b.From && isGap(span{From: a.To, To: b.From}) }
	first := sort.Search(len(spans), func(i int) bool { return spans[i].To >= s.From })
	if first > 0 && !apart(spans[first-1], s) {
		first--
	}
	end := first
	for ; end < len(spans) && !apart(s, spans[end]); end++ {
		s = span{From: min(s.From, spans[end].From), To: max(s.To, spans[end].To)}
	}
	return slices.Replace(spans, first, end, s)
}

// Heard collects the times of the records of one post and one cluster. The zero value is ready.
type Heard struct {
	spans []span
}

// Add takes the time of a record.
func (h *Heard) Add(r *record.Record) {
	// The end of a watch bears the time of its start, which may be in an outage that it knows nothing of.
	if r.Verb == "watch" && r.Stage == "ResponseComplete" {
		return
	}
	s := span{From: r.Time, To: r.Time}
	if last := len(h.spans) - 1; last >= 0 && h.spans[last].overlap(s) > -MinThreshold {
		h.spans[last] = span{From: min(h.spans[last].From, r.Time), To: max(h.spans[last].To, r.Time)}
	} else {
		h.spans = append(h.spans, s)
	}
}

// notEndOfWatch is the same test as in Add.
var notEndOfWatch = query.AnyOf{
	query.Not{Condition: query.FieldNamed("verb").Is("watch")}, query.Not{Condition: query.FieldNamed("stage").Is("ResponseComplete")},
}
