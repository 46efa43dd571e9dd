package store

import (
	"context"
	"sync"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
)

const densityLifetime = 5 * time.Second

// density tells about how the rows are spread over time, newest day first. It only sizes the windows
// of a search: a stale or missing one costs time, never a record.
type density []dayExtent

type dayExtent struct {
	first, last int64
	rows        uint64
}

// windowStart returns the time from which there are about so many rows up to until, or 0 if there are fewer.
func (d density) windowStart(until int64, rows float64) int64 {
	for _, day := range d {
		if day.first >= until {
			continue
		}
		end := min(day.last+1, until)
		perMicro := float64(day.rows) / float64(day.last+1-day.first)
		available := perMicro * float64(end-day.first)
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

// currentDensity refreshes the density in one caller, while the others go on with the old one.
func (s *Store) currentDensity(ctx context.Context) density {
	cache := &s.density
	cache.mutex.Lock()
	old, stale := cache.density, time.Now().After(cache.expires)
	if stale {
		cache.expires = time.Now().Add(densityLifetime)
	}
	cache.mutex.Unlock()
	if !stale {
		return old
	}

	// ClickHouse answers this from the parts' metadata.
	days := func(table string) string {
		return "SELECT min(time_us) AS first, max(time_us), count() FROM " + s.layout.whole(table) + " GROUP BY intDiv(time_us, 86400000000)"
	}
	sql := days("records") + " ORDER BY first DESC"
	if !s.health.Load().moved {
		sql = "SELECT * FROM (" + days("records") + " UNION ALL " + days("events") + ") ORDER BY first DESC"
	}
	var fresh density
	err := s.read(ctx, statement{operation: "density", lane: s.lanes.quick, sql: sql}, func(rows driver.Rows) error {
		var day dayExtent
		err := rows.Scan(&day.first, &day.last, &day.rows)
		fresh = append(fresh, day)
		return err
	})
	if err != nil {
		return old // The search meets the same fault, and reports it.
	}
	cache.mutex.Lock()
	defer cache.mutex.Unlock()
	cache.density = fresh
	return fresh
}
