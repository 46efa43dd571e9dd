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

	return b.timeFindings(ctx, "the week", b.week, atMost(1000), atMost(200))
}

// timeFindings asks a server that has kept no findings yet, and then asks again with other bounds.
func (b *bench) timeFindings(ctx context.Context, name string, p period, firstTarget, againTarget target) error {
	var (
		times []time.Duration
		list  struct{ Items []json.RawMessage }
	)
	if err := errors.Join(b.ours.restart(ctx, func() error { return nil }), b.ours.awaitQuiet(ctx, time.Second)); err != nil {
		return err
	}
	memory, err := b.ours.peakMemory(func() error {
		for i := range int64(b.repeats + 1) {
			start := time.Now()
			body, err := b.ours.call(ctx, fmt.Sprintf("%saudit-findings?fieldSelector=max=10000,since=%d,until=%d", apiPath, p.start.Unix()+i, p.end().Unix()), nil)
			if times = append(times, time.Since(start)); err != nil {
				return err
			}
			if err := json.Unmarshal(body, &list); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		printAlone(fmt.Sprintf("Findings of %s (%d), ms", name, len(list.Items)), percentile(times[:1], 0), firstTarget)
		printAlone("The same, asked again, ms", percentile(times[1:], 50), againTarget)
		printMemory("Peak memory meanwhile, MB", memory, "")
	}
	return err
}

// quarter fills up the weeks of the step growth to 90 days, at a tenth of their density.
func (b *bench) quarter(ctx context.Context) error {
	const day, days = 24 * time.Hour, 90
	all := period{start: b.week.end().Add(-days * day), length: days * day}
	if missing := days - 7*b.weeks; missing > 0 {
		if _, _, err := b.load(ctx, b.ours, period{start: all.start, length: time.Duration(missing) * day, events: missing * b.week.events / 70}); err != nil {
			return err
		}
	}
	if err := b.ours.awaitQuiet(ctx, briefQuiet); err != nil {
		return err
	}
	histogram, err := b.median(ctx, func() (string, error) {
		return fmt.Sprintf("%saudit-summaries?fieldSelector=by=time,since=%d,until=%d", apiPath, all.start.Unix()+b.random.Int64N(1800), all.end().Unix()), nil
	})
	if err != nil {
		return err
	}
	printAlone("Histogram of 90 days, ms", histogram, noTarget)
	return b.timeFindings(ctx, "90 days", all, noTarget, noTarget)
}
