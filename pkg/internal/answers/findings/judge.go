// Package findings evaluates rules on records, for lists and alerts alike. A Judge turns records into hits,
// and a Tally groups hits into findings. Nothing of it is stored, so a new rule covers old records.
package findings

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/answers/past"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// filterBudget is what one filter may spend on one record.
	filterBudget = 50 * time.Millisecond
	// Requests that wait for the past hold their bodies decoded, so only so many wait at once.
	mostWaiting, mostWaitingBytes = 500, 4 << 20
)

// Past looks up objects as they were, within the scope of whoever gets the findings.
type Past func(context.Context, []past.Ask) ([]history.Copy, error)

// Judge tests records against rules. It is safe for concurrent use.
type Judge struct {
	// byResource has the rules that name their resources, and general the others.
	byResource map[string][]*rules.Rule
	general    []*rules.Rule
	tooCostly  *rules.Rule
}

// NewJudge takes the rules of one file. They must include rules.TooCostly, as those of rules.Load do.
func NewJudge(all []rules.Rule) *Judge {
	j := &Judge{byResource: map[string][]*rules.Rule{}}
	for i := range all {
		r := &all[i]
		if r.Name == rules.TooCostly {
			j.tooCostly = r
		}
		resources := r.Resources()
		for _, resource := range resources {
			j.byResource[resource] = append(j.byResource[resource], r)
		}
		if len(resources) == 0 {
			j.general = append(j.general, r)
		}
	}
	return j
}

// Hits returns the matches among some records, in no order. It fails only if the past cannot be read or the
// context ends. Dry runs that succeeded do not count, nor does the stage RequestReceived, which has no outcome.
func (j *Judge) Hits(ctx context.Context, records []record.Record, lookUp Past) (hits []Hit, err error) {
	var waiting []*request
	bytes := 0
	for i := range records {
		if r := j.filter(ctx, &records[i]); r != nil {
			if hits = j.decide(ctx, r, hits); len(r.open) > 0 {
				waiting, bytes = append(waiting, r), bytes+r.Size()
			}
		}
		if i < len(records)-1 && len(waiting) < mostWaiting && bytes < mostWaitingBytes {
			continue
		}
		for bytes = 0; len(waiting) > 0 && ctx.Err() == nil; {
			if err := answer(ctx, waiting, lookUp); err != nil {
				return nil, err
			}
			waiting = slices.DeleteFunc(waiting, func(r *request) bool {
				hits = j.decide(ctx, r, hits)
				return len(r.open) == 0
			})
		}
	}
	return hits, ctx.Err()
}

var notDryRun = sync.OnceValue(func() match.Test { return match.All(history.NotDryRun()) })

// filter returns nil if no rule's filter picks the record.
func (j *Judge) filter(ctx context.Context, rec *record.Record) *request {
	if rec.Stage == "RequestReceived" || ctx.Err() != nil {
		return nil
	}
	var r *request
	subject, budget := match.NewSubject(rec), filterBudget
	for _, some := range [][]*rules.Rule{j.byResource[rec.Object.Resource], j.general} {
		for _, rule := range some {
			holds, err := rule.Test.Holds(subject, budget)
			if !holds && err == nil {
				continue
			}
			if r == nil {
				r = newRequest(subject, rule.Actors)
			}
			if len(rule.Actor) > 0 && !rule.Actors.In(r.actor, rule.Actor...) {
				continue
			}
			if err == nil {
				r.open = append(r.open, rule)
			} else if !r.excused(rule) {
				// The record is a finding now. The other rules still get a try, but cannot make it slow.
				r.gaveUp, budget = append(r.gaveUp, rule.Name), filterBudget/20
			}
		}
	}
	if r != nil {
		if counts, err := notDryRun().Holds(subject, filterBudget); !counts && err == nil {
			return nil
		}
	}
	return r
}

