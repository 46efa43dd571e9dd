package registry

import (
	"context"
	"errors"
	"slices"
	"time"

	metainternalversion "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/apiserver/pkg/warning"
	"k8s.io/component-base/metrics"
	"k8s.io/component-base/metrics/legacyregistry"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/apierror"
	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/views"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/followers/feed"
	"kubeaudits.io/kube-audits/pkg/query"
)

const (
	bookmarkInterval = 2 * time.Second
	// stuckAfter is how long a client may take no event before its watch is ended. It can resume.
	stuckAfter = 30 * time.Second
)

var watchersMetric = metrics.NewGauge(&metrics.GaugeOpts{Name: "kube_audits_watchers", Help: "Open watches."})

func init() {
	legacyregistry.MustRegister(watchersMetric)
}

var errStuck = errors.New("the client has stopped reading")

// watcher is one watch. Records never change, so it sends only ADDED and BOOKMARK events.
type watcher[T any] struct {
	records *records[T]
	source  source
	query   *query.Query
	options *metainternalversion.ListOptions

	events       chan watch.Event
	cancel       context.CancelFunc
	lastBookmark time.Time
}

func (w *watcher[T]) ResultChan() <-chan watch.Event { return w.events }
func (w *watcher[T]) Stop()                          { w.cancel() }

func (r *records[T]) Watch(ctx context.Context, options *metainternalversion.ListOptions) (watch.Interface, error) {
	q, err := r.selection(ctx, options, time.Now())
	if err != nil {
		return nil, err
	}
	held, err := parseVersion(options.ResourceVersion)
	if err != nil {
		return nil, err
	}
	// A warning would not make up for a record that the watch passes over.
	from := r.source(ctx)
	from.Store = from.Store.Strict()
	version, err := versionFor(ctx, from.Store, q, held)
	if errors.Is(err, conn.ErrVersionGone) {
		// In the stream, as kube-apiserver does: client-go's retry watcher would retry an HTTP 410 for ever.
		events := make(chan watch.Event, 1)
		events <- errorEvent(err)
		close(events)
		return watch.NewProxyWatcher(events), nil
	} else if err != nil {
		return nil, apierror.From(err)
	}

	initial := held == 0
	if options.SendInitialEvents != nil {
		initial = *options.SendInitialEvents
	}
	var first page[T]
	at := &cursor{Version: version, Left: listBound(q)}
	if initial {
		// The first page is read here, while a fault can still be a status and a cut a warning.
		if first, err = r.readPage(ctx, from, q, at, defaultMax); err != nil {
			return nil, apierror.From(err)
		}
		if first.more && at.Left == 0 {
			warning.AddWarning(ctx, "", cutWarning(q))
		}
	} else if held != 0 {
		at.Version = held
	}

	w := &watcher[T]{records: r, source: from, query: q, options: options, events: make(chan watch.Event), lastBookmark: time.Now()}
	ctx, w.cancel = context.WithCancel(ctx)
	go func() {
		watchersMetric.Inc()
		defer watchersMetric.Dec()
		var err error
		if initial {
			err = w.sendInitial(ctx, first, at)
		}
		if err == nil {
			err = r.storage.Feed().Follow(ctx, from.Store, q, at.Version, func(b feed.Batch) error { return w.emit(ctx, b) })
		}
		w.finish(ctx, err)
	}()
	return w, nil
}

// sendInitial sends what a list with the same selectors holds.
func (w *watcher[T]) sendInitial(ctx context.Context, p page[T], at *cursor) (err error) {
	for {
		if err := w.sendAll(ctx, p.items); err != nil {
			return err
		}
		if !p.more || at.Left == 0 {
			break
		}
		if p, err = w.records.readPage(ctx, w.source, w.query, at, defaultMax); err != nil {
			return err
		}
	}
	if w.options.SendInitialEvents == nil {
		return nil
	}
	return w.bookmark(ctx, at.Version, map[string]string{metav1.InitialEventsAnnotationKey: "true"})
}

func (w *watcher[T]) emit(ctx context.Context, b feed.Batch) error {
	// Also with nothing to send: a view that has grown has records that this watch would pass over.
	if err := views.CheckView(ctx); err != nil {
		return err
	}
	var audits []auditsv1.KubernetesAudit
	for r, version := range b.All() {
		if w.records.kind.skip(r) {
			continue
		}
		audit, err := w.records.audit(ctx, r, version)
		if err != nil {
			return err
		}
		audits = append(audits, audit)
	}
	for some := range slices.Chunk(audits, defaultMax) {
		if err := w.sendItems(ctx, some); err != nil {
			return err
		}
	}
	if time.Since(w.lastBookmark) < bookmarkInterval {
		return nil
	}
	return w.bookmark(ctx, b.Version, nil)
}

// sendItems works them out together, which takes fewer statements. It waits out an outage of ClickHouse, as the
// rest of a watch does.
func (w *watcher[T]) sendItems(ctx context.Context, audits []auditsv1.KubernetesAudit) error {
	var items []T
	err := wait.PollUntilContextCancel(ctx, time.Second, true, func(ctx context.Context) (done bool, err error) {
		if items, err = w.records.kind.items(ctx, w.source, w.query, audits); conn.Passing(err) {
			return false, nil
		}
		return true, err
	})
	if err != nil {
		return err
	}
	return w.sendAll(ctx, items)
}

func (w *watcher[T]) sendAll(ctx context.Context, items []T) error {
	for _, item := range items {
		if err := views.Check(ctx); err != nil {
			return err
		}
		if err := w.send(ctx, watch.Event{Type: watch.Added, Object: w.records.kind.object(item)}); err != nil {
			return err
		}
	}
	return nil
}

func (w *watcher[T]) bookmark(ctx context.Context, version int64, annotations map[string]string) error {
	if !w.options.AllowWatchBookmarks {
		return nil
	}
	w.lastBookmark = time.Now()
	mark := w.records.kind.bookmark(metav1.ObjectMeta{ResourceVersion: formatVersion(version), Annotations: annotations})
	return w.send(ctx, watch.Event{Type: watch.Bookmark, Object: w.records.kind.object(mark)})
}

func (w *watcher[T]) send(ctx context.Context, event watch.Event) error {
	select {
	case w.events <- event:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(stuckAfter):
		return errStuck
	}
}

// finish tells the client why the watch ends, if it is still there to hear it.
func (w *watcher[T]) finish(ctx context.Context, err error) {
	defer close(w.events)
	if errors.Is(err, errStuck) {
		klog.InfoS("Dropped a watch", "reason", err)
	} else if ctx.Err() == nil {
		_ = w.send(ctx, errorEvent(err)) // The watch ends either way.
	}
}

func errorEvent(err error) watch.Event {
	return watch.Event{Type: watch.Error, Object: &apierror.From(err).ErrStatus}
}
