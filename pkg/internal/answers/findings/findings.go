// Package findings evaluates rules on stored records. Nothing of it is stored, so a new rule covers old records.
package findings

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/answers/rules"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/store"
)

// patternsOf returns what the store is to look for, for each rule.
func patternsOf(all []rules.Rule) []store.Pattern {
	patterns := make([]store.Pattern, len(all))
	for i, r := range all {
		patterns[i] = store.Pattern{Where: r.Where, Rank: slices.Index(rules.Severities, r.Severity)}
		if r.Threshold != nil {
			patterns[i].Burst, patterns[i].Within = r.Threshold.Count, r.Threshold.Duration
		}
	}
	return patterns
}

// Touched returns the rules whose findings since a time may have changed by what arrived in a span.
func Touched(ctx context.Context, source *store.Store, all []rules.Rule, since time.Time, span store.Span) (touched []rules.Rule, err error) {
	indexes, err := source.Touched(ctx, patternsOf(all), since.UnixMicro(), span)
	for _, i := range indexes {
		touched = append(touched, all[i])
	}
	return touched, err
}

// Find returns the first findings among the records of a query, and whether there are more. Dry runs
// that succeeded do not count, nor does the stage RequestReceived, which has no outcome.
func Find(ctx context.Context, source *store.Store, all []rules.Rule, q query.Query, limit int) (found []auditsv1.AuditFinding, more bool, err error) {
	q.Where = append(slices.Clip(q.Where), query.Not{Condition: query.FieldNamed("stage").Is("RequestReceived")}, history.NotDryRun())
	patterns := patternsOf(all)
	matches, err := source.Matches(ctx, &q, patterns, limit+1)
	if err != nil {
		return nil, false, err
	}
	order := func(m store.Match) int {
		if m.Refused+m.Failed == m.Count {
			return 2*patterns[m.Pattern].Rank + 1
		}
		return 2 * patterns[m.Pattern].Rank
	}
	slices.SortFunc(matches, func(a, b store.Match) int {
		return cmp.Or(cmp.Compare(order(a), order(b)), cmp.Compare(b.Last, a.Last), cmp.Compare(a.Pattern, b.Pattern), a.Start.Compare(b.Start))
	})
	found = []auditsv1.AuditFinding{}
	for _, m := range matches[:min(limit, len(matches))] {
		found = append(found, newFinding(all[m.Pattern], m))
	}
	return found, len(matches) > limit, nil
}

func newFinding(r rules.Rule, m store.Match) auditsv1.AuditFinding {
	o := m.Object
	f := auditsv1.AuditFinding{Finding: auditsv1.Finding{
		Rule: r.Name, Severity: r.Severity, Description: r.Description, Technique: r.Technique, Cluster: o.Cluster,
		ObjectRef: auditsv1.ObjectReference{APIGroup: o.APIGroup, Resource: o.Resource, Namespace: o.Namespace, Name: o.Name},
		Outcome:   auditsv1.OutcomeFailed, Count: int64(m.Count), Refused: int64(m.Refused), Failed: int64(m.Failed),
		FirstTime: metav1.NewMicroTime(time.UnixMicro(m.First)), LastTime: metav1.NewMicroTime(time.UnixMicro(m.Last)), Record: m.Start.Name(),
	}}
	if m.Refused+m.Failed < m.Count {
		f.Outcome = auditsv1.OutcomeSucceeded
	} else if m.Refused > 0 {
		f.Outcome = auditsv1.OutcomeRefused
	}
	if r.Threshold != nil {
		o = store.Object{Cluster: o.Cluster} // What the objects share changes as the burst goes on, and the name must not.
	}
	f.Name = fmt.Sprintf("%s-%.8x", r.Name, sha256.Sum256(fmt.Appendf(nil, "%q %q", m.User, o)))
	f.User.Username, f.CreationTimestamp = m.User, metav1.NewTime(f.FirstTime.Time)
	return f
}
