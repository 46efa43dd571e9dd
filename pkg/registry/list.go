package registry

import (
	"cmp"
	"context"
	"fmt"
	"time"

	metainternalversion "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apiserver/pkg/warning"

	"kubeaudits.io/kube-audits/pkg/apierror"
	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/store"
)

const (
	// defaultMax bounds a list with no start time, because kubectl reads every page into memory.
	defaultMax = 500
	// The most that one page holds.
	pageRecords = 5000
	pageBytes   = 12 << 20
)

func (r *records) List(ctx context.Context, options *metainternalversion.ListOptions) (runtime.Object, error) {
	q, at, err := r.startList(ctx, options)
	if err != nil {
		return nil, apierror.From(err)
	}
	limit := pageRecords
	for _, asked := range []int64{options.Limit, int64(q.Size)} {
		if asked > 0 {
			limit = int(min(int64(limit), asked))
		}
	}
	page, err := r.readPage(ctx, q, at, limit)
	if err != nil {
		return nil, apierror.From(err)
	}
	list := auditsv1.KubernetesAuditList{ListMeta: metav1.ListMeta{ResourceVersion: formatVersion(at.Position)}, Items: page.items}
	switch {
	case page.more && at.Left == 0:
		warning.AddWarning(ctx, "", cutWarning(q))
	case page.more:
		list.Continue = at.token()
		if options.Limit <= 0 && q.Size == 0 {
			warning.AddWarning(ctx, "", "the list is too large for one answer; follow metadata.continue for the rest")
		}
	}
	return r.kind.list(list), nil
}

// startList returns the query, and where in its list this page starts.
func (r *records) startList(ctx context.Context, options *metainternalversion.ListOptions) (*query.Query, *cursor, error) {
	fingerprint := r.fingerprint(ctx, options)
	if options.Continue != "" {
		at, err := parseCursor(options.Continue, fingerprint)
		if err != nil {
			return nil, nil, err
		}
		q, err := r.parse(ctx, query.List, options, time.UnixMicro(at.Now))
		if err == nil {
			_, err = r.Store.PositionFrom(ctx, at.Position)
		}
		return q, at, err
	}

	now := time.Now().Truncate(time.Microsecond)
	q, err := r.parse(ctx, query.List, options, now)
	if err != nil {
		return nil, nil, err
	}
	held, err := parseVersion(options.ResourceVersion)
	if err != nil {
		return nil, nil, err
	}
	position, err := r.positionFor(ctx, held)
	if options.ResourceVersionMatch == metav1.ResourceVersionMatchExact {
		position = held
	}
	return q, &cursor{Position: position, Now: now.UnixMicro(), Left: listBound(q), Fingerprint: fingerprint}, err
}

// listBound returns how many records the query's list holds at most.
func listBound(q *query.Query) int64 {
	if q.HasStart && q.Max == 0 {
		return query.Forever
	}
	return int64(cmp.Or(q.Max, defaultMax))
}

func cutWarning(q *query.Query) string {
	if q.HasStart {
		return fmt.Sprintf("only the newest %d matches are listed; raise or remove max in --field-selector to get the rest", q.Max)
	}
	return fmt.Sprintf("only the newest %d matches are listed; to get the rest, add a start time such as --field-selector since=24h, or max=N", listBound(q))
}

type page struct {
	items []auditsv1.KubernetesAudit
	// more is set if the query has older matches.
	more bool
}

// readPage reads the records after the cursor, and moves it past them.
func (r *records) readPage(ctx context.Context, q *query.Query, at *cursor, limit int) (page, error) {
	limit = int(min(int64(limit), at.Left))
	found, err := r.Store.Find(ctx, q, store.Slice{Before: at.Last, AsOf: at.Position, Limit: limit + 1})
	if err != nil {
		return page{}, err
	}
	entries := store.Within(found[:min(limit, len(found))], pageBytes)
	fetched, err := r.Store.Fetch(ctx, entries)
	if err != nil {
		return page{}, err
	}
	p := page{items: make([]auditsv1.KubernetesAudit, len(fetched)), more: len(found) > len(entries)}
	for i := range fetched {
		if p.items[i], err = r.item(&fetched[i], fetched[i].Arrival); err != nil {
			return page{}, err
		}
	}
	if len(entries) > 0 {
		at.Last, at.Left = entries[len(entries)-1].Key, at.Left-int64(len(entries))
	}
	return p, nil
}
