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
	metainternalversion "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/apiserver/pkg/registry/rest"
	"k8s.io/apiserver/pkg/warning"

	"kubeaudits.io/kube-audits/pkg/apierror"
	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/findings"
	"kubeaudits.io/kube-audits/pkg/internal/history"
	"kubeaudits.io/kube-audits/pkg/internal/render"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/store"
)

// findingDays is how far a list of findings with no start time looks back.
const findingDays = 7

// findingLists serves audit-findings or namespace-audit-findings.
type findingLists struct {
	resource
	kind reportKind[auditsv1.AuditFindingList]
}

var (
	_ rest.Storage = &findingLists{}
	_ rest.Lister  = &findingLists{}
)

func (f *findingLists) New() runtime.Object     { return f.kind.object.DeepCopyObject() }
func (f *findingLists) NewList() runtime.Object { return f.kind.list(auditsv1.AuditFindingList{}) }

// List ignores limit, as that of summaries does.
func (f *findingLists) List(ctx context.Context, options *metainternalversion.ListOptions) (runtime.Object, error) {
	now := time.Now()
	q, err := f.parse(ctx, query.Findings, options, now)
	if err != nil {
		return nil, err
	}
	if options.Continue != "" {
		return nil, apierrors.NewBadRequest("a list of findings has no continue token; raise max to get more")
	}
	chosen, err := f.chooseRules(q)
	if err != nil {
		return nil, apierrors.NewBadRequest(err.Error())
	}
	if !q.HasStart {
		if err := f.startBeforeNewest(ctx, q, now); err != nil {
			return nil, apierror.From(err)
		}
	}
	limit := cmp.Or(q.Max, defaultMax)
	items, cut, err := findings.Find(ctx, f.Store, chosen, *q, limit)
	if err == nil {
		err = f.warnOfMissingBodies(ctx, *q, chosen)
	}
	if err != nil {
		return nil, apierror.From(err)
	}
	f.warnOfDropped(ctx, q)
	if cut {
		warning.AddWarning(ctx, "", fmt.Sprintf("only the %d most severe findings are listed; max in --field-selector allows up to %d", limit, query.MaxGroups))
	}
	for i := range items {
		items[i].Namespace = request.NamespaceValue(ctx)
	}
	return f.kind.list(auditsv1.AuditFindingList{Truncated: cut, Items: items}), nil
}

// chooseRules refuses a misspelt rule or severity, which would else look like good news.
func (f *findingLists) chooseRules(q *query.Query) (all []rules.Rule, err error) {
	if q.DraftRules != "" || f.Rules == nil {
		if all, err = rules.Load([]byte(q.DraftRules)); err != nil {
			return nil, fmt.Errorf("parameter rules: %w", err)
		}
	} else {
		all = f.Rules.Current()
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
func (f *findingLists) startBeforeNewest(ctx context.Context, q *query.Query, now time.Time) error {
	past := *q
	past.Until = min(q.Until, now.UnixMicro())
	newest, err := f.Store.Find(ctx, &past, store.Slice{Limit: 1})
	if len(newest) > 0 {
		start := time.UnixMicro(newest[0].Key.Time).Add(-findingDays * day).Truncate(time.Second)
		q.Since = max(q.Since, start.UnixMicro())
		warning.AddWarning(ctx, "", fmt.Sprintf("this covers the %d days up to the newest record, since %s; give a start time for more", findingDays, render.Time(start)))
	}
	return err
}

// warnOfMissingBodies tells a cluster that is quiet from one whose log cannot feed the rules.
func (f *findingLists) warnOfMissingBodies(ctx context.Context, q query.Query, chosen []rules.Rule) error {
	blind := len(slices.DeleteFunc(slices.Clone(chosen), func(r rules.Rule) bool { return !r.NeedsBodies() }))
	if blind == 0 {
		return nil
	}
	history.Narrow(&q)
	q.By = []*query.Field{query.Cluster, query.FieldNamed("level")}
	groups, err := f.Store.Groups(ctx, &q, query.MaxGroups)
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
