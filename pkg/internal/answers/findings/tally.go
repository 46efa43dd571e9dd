package findings

import (
	"cmp"
	"math"
	"slices"
	"sort"
	"time"

	authenticationv1 "k8s.io/api/authentication/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
)

const (
	// mostRecords is how many of its records a finding names.
	mostRecords = 20
	// About what a hit and a group take in memory.
	hitBytes, groupBytes = 56, 700
)

// Tally groups hits into findings. Its zero value is empty. It is not safe for concurrent use.
type Tally struct {
	byKey map[key]*group
	// bytes is by rule.
	bytes map[string]int
}

// group is the hits of one finding, in order, whether or not they reach its threshold.
type group struct {
	key
	name    string
	rule    *rules.Rule
	entries []entry
}

func compareEntries(a, b entry) int {
	return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.request, b.request), cmp.Compare(a.ID, b.ID))
}

// Add takes hits in any order, and ignores those that it has. It returns the names of the findings that they may have changed.
func (t *Tally) Add(hits []Hit) (touched []string) {
	if t.byKey == nil {
		t.byKey, t.bytes = map[key]*group{}, map[string]int{}
	}
	for i := range hits {
		h := &hits[i]
		k := h.key()
		g := t.byKey[k]
		if g == nil {
			g = &group{key: k, name: k.findingName()}
			t.byKey[k] = g
			t.bytes[k.rule] += groupBytes
		}
		if at, found := slices.BinarySearchFunc(g.entries, h.entry, compareEntries); !found {
			g.rule, g.entries, touched = h.Rule, slices.Insert(g.entries, at, h.entry), append(touched, g.name)
			t.bytes[k.rule] += h.size()
		}
	}
	slices.Sort(touched)
	return slices.Compact(touched)
}

func (e entry) size() int {
	return hitBytes + len(e.what.Value().details)
}

// Forget drops the hits for which old is true. It gets the time of the request in Unix microseconds, and the record's Arrival.
func (t *Tally) Forget(old func(rule *rules.Rule, time, arrival int64) bool) {
	for k, g := range t.byKey {
		g.entries = slices.DeleteFunc(g.entries, func(e entry) bool {
			drop := old(g.rule, e.Time, e.Arrival)
			if drop {
				t.bytes[k.rule] -= e.size()
			}
			return drop
		})
		if len(g.entries) == 0 {
			delete(t.byKey, k)
			t.bytes[k.rule] -= groupBytes
		}
	}
}

// Size returns about the bytes that the tally takes, and the rule that takes the most.
func (t *Tally) Size() (bytes int, largest string) {
	for rule, n := range t.bytes {
		if bytes += n; largest == "" || n > t.bytes[largest] || n == t.bytes[largest] && rule < largest {
			largest = rule
		}
	}
	return bytes, largest
}

// firstTime returns that of the oldest hit of a rule.
func (t *Tally) firstTime(rule string) int64 {
	first := int64(math.MaxInt64)
	for k, g := range t.byKey {
		if k.rule == rule {
			first = min(first, g.entries[0].Time)
		}
	}
	return first
}

// Findings returns the first findings among the hits of a range, and whether there are more: the most severe
// first, then those that succeeded, then the newest. If wanted is not nil, it chooses them by rule and name.
func (t *Tally) Findings(since, until int64, limit int, wanted func(rule *rules.Rule, name string) bool) (found []auditsv1.AuditFinding, more bool) {
	var all []summary
	for _, g := range t.byKey {
		if wanted == nil || wanted(g.rule, g.name) {
			if s := g.summary(since, until); s.count > 0 {
				all = append(all, s)
			}
		}
	}
	slices.SortFunc(all, func(a, b summary) int {
		return cmp.Or(cmp.Compare(a.rank(), b.rank()), cmp.Compare(b.last, a.last), cmp.Compare(a.name, b.name))
	})
	found = make([]auditsv1.AuditFinding, min(limit, len(all)))
	for i := range found {
		found[i] = all[i].finding()
	}
	return found, len(all) > limit
}

// summary is as much of a finding as decides its place in a list.
type summary struct {
	*group
	// requests has one entry for each request that counts.
	requests               []entry
	count, refused, failed int64
	last                   int64
}

func (s summary) rank() int {
	if rank := 2 * slices.Index(rules.Severities, s.rule.Severity); s.refused+s.failed < s.count {
		return rank
	}
	return 2*slices.Index(rules.Severities, s.rule.Severity) + 1
}

