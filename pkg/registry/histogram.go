package registry

import (
	"cmp"
	"context"
	"time"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
)

const (
	day = 24 * time.Hour
	// autoBuckets is about the most buckets that a histogram with no interval gets.
	autoBuckets = 100
	// futureSlack is how far ahead a cluster's clock may be before its records are left out of a range with no end.
	futureSlack = 5 * time.Minute
)

var roundIntervals = []time.Duration{
	time.Second, 5 * time.Second, 10 * time.Second, 30 * time.Second, time.Minute, 5 * time.Minute, 10 * time.Minute,
	30 * time.Minute, time.Hour, 3 * time.Hour, 6 * time.Hour, 12 * time.Hour, day, 7 * day, 30 * day, 365 * day,
}

// histogram returns the newest buckets of the query's time range, oldest first, empty ones included.
func histogram(ctx context.Context, source *read.Reader, q *query.Query, now time.Time, limit int) (groups []auditsv1.Group, cut bool, err error) {
	interval := q.Interval
	if interval == 0 {
		if interval, err = chooseInterval(ctx, source, q, now, min(limit, autoBuckets)); err != nil {
			return nil, false, err
		}
	}
	width := interval.Microseconds()
	buckets, err := source.Buckets(ctx, withoutFuture(q, now), width, limit+1)
	if err != nil || len(buckets) == 0 && !q.HasStart {
		return nil, false, err
	}
	var records read.Totals
	filled := map[int64]read.Totals{}
	for _, bucket := range buckets {
		filled[bucket.Start] = bucket.Totals
		records.First, records.Last = bucket.First, cmp.Or(records.Last, bucket.Last)
	}

	from, to := timeRange(q, now, records)
	first, last := from/width, to/width
	if cut = last-first >= int64(limit); cut {
		first = last - int64(limit) + 1
	}
	for i := first; i <= last && from <= to; i++ {
		group := newGroup(filled[i*width])
		group.Value, group.IntervalSeconds = time.UnixMicro(i*width).UTC().Format(time.RFC3339), int64(interval/time.Second)
		group.Values["time"] = group.Value
		groups = append(groups, group)
	}
	return groups, cut, nil
}

// withoutFuture keeps one record from a clock that is years ahead from deciding the range and the interval.
func withoutFuture(q *query.Query, now time.Time) *query.Query {
	present := *q
	if q.Until == query.Forever && q.Since <= now.UnixMicro() {
		present.Until = now.Add(futureSlack).UnixMicro()
	}
	return &present
}

// timeRange returns the first and last microsecond to show. A range with only a start runs until
// now; an end that is open otherwise is where the records end.
func timeRange(q *query.Query, now time.Time, records read.Totals) (from, to int64) {
	from, to = records.First, records.Last
	if q.HasStart {
		from, to = q.Since, max(to, now.UnixMicro())
	}
	if q.Until != query.Forever {
		to = q.Until - 1
	}
	return from, to
}

func chooseInterval(ctx context.Context, source *read.Reader, q *query.Query, now time.Time, buckets int) (time.Duration, error) {
	var records read.Totals
	if !q.HasStart {
		var err error
		if records, err = source.Total(ctx, withoutFuture(q, now)); err != nil {
			return 0, err
		}
	}
	from, to := timeRange(q, now, records)
	for _, interval := range roundIntervals {
		if width := interval.Microseconds(); to/width-from/width < int64(buckets) {
			return interval, nil
		}
	}
	return roundIntervals[len(roundIntervals)-1], nil
}
