package registry

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/apiserver/pkg/warning"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/findings"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/answers/rules"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/query"
)

// findingDays is how far a list of findings with no start time looks back.
const findingDays = 7

var findingLists = report[auditsv1.AuditFindingList]{question: query.Findings, answer: listFindings, columns: findingColumns, cells: findingCells}

func listFindings(ctx context.Context, backend source, q *query.Query, now time.Time) (list auditsv1.AuditFindingList, err error) {
	chosen, err := backend.chooseRules(q)
	if err != nil {
		return list, apierrors.NewBadRequest(err.Error())
	}
	if !q.HasStart {
		if err := backend.startBeforeNewest(ctx, q, now); err != nil {
			return list, err
		}
	}
	limit := cmp.Or(q.Max, defaultMax)
	confined := *q
	confined.Where = slices.Concat(backend.Store.Scope().Conditions(), q.Where)
	items, cut, err := findings.Find(ctx, backend.matcher, chosen, confined, limit)
	if err == nil {
		err = backend.warnOfMissingBodies(ctx, *q, chosen)
	}
	if err != nil {
		return list, err
	}
	if cut {
		warning.AddWarning(ctx, "", fmt.Sprintf("only the %d most severe findings are listed; max in --field-selector allows up to %d", limit, query.MaxGroups))
	}
	for i := range items {
		items[i].Namespace = request.NamespaceValue(ctx)
	}
	return auditsv1.AuditFindingList{Truncated: cut, Items: items}, nil
}

// chooseRules refuses a misspelt rule or severity, which would else look like good news.
func (b source) chooseRules(q *query.Query) (all []rules.Rule, err error) {
	if q.DraftRules != "" || b.Rules == nil {
		if all, err = rules.Load([]byte(q.DraftRules)); err != nil {
			return nil, fmt.Errorf("parameter rules: %w", err)
		}
	} else {
		all = b.Rules.Current()
	}
	selector := fields.AndSelectors(q.RuleTerms...)
	known := map[string][]string{"severity": rules.Severities, "rule": convertAll(all, func(r rules.Rule) string { return r.Name })}
	for _, term := range selector.Requirements() {
		if !slices.Contains(known[term.Field], term.Value) {
			return nil, fmt.Errorf("field selector %q: %.100q is not one of %s", term.Field, term.Value, strings.Join(known[term.Field], ", "))
		}
	}
	return slices.DeleteFunc(slices.Clone(all), func(r rules.Rule) bool {
		return !selector.Matches(fields.Set{"rule": r.Name, "severity": r.Severity})
	}), nil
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

// warnOfMissingBodies tells a cluster that is quiet from one whose log cannot feed the rules.
func (b source) warnOfMissingBodies(ctx context.Context, q query.Query, chosen []rules.Rule) error {
	blind := len(slices.DeleteFunc(slices.Clone(chosen), func(r rules.Rule) bool { return !r.NeedsBodies() }))
	if blind == 0 {
		return nil
	}
	history.Narrow(&q, nil)
	q.By = []*query.Field{query.Cluster, query.FieldNamed("level")}
	groups, err := b.Store.Groups(ctx, &q, query.MaxGroups)
	hasBodies := map[string]bool{}
	for _, g := range groups {
		hasBodies[g.Values[0]] = hasBodies[g.Values[0]] || g.Values[1] != "Metadata"
	}
	if maps.DeleteFunc(hasBodies, func(_ string, has bool) bool { return has }); len(hasBodies) > 0 {
		warning.AddWarning(ctx, "", fmt.Sprintf(`the changes in %s were logged at level Metadata, which cannot feed %s; see "kubectl audits findings --list-rules"`,
			render.List(slices.Sorted(maps.Keys(hasBodies)), 5), render.Counted(blind, "rule")))
	}
	return err
}