func (g *group) summary(since, until int64) summary {
	from := func(time int64) int {
		return sort.Search(len(g.entries), func(i int) bool { return g.entries[i].Time >= time })
	}
	s := summary{group: g, requests: oneForEachRequest(g.entries[from(since):from(max(since, until))])}
	if t := g.rule.Threshold; t != nil {
		s.requests = inBursts(s.requests, t)
	}
	for _, e := range s.requests {
		if s.count, s.last = s.count+1, e.Time; e.refused {
			s.refused++
		} else if e.failed {
			s.failed++
		}
	}
	return s
}

// oneForEachRequest merges the stages of a request, which has failed only if all of them say so.
func oneForEachRequest(stages []entry) []entry {
	isNext := func(a, b entry) bool { return a.Time == b.Time && a.request == b.request }
	requests := stages // It is copied only if a request has several.
	for i := 1; i < len(stages); i++ {
		if isNext(stages[i-1], stages[i]) {
			requests = nil
			break
		}
	}
	if requests != nil {
		return requests
	}
	for _, e := range stages {
		if n := len(requests) - 1; n >= 0 && isNext(requests[n], e) {
			requests[n].failed, requests[n].refused = requests[n].failed && e.failed, requests[n].refused && e.refused
		} else {
			requests = append(requests, e)
		}
	}
	return requests
}

// inBursts keeps the requests that are among so many within the time of a threshold.
func inBursts(requests []entry, t *rules.Threshold) (kept []entry) {
	next := 0
	for end := t.Count; end <= len(requests); end++ {
		if start := end - t.Count; requests[end-1].Time-requests[start].Time <= t.Duration.Microseconds() {
			kept, next = append(kept, requests[max(start, next):end]...), end
		}
	}
	return kept
}

func (s summary) finding() auditsv1.AuditFinding {
	r, first := s.rule, s.requests[0]
	f := auditsv1.AuditFinding{Finding: auditsv1.Finding{
		Rule: r.Name, Severity: r.Severity, Description: r.Description, Technique: r.Technique, Cluster: s.cluster,
		User: authenticationv1.UserInfo{Username: s.actor.User}, Actor: s.actor.String(), ActorKind: string(s.actor.Kind),
		Outcome: auditsv1.OutcomeFailed, Count: s.count, Refused: s.refused, Failed: s.failed, Record: first.Name(),
		FirstTime: metav1.NewMicroTime(time.UnixMicro(first.Time)), LastTime: metav1.NewMicroTime(time.UnixMicro(s.last)),
	}}
	f.Name, f.CreationTimestamp = s.name, metav1.NewTime(f.FirstTime.Time)
	if s.actor.As != "" {
		f.ImpersonatedUser = &authenticationv1.UserInfo{Username: s.actor.As}
	}
	if i := slices.IndexFunc(s.requests, func(e entry) bool { return !e.failed && !e.refused }); i >= 0 {
		f.Outcome, f.Record = auditsv1.OutcomeSucceeded, s.requests[i].Name()
	} else if s.refused > 0 {
		f.Outcome = auditsv1.OutcomeRefused
	}
	for _, e := range s.requests[max(0, len(s.requests)-mostRecords):] {
		f.Records = append(f.Records, e.Name())
	}
	s.describe(&f.Finding)
	return f
}

// describe sets the object to what the requests share. The details are of those that succeeded, if any did.
func (s summary) describe(f *auditsv1.Finding) {
	o := s.requests[0].what.Value().target
	keepIfSame := func(kept *string, other string) {
		if *kept != other {
			*kept = ""
		}
	}
	var previous entry
	for _, e := range s.requests {
		if e.what == previous.what && e.failed == previous.failed {
			continue
		}
		w := e.what.Value()
		keepIfSame(&o.apiGroup, w.apiGroup)
		keepIfSame(&o.resource, w.resource)
		keepIfSame(&o.namespace, w.namespace)
		keepIfSame(&o.name, w.name)
		if previous = e; !e.failed || f.Outcome != auditsv1.OutcomeSucceeded {
			f.Details, f.Notes = distinct(f.Details, split(w.details)), distinct(f.Notes, split(w.notes))
		}
	}
	if len(f.Details) > mostDetails {
		f.Details[mostDetails] = "and more"
	}
	f.ObjectRef = auditsv1.ObjectReference{APIGroup: o.apiGroup, Resource: o.resource, Namespace: o.namespace, Name: o.name}
}
