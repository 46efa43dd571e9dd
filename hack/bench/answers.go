package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// answers times the resources that are worked out from records. The peer has nothing like them.
func (b *bench) answers(ctx context.Context) error {
	// page returns pages of 50 that end anywhere in the week's last day.
	page := func(resource, selector string) (float64, error) {
		return b.median(ctx, func() (string, error) {
			until := b.week.end().Add(-time.Duration(b.random.Int64N(int64(24 * time.Hour))))
			return fmt.Sprintf("%s%s?limit=%d&fieldSelector=since=0,until=%d%s", apiPath, resource, pageSize, until.Unix(), selector), nil
		})
	}
	for _, who := range []struct{ name, selector string }{{"anyone", ""}, {"people", ",scope=user"}} {
		changes, changesErr := page("audit-changes", who.selector)
		records, recordsErr := page("kubernetes-audits", who.selector)
		if err := errors.Join(changesErr, recordsErr); err != nil {
			return err
		}
		printAgainstItself("Newest 50 changes by "+who.name+", ms", changes, "records", records, atMost(3))
	}

	var times []time.Duration
	var list struct{ Items []json.RawMessage }
	for range b.repeats {
		start := time.Now()
		body, err := b.ours.call(ctx, fmt.Sprintf("%saudit-findings?fieldSelector=until=%d", apiPath, b.week.end().Unix()), nil)
		if times = append(times, time.Since(start)); err != nil {
			return err
		}
		if err := json.Unmarshal(body, &list); err != nil {
			return err
		}
	}
	median := percentile(times, 50)
	printRow(fmt.Sprintf("Findings of the week (%d), ms", len(list.Items)), number(median), "", "", atMost(2000)(median))
	return nil
}
