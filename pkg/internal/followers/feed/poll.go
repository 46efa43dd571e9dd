package feed

import (
	"context"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/pause"
	"kubeaudits.io/kube-audits/pkg/query"
)

const (
	pollInterval = 200 * time.Millisecond
	// pollPatience is how long the poller tries to keep up with a flood. Followers that want little of it are then
	// faster by themselves.
	pollPatience = time.Second
	tickInterval = time.Second
)

// Versions returns the store's current version.
type Versions func(context.Context) (int64, error)

// Poll fills the feed from a store that others write to, while there are followers, until the context ends.
func (f *Feed) Poll(ctx context.Context, current Versions, source Source) {
	backlog := steps{source: source}
	for version := int64(0); ctx.Err() == nil; pause.For(ctx, pollInterval) {
		if !f.isFollowed() {
			version = 0
			continue
		}
		now, err := current(ctx)
		for start := time.Now(); err == nil && version != 0 && version < now && time.Since(start) < pollPatience; {
			var b Batch
			if b, err = backlog.next(ctx, query.All(), read.Span{From: version, To: now}); err == nil {
				f.Publish(b)
				version = b.Version
			}
		}
		// An error that does not pass may be the fault of one record, and then ends only those who want it.
		if version < now && !conn.Passing(err) {
			f.Skip(now)
			version = now
		}
	}
}

// Tick lets the followers of a feed that a single writer fills see the time pass, until the context ends.
func (f *Feed) Tick(ctx context.Context, current Versions) {
	for ; ctx.Err() == nil; pause.For(ctx, tickInterval) {
		if !f.isFollowed() {
			continue
		}
		if version, err := current(ctx); err == nil {
			f.Publish(Batch{Version: version})
		}
	}
}
