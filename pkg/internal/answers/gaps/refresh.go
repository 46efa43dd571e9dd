package gaps

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
	"kubeaudits.io/kube-audits/pkg/internal/pause"
	"kubeaudits.io/kube-audits/pkg/query"
)

const (
	day = 24 * time.Hour
	// lookBack is how much of the store is read when there is no file, as after an upgrade.
	lookBack = 7 * day
	// refreshInterval is how often the file is written, and a shared store is asked what other servers have stored.
	refreshInterval = time.Minute
	// checksAtOnce bounds the statements of one refresh.
	checksAtOnce = 50
	// bucketWidth is so short that no gap fits into a bucket.
	bucketWidth   = MinThreshold
	saveTimeout   = 5 * time.Second
	touchInterval = 2 * time.Second
)

// Store is where the records are. The receiver does not tell of those of other servers, or of an earlier run's last minute.
type Store interface {
	Find(context.Context, *query.Query, read.Slice) ([]read.Entry, error)
	Groups(ctx context.Context, q *query.Query, limit int) ([]read.Group, error)
	Buckets(ctx context.Context, q *query.Query, width int64, limit int) ([]read.Bucket, error)
	OldestKept() int64
}

// refresher compares the tracker with the store.
type refresher struct {
	*Tracker
	// checked says when the store was last asked about each silence.
	checked map[silenceKey]time.Time
	// newest has the time of each cluster's newest record, as of the refresh before.
	newest map[string]int64
	disk   disk.Guard
}

type silenceKey struct {
	cluster string
	from    int64
}

// Run keeps the tracker and its file up to date until the context ends.
func (t *Tracker) Run(ctx context.Context) {
	r := &refresher{Tracker: t}
	if !retry(ctx, r.start) {
		return
	}
	close(t.ready)
	if t.Saved == 0 && !retry(ctx, r.readPast) {
		return
	}
	var saving sync.WaitGroup
	saving.Go(func() { r.keepSaving(ctx) })
	defer saving.Wait()
	for pause.For(ctx, min(refreshInterval, t.config.Threshold/4)) {
		err := r.checkSilences(ctx)
		if t.config.Shared {
			err = errors.Join(err, r.checkArrivals(ctx), r.findLiveClusters(ctx))
		}
		if err != nil && ctx.Err() == nil {
			klog.V(1).InfoS("Could not look for gaps in the store", "reason", err)
		}
	}
}

// retry reports whether f succeeded before the context ended.
func retry(ctx context.Context, f func(context.Context) error) bool {
	for f(ctx) != nil {
		if !pause.For(ctx, time.Second) {
			return false
		}
	}
	return true
}

func (r *refresher) start(ctx context.Context) error {
	if err := r.checkArrivals(ctx); err != nil {
		return err
	}
	return r.checkSilences(ctx)
}

func (r *refresher) keepSaving(ctx context.Context) {
	write := func(f func() error) error {
		limited, cancel := context.WithTimeout(context.Background(), saveTimeout)
		defer cancel()
		return r.disk.Do(limited, f)
	}
	var saved time.Time
	save := func() {
		saved = time.Now()
		if err := write(r.save); err != nil {
			klog.ErrorS(err, "Could not save the known gaps", "file", r.config.File)
		}
	}
	wait.Until(func() {
		r.mu.Lock()
		urgent := r.urgent
		r.mu.Unlock()
		if urgent || time.Since(saved) > refreshInterval {
			save()
		} else {
			_ = write(r.touch) // The next save reports what is wrong with the disk.
		}
	}, touchInterval, ctx.Done())
	save()
}

// checkArrivals learns whether the store has any record, and any of the host cluster.
func (r *refresher) checkArrivals(ctx context.Context) error {
	host := query.All()
	host.Where = []query.Condition{query.Cluster.Is(r.config.HostCluster)}
	for arrived, q := range map[*bool]*query.Query{&r.anyArrived: query.All(), &r.hostArrived: host} {
		r.mu.Lock()
		known := *arrived || r.Clusters[r.config.HostCluster] != nil
		r.mu.Unlock()
		if !known {
			found, err := r.config.Store.Find(ctx, q, read.Slice{Limit: 1})
			if err != nil {
				return err
			}
			known = len(found) > 0
		}
		r.mu.Lock()
		*arrived = *arrived || known
		r.mu.Unlock()
	}
	return nil
}

