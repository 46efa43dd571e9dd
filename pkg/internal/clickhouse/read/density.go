package read

import (
	"context"
	"sync"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
)

const densityLifetime = 5 * time.Second

// density tells about how the rows are spread over time, newest day first. It only sizes the windows
// of a search: a stale or missing one costs time, never a record.
type density []nodes.Day

// windowStart returns the time from which there are about so many rows up to until, or 0 if there are fewer.
func (d density) windowStart(until int64, rows float64) int64 {
	for _, day := range d {
		if day.First >= until {
			continue
		}
		end := min(day.Last+1, until)
		perMicro := float64(day.Rows) / float64(day.Last+1-day.First)
		available := perMicro * float64(end-day.First)
		if available >= rows {
			return end - int64(rows/perMicro) - 1
		}
		rows -= available
	}
	return 0
}

type densityCache struct {
	mutex   sync.Mutex
	density density
	expires time.Time
}

// assumedDensity is for callers who must not learn the real one by timing their searches. It is about that of one
// cluster, for a quarter of a year.
func assumedDensity() density {
	const days, perDay = 90, 500_000
	now := time.Now().UnixMicro()
	return density{{First: now - days*schema.Day, Last: now, Rows: days * perDay}}
}

// currentDensity refreshes the density in one caller, while the others go on with the old one.
func (r *Reader) currentDensity(ctx context.Context) density {
	if !r.scope.IsWhole() {
		return assumedDensity()
	}
	cache := r.density
	cache.mutex.Lock()
	old, stale := cache.density, time.Now().After(cache.expires)
	if stale {
		cache.expires = time.Now().Add(densityLifetime)
	}
	cache.mutex.Unlock()
	if !stale {
		return old
	}

	fresh, err := r.nodes.Days(ctx, r.scope.caller)
	if err != nil {
		return old // The search meets the same fault, and reports it.
	}
	cache.mutex.Lock()
	defer cache.mutex.Unlock()
	cache.density = fresh
	return fresh
}
