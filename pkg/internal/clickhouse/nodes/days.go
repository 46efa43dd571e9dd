package nodes

import (
	"context"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/internal/fair"
)

// Day is how many rows the whole store has of one day, and their first and last time.
type Day struct {
	First, Last int64
	Rows        uint64
}

// Days returns them newest first. ClickHouse answers this from the parts' metadata.
func (s *Set) Days(ctx context.Context, caller fair.Caller) (days []Day, err error) {
	of := func(table string) string {
		return "SELECT min(time_us) AS first, max(time_us), count() FROM " + s.Layout.Whole(table) + " GROUP BY intDiv(time_us, 86400000000)"
	}
	sql := of("records") + " ORDER BY first DESC"
	if !s.Health().Moved {
		sql = "SELECT * FROM (" + of("records") + " UNION ALL " + of("events") + ") ORDER BY first DESC"
	}
	err = s.Read(ctx, Statement{Work: Work{Operation: "density", Queue: s.Queues.Quick, Caller: caller}, SQL: sql}, func(rows driver.Rows) error {
		var day Day
		err := rows.Scan(&day.First, &day.Last, &day.Rows)
		days = append(days, day)
		return err
	})
	return days, err
}
