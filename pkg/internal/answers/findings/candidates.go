package findings

import (
	"context"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/query"
)

// mostBursting is how many users a pattern names. With more, it is left open to all.
const mostBursting = 500

func hasBursts(r *rules.Rule) bool {
	return r.Threshold != nil && r.Threshold.Count > 1
}

// longestBurst is how much earlier than a record the others of its burst can be.
func longestBurst(all []rules.Rule) (longest time.Duration) {
	for i := range all {
		if hasBursts(&all[i]) {
			longest = max(longest, all[i].Threshold.Duration)
		}
	}
	return longest
}

// patternsFor returns what the store is to look for among the records of a query. Most records that fit a
// rule with a threshold are in no burst, and counting them costs far less than reading them.
func patternsFor(ctx context.Context, reader *read.Reader, q *query.Query, all []rules.Rule) (patterns [][]query.Condition, err error) {
	var bursts []read.Burst
	for i := range all {
		if r := &all[i]; hasBursts(r) {
			bursts = append(bursts, read.Burst{Pattern: r.Prefilter(), Count: r.Threshold.Count, Within: r.Threshold.Duration})
		} else {
			patterns = append(patterns, r.Prefilter())
		}
	}
	bursting, err := reader.Bursting(ctx, q, bursts)
	for i, users := range bursting {
		if len(users) > mostBursting {
			patterns = append(patterns, bursts[i].Pattern)
		} else if len(users) > 0 {
			patterns = append(patterns, append(bursts[i].Pattern, query.FieldNamed("user.username").Is(users...)))
		}
	}
	return patterns, err
}
