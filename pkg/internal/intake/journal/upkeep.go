package journal

import (
	"context"
	"math"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/write"
)

// NoCopies reports whether each record is known to have one row. Counts then need not look for copies.
func (w *Writer) NoCopies() bool {
	return w.noCopies.Load()
}

// AwaitNoCopies returns once the table has no copies, or the context ends. This writer adds none, but an earlier
// release or a move may have left some, until ClickHouse merges them.
func (w *Writer) AwaitNoCopies(ctx context.Context) {
	pauses := wait.Backoff{Duration: time.Second, Factor: 4, Steps: math.MaxInt, Cap: 10 * time.Minute}
	_ = pauses.DelayFunc().Until(ctx, true, true, func(ctx context.Context) (bool, error) {
		none, err := write.HasNoCopies(ctx, w.Nodes)
		w.noCopies.Store(none && err == nil)
		return w.NoCopies(), nil
	})
}

// idleAfter is how long no large batch must have come for the server to count as idle.
const idleAfter = 2 * time.Second

// MergeWhenIdle merges what has been inserted, until the context ends.
func (w *Writer) MergeWhenIdle(ctx context.Context) {
	var checked int64
	wait.UntilWithContext(ctx, func(ctx context.Context) {
		for inserts := w.inserts.Load(); inserts != checked && time.Since(time.Unix(0, w.lastLarge.Load())) > idleAfter && !w.pending.isBeingRead(); {
			merged, err := write.MergeOne(ctx, w.Nodes)
			if err != nil {
				klog.V(1).InfoS("Left a merge to ClickHouse", "reason", err)
			}
			if !merged {
				checked = inserts
			}
		}
	}, idleAfter/2)
}

// RolledUp reports whether finished days have the totals of their hours.
func (w *Writer) RolledUp() bool {
	return w.rolledUp.Load()
}

// IndexFinishedDays does so until the context ends.
func (w *Writer) IndexFinishedDays(ctx context.Context) {
	wait.UntilWithContext(ctx, func(ctx context.Context) {
		indexed, err := write.IndexFinishedDays(ctx, w.Nodes)
		if err == nil {
			w.rolledUp.Store(indexed)
		} else if ctx.Err() == nil && w.Nodes.Available() {
			klog.InfoS("Could not index the finished days, so searches for words and totals read them whole", "reason", err)
		}
	}, time.Minute)
}
