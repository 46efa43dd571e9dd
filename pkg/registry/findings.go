package registry

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metainternalversion "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/selection"
	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/apiserver/pkg/registry/rest"
	"k8s.io/apiserver/pkg/warning"

	"kubeaudits.io/kube-audits/pkg/apierror"
	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/findings"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/query"
)

// findingDays is how far a list of findings with no start time looks back.
const findingDays = 7

var findingLists = report[auditsv1.AuditFindingList]{question: query.Findings, columns: findingColumns, cells: findingCells}

// findingStorage serves findings, as a list or by name.
type findingStorage struct {
	*reports[auditsv1.AuditFindingList]
	lists *findings.Lists
}

var _ rest.Getter = findingStorage{}

// List takes metadata.name for the name of a finding where it can be one, and else for that of a record.
func (s findingStorage) List(ctx context.Context, options *metainternalversion.ListOptions) (runtime.Object, error) {
	var ofFindings []fields.Selector
	if options = options.DeepCopy(); options.FieldSelector != nil {
		for _, term := range options.FieldSelector.Requirements() {
			if isFindingName(term.Field, term.Value) && term.Operator == selection.NotEquals {
				ofFindings = append(ofFindings, fields.OneTermNotEqualSelector(term.Field, term.Value))
			} else if isFindingName(term.Field, term.Value) {
				ofFindings = append(ofFindings, fields.OneTermEqualSelector(term.Field, term.Value))
			}
		}
		options.FieldSelector, _ = options.FieldSelector.Transform(func(field, value string) (string, string, error) {
			if isFindingName(field, value) {
				return "", "", nil // That drops the term.
			}
			return field, value, nil
		})
	}
	answering := *s.reports
	answering.kind.answer = func(ctx context.Context, from source, q *query.Query, now time.Time) (auditsv1.AuditFindingList, error) {
		return s.answer(ctx, from, q, fields.AndSelectors(ofFindings...), now)
	}
	return answering.List(ctx, options)
}

const nameField = "metadata.name"

func isFindingName(field, value string) bool {
	return field == nameField && findings.RuleOf(value) != ""
}

// Get gives a finding as a plain list has it or, if that lacks it, as of all stored time.
func (s findingStorage) Get(ctx context.Context, name string, _ *metav1.GetOptions) (runtime.Object, error) {
	now := time.Now()
	for _, allTime := range []bool{false, true} {
		q, err := s.parse(ctx, query.Findings, &metainternalversion.ListOptions{}, now)
		if err != nil {
			return nil, err
		}
		q.HasStart = q.HasStart || allTime
		// The warnings of a list would be repeated for each finding that kubectl describes.
		list, err := s.answer(warning.WithWarningRecorder(ctx, silence{}), s.source(ctx), q, fields.OneTermEqualSelector(nameField, name), now)
		if err != nil {
			return nil, apierror.From(err)
		}
		if items, _ := meta.ExtractList(s.kind.list(list)); len(items) > 0 { // It is a list.
			return items[0], nil
		} else if list.Truncated {
			return nil, apierrors.NewTimeoutError(strings.Join(list.Omissions, "; "), 1)
		}
	}
	return nil, apierrors.NewNotFound(auditsv1.Resource(s.plural), name)
}

type silence struct{}

func (silence) AddWarning(_, _ string) {}

func (s findingStorage) answer(ctx context.Context, from source, q *query.Query, named fields.Selector, now time.Time) (list auditsv1.AuditFindingList, err error) {
	all, err := from.rulesFor(q)
	if err != nil {
		return list, apierrors.NewBadRequest(err.Error())
	}
	ofRules := fields.AndSelectors(q.RuleTerms...)
	name, isOne := named.RequiresExactMatch(nameField)
	isChosen := func(r *rules.Rule) bool {
		return ofRules.Matches(fields.Set{"rule": r.Name, "severity": r.Severity}) && (!isOne || r.Name == findings.RuleOf(name))
	}
	chosen := slices.DeleteFunc(slices.Clone(all), func(r rules.Rule) bool { return !isChosen(&r) && r.Name != rules.TooCostly })
	if len(chosen) == 1 && isChosen(&chosen[0]) {
		chosen = all // Any rule may be the one that gave up.
	}
	if !q.HasStart {
		if err := from.startBeforeNewest(ctx, q, now); err != nil {
			return list, err
		}
	}
	limit := cmp.Or(q.Max, defaultMax)
	answer, err := s.lists.Find(ctx, findings.Question{
		Reader: from.Store, Rules: chosen, Query: q, Limit: limit,
		Wanted: func(r *rules.Rule, name string) bool {
			return isChosen(r) && named.Matches(fields.Set{nameField: name})
		},
	})
	if err != nil {
		return list, err
	}
	for i := range answer.Findings {
		answer.Findings[i].Namespace = request.NamespaceValue(ctx)
	}
	warnOfAnswer(ctx, answer, chosen)
	return auditsv1.AuditFindingList{Truncated: answer.More || answer.Unfinished, Omissions: answer.Omissions, Items: answer.Findings}, nil
}

func warnOfAnswer(ctx context.Context, answer findings.Answer, chosen []rules.Rule) {
	for _, text := range answer.Omissions {
		warning.AddWarning(ctx, "", text)
	}
	if len(answer.Bodiless) > 0 {
		blind := len(slices.DeleteFunc(slices.Clone(chosen), func(r rules.Rule) bool { return !r.NeedsBodies() }))
		warning.AddWarning(ctx, "", fmt.Sprintf(`the changes in %s were logged at level Metadata, which cannot feed %s; see "kubectl audits findings --list-rules"`,
			render.List(answer.Bodiless, 5), render.Counted(blind, "rule")))
	}
	if answer.More {
		warning.AddWarning(ctx, "", fmt.Sprintf("only the %d most severe findings are listed; max in --field-selector allows up to %d", len(answer.Findings), query.MaxGroups))
	}
}

// rulesFor refuses a misspelt rule or severity, which would else look like good news.
func (b source) rulesFor(q *query.Query) (all []rules.Rule, err error) {
	if q.DraftRules != "" || b.Rules == nil {
		if all, err = rules.Load([]byte(q.DraftRules)); err != nil {
			return nil, fmt.Errorf("parameter rules: %w", err)
		}
	} else {
		all = b.Rules.Current()
	}
	known := map[string][]string{"severity": rules.Severities, "rule": convertAll(all, func(r rules.Rule) string { return r.Name })}
	for _, term := range fields.AndSelectors(q.RuleTerms...).Requirements() {
		if !slices.Contains(known[term.Field], term.Value) {
			return nil, fmt.Errorf("field selector %q: %.100q is not one of %s", term.Field, term.Value, strings.Join(known[term.Field], ", "))
		}
	}
	return all, nil
}

// startBeforeNewest passes over records from the future, one of which would else hide all findings.
func (b source) startBeforeNewest(ctx context.Context, q *query.Query, now time.Time) error {
	past := *q
	past.Until = min(q.Until, now.UnixMicro())
	newest, err := b.Store.Find(ctx, &past, read.Slice{Limit: 1})
	if len(newest) > 0 {
		start := time.UnixMicro(newest[0].Key.Time).Add(-findingDays * day).Truncate(time.Second)
		q.Since = max(q.Since, start.UnixMicro())
		warning.AddWarning(ctx, "", fmt.Sprintf("this covers the %d days up to the newest record, since %s; give a start time for more", findingDays, render.Time(start)))
	}
	return err
}
