package read

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/row"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqlgen"
	"kubeaudits.io/kube-audits/pkg/internal/fair"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// Slice is a part of a query's records, which are ordered by key from the newest.
type Slice struct {
	// Before, unless it is zero, leaves out this key and the newer ones.
	Before record.Key
	// AsOf, unless it is zero, leaves out what arrived after this version.
	AsOf          int64
	Offset, Limit int
}

const (
	// A search starts with a window of about this many rows, and looks further back while it has to.
	firstWindowRows = 100_000
	// A window is larger than the one before by a factor between these.
	leastGrowth, mostGrowth = 4, 100
	// Past quickRows, all but the first window run in the queue of scans.
	quickRows = 2_000_000
	// indexedFactor is how many times more rows a search covers in the same time if it can skip most of them.
	indexedFactor = 60
	// A slice of up to eagerRecords comes with those of its records that are smaller than eagerKiB, which saves
	// a statement.
	eagerRecords, eagerKiB = 501, 24
)

var (
	eagerColumns = strings.NewReplacer(
		"uri_rest", whenSmall("uri_rest"), "details", whenSmall("details"), "bodies", whenSmall("bodies")).Replace(row.RecordColumns)
	eagerSettings = clickhouse.Settings{
		"query_plan_max_limit_for_lazy_materialization": eagerRecords, "optimize_use_projections": 0,
	}
)

func whenSmall(column string) string {
	return fmt.Sprintf("if(size_kib < %d, %s, '')", eagerKiB, column)
}

// Find returns the entries of a slice, newest first.
func (r *Reader) Find(ctx context.Context, q *query.Query, slice Slice) ([]Entry, error) {
	ctx, cancel := context.WithTimeout(ctx, nodes.QueueTimeout+r.nodes.QueryTimeout())
	defer cancel()
	h := r.nodes.Health()
	eager := slice.Offset == 0 && slice.Limit <= eagerRecords && h.Moved && h.Nodes[0].ReadsLazily()
	entries, err := r.search(ctx, q, slice, eager)
	if eager && errors.Is(err, conn.ErrTooLarge) {
		return r.search(ctx, q, slice, false) // The records may be too large to be read all at once.
	}
	return entries, err
}

// search goes backwards in growing windows of time. If eager, it reads the records along with their entries.
func (r *Reader) search(ctx context.Context, q *query.Query, slice Slice, eager bool) (entries []Entry, err error) {
	density := r.currentDensity(ctx)
	rows, factor := 2*(float64(slice.Offset)+float64(slice.Limit))+1000, 1.0
	if slices.ContainsFunc(q.Where, sqlgen.SkipsRows) {
		// A few records are likely to be nearer than a page of them.
		factor = min(indexedFactor, float64(9+slice.Offset+slice.Limit))
	}
	if len(q.Where) > 0 || !r.scope.IsWhole() {
		rows = max(rows, firstWindowRows*factor)
	}
	for until := q.Until; ; {
		if slice.Before != (record.Key{}) {
			until = min(until, slice.Before.Time+1)
		}
		since, queue := max(q.Since, density.windowStart(until, rows)), r.nodes.Queues.Quick
		if rows > max(quickRows, firstWindowRows*factor) {
			queue = r.nodes.Queues.Scan
		}
		found, full, err := r.searchWindow(ctx, queue, &query.Query{Where: q.Where, Since: since, Until: until}, slice, eager)
		if entries, slice.Limit = append(entries, found...), slice.Limit-len(found); err != nil || slice.Limit == 0 {
			return entries, err
		} else if full {
			// Copies of records have taken up some of the limit.
			slice.Before = found[len(found)-1].Key
			continue
		} else if since == q.Since {
			return entries, nil
		}
		// How much of the offset a window has used is known only once it yields a record.
		if slice.Offset == 0 || len(entries) > 0 {
			slice.Offset, until = 0, since
		}
		// Aim at twice the rows that would fill the slice, if matches stay as rare as they were.
		rows *= min(max(2*float64(slice.Limit)/(float64(len(entries))+0.01), leastGrowth), mostGrowth)
	}
}

// searchWindow is one statement. It reports full if that ended at its limit.
func (r *Reader) searchWindow(ctx context.Context, queue *fair.Queue, q *query.Query, slice Slice, eager bool) (found []Entry, full bool, err error) {
	var terms []string
	if before := slice.Before; before != (record.Key{}) {
		terms = append(terms, fmt.Sprintf("time_us < %d OR id < %d", before.Time, before.ID))
	}
	if slice.AsOf != 0 {
		terms = append(terms, sqlgen.ArrivedBy(slice.AsOf))
	}
	const order = " ORDER BY time_us DESC, id DESC"
	st := r.statement("find", queue, "")
	from := r.table().Rows(q, terms)
	st.SQL = fmt.Sprintf("SELECT %s%s%s LIMIT 1 BY time_us, id LIMIT %d OFFSET %d", entryColumns, from, order, slice.Limit, slice.Offset)
	var (
		entry   entryScanner
		w       row.Scanner
		targets = entry.targets()
		scanned int
	)
	if eager {
		// ClickHouse reads the other columns only for the rows within the limit, unless it has to remove copies.
		st.SQL = fmt.Sprintf("SELECT %s, %s%s%s, minus_arrival DESC LIMIT %d", entryColumns, eagerColumns, from, order, slice.Limit)
		st.Settings, targets = eagerSettings, append(targets, w.Targets()...)
	}
	inQuery := matching(q)
	wanted := func(s *match.Subject) bool { return (slice.AsOf == 0 || s.Arrival <= slice.AsOf) && inQuery(s) }
	err = r.read(ctx, st, wanted, func(rows driver.Rows) (err error) {
		scanned++
		if err := rows.Scan(targets...); err != nil || len(found) > 0 && found[len(found)-1].Key == entry.key {
			return err
		}
		e := entry.entry()
		if eager && entry.sizeKiB < eagerKiB {
			e.record, err = unpack(&w, e.Key)
		}
		found = append(found, e)
		return err
	})
	return found, scanned == slice.Limit, err
}

// Count returns how many records match.
func (r *Reader) Count(ctx context.Context, q *query.Query) (int64, error) {
	var count uint64
	err := r.read(ctx, r.statement("count", r.nodes.Queues.Scan, r.table().Count(q)), matching(q), conn.Into(&count))
	return int64(count), err
}

// CountsQuickly reports whether counting costs about as little as finding a page, and is likely to be needed beside one.
func CountsQuickly(q *query.Query) bool {
	indexed := func(c query.Condition) bool {
		from, isNetwork := c.(query.FromNetwork)
		return sqlgen.OnlyNotable(c) || isNetwork && from.Prefix.IsSingleIP()
	}
	isFilter := func(c query.Condition) bool { _, is := c.(*query.Term); return is }
	return len(q.Where) == 0 || slices.ContainsFunc(q.Where, indexed) && !slices.ContainsFunc(q.Where, isFilter)
}
