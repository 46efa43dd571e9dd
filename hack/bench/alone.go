package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// These measures have targets of their own, and no counterpart on the peer.

type listPage struct {
	Metadata struct{ Continue string }
	Items    []struct{ Metadata struct{ Name string } }
}

func (b *bench) list(ctx context.Context, path string) (page listPage, err error) {
	body, err := b.ours.call(ctx, path, nil)
	if err != nil {
		return page, err
	}
	return page, json.Unmarshal(body, &page)
}

// median times requests for the paths that next gives.
func (b *bench) median(ctx context.Context, next func() (string, error)) (float64, error) {
	var times []time.Duration
	for range 3 * b.repeats {
		path, err := next()
		if err != nil {
			return 0, err
		}
		start := time.Now()
		if _, err := b.ours.call(ctx, path, nil); err != nil {
			return 0, err
		}
		times = append(times, time.Since(start))
	}
	return percentile(times, 50), nil
}

func (b *bench) deepPage(ctx context.Context) error {
	page := func(number int) (float64, error) {
		return b.median(ctx, func() (string, error) { return pagePath(kinds()[0].ask(b.world, b.week, b.random), number), nil })
	}
	first, firstErr := page(1)
	deep, deepErr := page(1000)
	if err := errors.Join(firstErr, deepErr); err != nil {
		return err
	}
	printAgainstItself("Page 1,000 of the paged API, ms", deep, "page 1", first, atMost(3))
	return nil
}

var pointNames = []string{"first page", "get by name", "continue page"}

// pointReads times the pointNames: a first page at the end of a period, and the others anywhere in it.
func (b *bench) pointReads(ctx context.Context, p period) ([]float64, error) {
	path := func(back time.Duration) string {
		until := p.end().Add(-time.Duration(b.random.Int64N(int64(back))))
		return fmt.Sprintf("%s?limit=%d&fieldSelector=since=0,until=%d", listPath, pageSize, until.Unix())
	}
	anywhere := p.length - time.Hour
	var medians []float64
	for _, next := range []func() (string, error){
		func() (string, error) { return path(time.Hour), nil },
		func() (string, error) {
			page, err := b.list(ctx, path(anywhere))
			if err != nil {
				return "", err
			}
			return listPath + "/" + page.Items[0].Metadata.Name, nil
		},
		func() (string, error) {
			first := path(anywhere)
			page, err := b.list(ctx, first)
			return first + "&continue=" + page.Metadata.Continue, err
		},
	} {
		median, err := b.median(ctx, next)
		if err != nil {
			return nil, err
		}
		medians = append(medians, median)
	}
	return medians, nil
}

// growth adds earlier weeks of the same density.
func (b *bench) growth(ctx context.Context) error {
	if err := b.ours.awaitQuiet(ctx, briefQuiet); err != nil {
		return err
	}
	before, err := b.pointReads(ctx, b.week)
	if err != nil {
		return err
	}
	history := b.week
	memory, err := b.ours.peakMemory(func() error {
		for range b.weeks - 1 {
			earlier := b.week
			earlier.start = history.start.Add(-earlier.length)
			if _, _, err := b.load(ctx, b.ours, earlier); err != nil {
				return err
			}
			history.start, history.length = earlier.start, history.length+earlier.length
		}
		return b.ours.awaitQuiet(ctx, briefQuiet)
	})
	if err != nil {
		return err
	}
	printMemory(fmt.Sprintf("Peak memory while loading %d times the history, MB", b.weeks), memory, "")
	after, err := b.pointReads(ctx, history)
	for i := range after {
		printAgainstItself(fmt.Sprintf("At %d times the history: %s, ms", b.weeks, pointNames[i]), after[i], "before", before[i], atMost(1.5))
	}
	return err
}

// denseDay compares the week's last day with a later one that has ten times its events. Both are merged.
func (b *bench) denseDay(ctx context.Context) error {
	const day = 24 * time.Hour
	usual := period{start: b.week.end().Add(-day), length: day}
	dense := period{start: b.week.end().Add(7 * day), length: day, events: 10 * b.week.events / 7}
	if _, _, err := b.load(ctx, b.ours, dense); err != nil {
		return err
	} else if err := errors.Join(b.ours.merge(ctx), b.ours.awaitQuiet(ctx, briefQuiet)); err != nil {
		return err
	}
	var times [2][]float64
	for i, p := range []period{usual, dense} {
		points, err := b.pointReads(ctx, p)
		if err != nil {
			return err
		}
		slice, err := b.median(ctx, func() (string, error) {
			start := p.start.Add(time.Duration(b.random.Int64N(int64(day - time.Hour))))
			return pagePath(question{start: start, end: start.Add(5 * time.Minute)}, 1), nil
		})
		if times[i] = append(points, slice); err != nil {
			return err
		}
	}
	const prefix = "At 10 times the events in a day: "
	for i, name := range pointNames {
		printAgainstItself(prefix+name+", ms", times[1][i], "before", times[0][i], atMost(1.5))
	}
	printAgainstItself(prefix+"five minutes with their total, ms", times[1][len(pointNames)], "before", times[0][len(pointNames)], atMost(3))
	return nil
}
