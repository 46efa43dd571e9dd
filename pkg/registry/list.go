package registry

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	metainternalversion "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apiserver/pkg/warning"

	"kubeaudits.io/kube-audits/pkg/apierror"
	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/gaps"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// defaultMax bounds a list with no start time, because kubectl reads every page into memory.
	defaultMax = 500
	// pageBytes is about the most that the records of one page take.
	pageBytes = 12 << 20
)

func (r *records[T]) List(ctx context.Context, options *metainternalversion.ListOptions) (runtime.Object, error) {
	q, at, err := r.startList(ctx, options)
	if err != nil {
		return nil, apierror.From(err)
	}
	limit := r.kind.pageItems
	for _, asked := range []int64{options.Limit, int64(q.Size)} {
		if asked > 0 {
			limit = int(min(int64(limit), asked))
		}
	}
	page, err := r.readPage(ctx, r.source(ctx), q, at, limit)
	if err != nil {
		return nil, apierror.From(err)
	}
	// A list warns only on the pages that really get that far back.
	reached := *q
	if page.more {
		reached.Since = at.Last.Time
	}
	r.warnOfDropped(ctx, &reached)
	gaps.Warn(ctx, &reached, len(page.items) == 0)
	if len(page.items) == 0 && !page.more {
		r.explainEmpty(ctx, r.kind.question, options)
	}
	list := metav1.ListMeta{ResourceVersion: formatVersion(at.Version)}
	switch {
	case page.more && at.Left == 0:
		warning.AddWarning(ctx, "", cutWarning(q))
	case page.more:
		list.Continue = at.token()
		if options.Limit <= 0 && q.Size == 0 {
			warning.AddWarning(ctx, "", "the list is too large for one answer; follow metadata.continue for the rest")
		}
	}
	return r.kind.list(list, page.items), nil
}

// startList returns the query, and where in its list this page starts.
func (r *records[T]) startList(ctx context.Context, options *metainternalversion.ListOptions) (*query.Query, *cursor, error) {
	fingerprint := r.fingerprint(ctx, options)
	if options.Continue != "" {
		at, err := parseCursor(options.Continue, fingerprint)
		if err != nil {
			return nil, nil, err
		}
		q, err := r.selection(ctx, options, time.UnixMicro(at.Now))
		if err == nil {
			_, err = r.reader(ctx).VersionFrom(ctx, at.Version)
		}
		return q, at, err
	}

	now := time.Now().Truncate(time.Microsecond)
	q, err := r.selection(ctx, options, now)
	if err != nil {
		return nil, nil, err
	}
	held, err := parseVersion(options.ResourceVersion)
	if err != nil {
		return nil, nil, err
	}
	version, err := versionFor(ctx, r.reader(ctx), q, held)
	if options.ResourceVersionMatch == metav1.ResourceVersionMatchExact {
		version = held
	}
	return q, &cursor{Version: version, Now: now.UnixMicro(), Left: listBound(q), Fingerprint: fingerprint}, err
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

type page[T any] struct {
	items []T
	// more is set if the query has older matches.
	more bool
}

// readPage reads the items after the cursor, and moves it past them. Where records turn out to have no
// item, it reads on for a while, so that the page is seldom short.
func (r *records[T]) readPage(ctx context.Context, from source, q *query.Query, at *cursor, limit int) (p page[T], err error) {
	const mostBatches = 8
	for range mostBatches {
		got, err := r.readUnskipped(ctx, from, q, read.Slice{Before: at.Last, AsOf: at.Version, Limit: int(min(int64(limit-len(p.items)), at.Left))})
		if err != nil {
			return p, err
		}
		items, err := r.kind.items(ctx, from, q, got.audits)
		if err != nil {
			return p, err
		}
		at.Last, at.Left = cmp.Or(got.last, at.Last), at.Left-int64(len(items))
		if p.more = got.more; len(p.items) > 0 {
			p.items = append(p.items, items...)
		} else {
			p.items = items
		}
		if !got.more || got.full || len(items) == len(got.audits) {
			break
		}
	}
	return p, nil
}

func (r *records[T]) readUnskipped(ctx context.Context, from source, q *query.Query, slice read.Slice) (batch, error) {
	got, err := r.readBatch(ctx, from, q, slice)
	if err != nil || !got.more || !got.skipped {
		return got, err
	}
	exact := *q
	exact.Where = append(slices.Clip(q.Where), r.kind.exact())
	return r.readBatch(ctx, from, &exact, slice)
}

// batch is the records of a page, without those that its kind skips.
type batch struct {
	audits        []auditsv1.KubernetesAudit
	last          record.Key
	more, skipped bool
	// full is set if the records take all the bytes of a page.
	full bool
}

func (r *records[T]) readBatch(ctx context.Context, from source, q *query.Query, slice read.Slice) (batch, error) {
	limit := slice.Limit
	slice.Limit++
	found, err := from.Store.Find(ctx, q, slice)
	if err != nil {
		return batch{}, err
	}
	entries := read.Within(found[:min(limit, len(found))], pageBytes)
	b := batch{audits: make([]auditsv1.KubernetesAudit, 0, len(entries)), more: len(found) > len(entries), full: len(entries) < min(limit, len(found))}
	if len(entries) > 0 {
		b.last = entries[len(entries)-1].Key
	}
	fetched, err := from.Store.Fetch(ctx, entries)
	for i := range fetched {
		if r.kind.skip(&fetched[i]) {
			b.skipped = true
			continue
		}
		audit, err := r.audit(ctx, &fetched[i], fetched[i].Arrival)
		if err != nil {
			return batch{}, err
		}
		b.audits = append(b.audits, audit)
	}
	return b, err
}