// decide adds the hits of the request's open rules, and leaves those open that wait for the past.
func (j *Judge) decide(ctx context.Context, r *request, hits []Hit) []Hit {
	r.open = slices.DeleteFunc(r.open, func(rule *rules.Rule) bool {
		if ctx.Err() != nil {
			return true
		}
		matches, details, err := r.judge(rule)
		if errors.Is(err, errWaits) {
			return false
		} else if err != nil {
			r.gaveUp = append(r.gaveUp, rule.Name)
		} else if matches {
			hits = append(hits, r.hit(rule, details))
		}
		return true
	})
	if r.notes = nil; len(r.open) == 0 && len(r.gaveUp) > 0 && !r.excused(j.tooCostly) {
		for i, name := range r.gaveUp {
			r.gaveUp[i] = "the rule " + name + " gave up on it"
		}
		hits = append(hits, r.hit(j.tooCostly, r.gaveUp))
	}
	return hits
}

// excused is for where the exceptions that need more than a filter cannot be had.
func (r *request) excused(rule *rules.Rule) bool {
	return slices.ContainsFunc(rule.Exceptions, func(e *rules.Exception) bool { return e.When == nil && r.picks(e, rule.Actors) })
}

// picks takes an exception that is too costly to test as one that does not apply.
func (r *request) picks(e *rules.Exception, table *actors.Table) bool {
	if len(e.Actor) > 0 && !table.In(r.actor, e.Actor...) {
		return false
	}
	holds, _ := e.Test.Holds(r.Subject, filterBudget)
	return holds
}

// judge fails with errWaits or match.ErrTooCostly.
func (r *request) judge(rule *rules.Rule) (matches bool, details []string, err error) {
	if r.excused(rule) {
		return false, nil, nil
	}
	for _, e := range rule.Exceptions {
		if e.When != nil && r.picks(e, rule.Actors) {
			if holds, err := evaluate(e.When.Holds, r.variable); holds || errors.Is(err, errWaits) {
				return false, nil, err
			}
		}
	}
	r.notes = nil
	if rule.Gains != nil {
		// Most objects have no such effect, which takes no look at the past.
		if details, err = evaluate(rule.Gains.Texts, r.variable); len(details) == 0 {
			return false, nil, err
		}
	}
	if rule.When != nil {
		if holds, err := evaluate(rule.When.Holds, r.variable); !holds {
			return false, nil, err
		}
	}
	if rule.Gains != nil {
		had, err := evaluate(rule.Gains.Texts, r.variableBefore)
		slices.Sort(had)
		details = slices.DeleteFunc(details, func(effect string) bool {
			_, found := slices.BinarySearch(had, effect)
			return found
		})
		if err != nil || len(details) == 0 {
			return false, nil, err
		}
	}
	if rule.Message != nil {
		more, err := evaluate(rule.Message.Texts, r.variable)
		if details = append(details, more...); errors.Is(err, errWaits) {
			return false, nil, err
		}
	}
	return true, details, nil
}

// evaluate treats a fault of the expression itself, such as a field that the object lacks, as filters do: as no match.
func evaluate[T any](expression func(rules.Variables) (T, error), variable rules.Variables) (none T, err error) {
	var failure error
	result, err := expression(func(name string) (any, error) {
		value, err := variable(name)
		if errors.Is(err, errWaits) || errors.Is(err, match.ErrTooCostly) {
			failure = err
		}
		return value, err
	})
	switch {
	case err == nil:
		return result, nil
	case errors.Is(err, match.ErrTooCostly):
		return none, err
	}
	return none, failure
}

// answer looks up all that some requests wait for.
func answer(ctx context.Context, waiting []*request, lookUp Past) error {
	var asks []past.Ask
	var wanted []*lookup
	for _, r := range waiting {
		for _, l := range r.lookups {
			if !l.answered {
				asks, wanted = append(asks, past.Ask{Request: r.audit, Object: l.object}), append(wanted, l)
			}
		}
	}
	copies, err := lookUp(ctx, asks)
	for i := range copies {
		wanted[i].Copy, wanted[i].answered = copies[i], true
	}
	return err
}
