package read

import (
	"context"
	"fmt"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// A scan lists so many entries with one statement, and reads about so many bytes of their records at once.
const scanEntries, scanBytes = 100_000, 8 << 20

// Scan gives each the records of a query that may fit one of the patterns, oldest first, some at a time.
// The patterns only spare reading most others: the caller has to test them.
func (r *Reader) Scan(ctx context.Context, q *query.Query, patterns [][]query.Condition, each func([]record.Record) error) error {
	if len(patterns) == 0 {
		return nil
	}
	rest, after := *q, []string(nil)
	inQuery := matching(q)
	for {
		first := fmt.Sprint(" ORDER BY time_us, id LIMIT 1 BY time_us, id LIMIT ", scanEntries)
		parts := sqltext.Map(r.table().Candidates(&rest, patterns, after...), func(from string) string { return "(SELECT " + entryColumns + from + first + ")" })
		sql := "SELECT " + entryColumns + " FROM (" + strings.Join(parts, " UNION ALL ") + ")" + first
		var (
			entries []Entry
			entry   entryScanner
		)
		targets := entry.targets()
		err := r.read(ctx, r.statement("findings", r.nodes.Queues.Scan, sql), inQuery, func(rows driver.Rows) error {
			err := rows.Scan(targets...)
			entries = append(entries, entry.entry())
			return err
		})
		for unread := entries; len(unread) > 0 && err == nil; {
			some := Within(unread, scanBytes)
			unread = unread[len(some):]
			var records []record.Record
			if records, err = r.Fetch(ctx, some); err == nil {
				err = each(records)
			}
		}
		if err != nil || len(entries) < scanEntries {
			return err
		}
		rest.Since, after = entry.key.Time, []string{fmt.Sprintf("time_us > %d OR id > %d", entry.key.Time, entry.key.ID)}
	}
}
