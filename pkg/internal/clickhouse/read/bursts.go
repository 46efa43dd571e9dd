package read

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqlgen"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
)

// Burst is so many records of one user that fit a pattern, within a time.
type Burst struct {
	Pattern []query.Condition
	Count   int
	Within  time.Duration
}

// Bursting returns for each burst the users who may have made one among the records of a query. It can name too many.
func (r *Reader) Bursting(ctx context.Context, q *query.Query, bursts []Burst) ([][]string, error) {
	users := make([][]string, len(bursts))
	if len(bursts) == 0 {
		return users, nil
	}
	var numbers, widths, counts []string
	for i, b := range bursts {
		numbers = append(numbers, fmt.Sprintf("if(%s, %d, 0)", sqlgen.Cheaply(b.Pattern), i+1))
		widths, counts = append(widths, fmt.Sprint(2*max(1, b.Within.Microseconds()))), append(counts, fmt.Sprint(b.Count))
	}
	patterns := sqltext.Map(bursts, func(b Burst) []query.Condition { return b.Pattern })
	// Time is cut into windows of twice the burst's length, in two ways that overlap by half. A burst lies within one of them.
	sql := fmt.Sprintf("SELECT DISTINCT burst, asker FROM (SELECT toInt64(arrayJoin(arrayFilter(i -> i > 0, [%s]))) AS burst, toString(user_name) AS asker,"+
		" arrayJoin([0, 1]) AS shifted, intDiv(time_us + shifted * intDiv([%s][burst], 2), [%[2]s][burst]) AS window_number%s"+
		" GROUP BY burst, asker, shifted, window_number HAVING count() >= [%s][burst])",
		strings.Join(numbers, ", "), strings.Join(widths, ", "), r.table().Rows(q, []string{sqlgen.CheaplyAny(patterns)}), strings.Join(counts, ", "))
	return users, r.read(ctx, r.statement("findings", r.nodes.Queues.Scan, sql), matching(q), func(rows driver.Rows) error {
		var (
			number int64
			user   string
		)
		err := rows.Scan(&number, &user)
		if err == nil {
			users[number-1] = append(users[number-1], user)
		}
		return err
	})
}