// readPast goes back a day at a time, so that what has yet to be read is never between two spans.
func (r *refresher) readPast(ctx context.Context) error {
	r.mu.Lock()
	needed := r.anyArrived
	r.mu.Unlock()
	now := time.Now()
	oldest := now.Add(-min(lookBack, cmp.Or(r.config.Retention, lookBack))).UnixMicro()
	for to := now.UnixMicro(); needed && to > oldest; to -= day.Microseconds() {
		within := span{From: max(oldest, to-day.Microseconds()), To: to}
		groups, err := r.clustersIn(ctx, within)
		if err != nil {
			return err
		}
		for _, group := range groups {
			if err := r.read(ctx, group.Values[0], within); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *refresher) clustersIn(ctx context.Context, within span) ([]read.Group, error) {
	return r.config.Store.Groups(ctx, &query.Query{Since: within.From, Until: within.To, By: []*query.Field{query.Cluster}}, query.MaxGroups)
}

// read adds the spans that the store has of a cluster within a time.
func (r *refresher) read(ctx context.Context, name string, within span) error {
	const bucketsAtOnce = 10_000
	q := &query.Query{Since: within.From, Until: within.To, Where: []query.Condition{query.Cluster.Is(name), notEndOfWatch}}
	for {
		buckets, err := r.config.Store.Buckets(ctx, q, bucketWidth.Microseconds(), bucketsAtOnce)
		if err != nil {
			return err
		}
		r.mu.Lock()
		for _, bucket := range buckets {
			r.cover(name, span{From: bucket.First, To: bucket.Last}, time.Now())
		}
		r.mu.Unlock()
		if len(buckets) < bucketsAtOnce {
			return nil
		}
		q.Until = buckets[len(buckets)-1].Start
	}
}

// findLiveClusters finds those that send only to other servers. Their newest record is recent, and moves on.
func (r *refresher) findLiveClusters(ctx context.Context) error {
	now := time.Now()
	recent := span{From: now.Add(-r.config.Threshold).UnixMicro(), To: now.UnixMicro()}
	groups, err := r.clustersIn(ctx, recent)
	if err != nil {
		return err
	}
	before := r.newest
	r.newest = map[string]int64{}
	for _, group := range groups {
		name := group.Values[0]
		if r.newest[name] = group.Last; before[name] != 0 && group.Last > before[name] {
			r.Note(name, &Heard{spans: []span{{From: group.Last, To: group.Last}}}, false)
		}
	}
	return nil
}

// checkSilences asks the store about each silence once. A shared store is asked again, longest ago first, and also about
// the time since each cluster's newest record, before that is long enough to be a gap.
func (r *refresher) checkSilences(ctx context.Context) error {
	type silence struct {
		silenceKey
		to int64
	}
	var silences []silence
	now, checked := time.Now(), map[silenceKey]time.Time{}
	r.mu.Lock()
	for name, c := range r.Clusters {
		for i, before := range c.Spans {
			s := silence{silenceKey{name, before.To}, now.UnixMicro()}
			if i+1 < len(c.Spans) {
				s.to = c.Spans[i+1].From
			} else if quiet := now.Sub(time.UnixMicro(s.from)); quiet > retireAfter || r.checked != nil && quiet < r.config.Threshold/4 {
				continue
			}
			if checked[s.silenceKey] = r.checked[s.silenceKey]; c.Live && (r.config.Shared || checked[s.silenceKey].IsZero()) {
				silences = append(silences, s)
			}
		}
	}
	r.mu.Unlock()
	slices.SortFunc(silences, func(a, b silence) int {
		return cmp.Or(checked[a.silenceKey].Compare(checked[b.silenceKey]), cmp.Compare(b.to, a.to))
	})
	for _, s := range silences[:min(len(silences), checksAtOnce)] {
		if err := r.read(ctx, s.cluster, span{From: s.from + 1, To: s.to}); err != nil {
			return err
		}
		checked[s.silenceKey] = now
	}
	r.checked = checked
	return nil
}
