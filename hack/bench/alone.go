package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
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

func (b *bench) export(ctx context.Context) error {
	want, got := min(b.week.events, 1_000_000), 0
	start := time.Now()
	memory, err := b.ours.peakMemory(func() error {
		for token := ""; ; {
			page, err := b.list(ctx, fmt.Sprintf("%s?fieldSelector=since=0,max=%d&continue=%s", listPath, want, token))
			if got, token = got+len(page.Items), page.Metadata.Continue; err != nil || token == "" {
				return err
			}
		}
	})
	if err != nil || got != want {
		return errors.Join(fmt.Errorf("exported %d of %d records", got, want), err)
	}
	printMemory(fmt.Sprintf("Peak memory exporting %d records in %.0f s, MB", want, time.Since(start).Seconds()), memory, "")
	return nil
}

// underLoad has clients ask all kinds of questions without pause, while a webhook posts.
func (b *bench) underLoad(ctx context.Context) error {
	const clients, rate, webhookBatch, length = 32, 4000, 400, 30 * time.Second
	live := period{start: b.week.end(), length: length, events: rate * int(length.Seconds())}
	var (
		mutex          sync.Mutex
		queries, posts []time.Duration
	)
	note := func(times *[]time.Duration, start time.Time) {
		mutex.Lock()
		defer mutex.Unlock()
		*times = append(*times, time.Since(start))
	}
	group, running := errgroup.WithContext(ctx)
	began := time.Now()
	for client := range uint64(clients) {
		group.Go(func() (err error) {
			for random := rand.New(rand.NewPCG(b.world.seed, client)); err == nil && time.Since(began) < length; {
				q, start := pick(random, kinds()).ask(b.world, b.week, random), time.Now()
				q.end = live.end()
				_, err = b.ours.query(running, q)
				note(&queries, start)
			}
			return err
		})
	}
	for from := 0; from < live.events && running.Err() == nil; from += webhookBatch {
		time.Sleep(time.Until(began.Add(time.Duration(from) * time.Second / rate)))
		group.Go(func() error {
			items := bytes.ReplaceAll(bytes.TrimSpace(b.world.appendEvents(nil, live, from, webhookBatch)), []byte("\n"), []byte(","))
			defer note(&posts, time.Now())
			return b.ours.ingest(running, slices.Concat([]byte(`{"kind":"EventList","apiVersion":"audit.k8s.io/v1","metadata":{},"items":[`), items, []byte("]}")))
		})
	}
	if err := group.Wait(); err != nil {
		return err
	} else if err := expectCount(ctx, b.ours, live); err != nil {
		return err
	}
	for _, row := range []struct {
		name  string
		times []time.Duration
	}{{"queries by 32 clients", queries}, {"webhook posts beside them, 4,000 events/s", posts}} {
		printRow(fmt.Sprintf("%d %s, ms", len(row.times), row.name),
			fmt.Sprintf("p50 %.0f, p99 %.0f", percentile(row.times, 50), percentile(row.times, 99)), "", "", "no errors, nothing lost: met")
	}
	return nil
}

// pointReads times a first page, a get by name and a continue page, anywhere in the given weeks.
func (b *bench) pointReads(ctx context.Context, weeks int) ([]float64, error) {
	path := func(back time.Duration) string {
		until := b.week.end().Add(-time.Duration(b.random.Int64N(int64(back))))
		return fmt.Sprintf("%s?limit=%d&fieldSelector=since=0,until=%d", listPath, pageSize, until.Unix())
	}
	anywhere := time.Duration(weeks)*b.week.length - 12*time.Hour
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
	before, err := b.pointReads(ctx, 1)
	if err != nil {
		return err
	}
	var rate float64
	for back := b.weeks - 1; back > 0; back-- {
		earlier := b.week
		earlier.start = earlier.start.Add(-time.Duration(back) * earlier.length)
		if rate, _, err = b.load(ctx, b.ours, earlier); err != nil {
			return err
		}
	}
	if err := b.ours.awaitQuiet(ctx, briefQuiet); err != nil {
		return err
	}
	after, err := b.pointReads(ctx, b.weeks)
	if err != nil {
		return err
	}
	prefix := fmt.Sprintf("At %d times the data: ", b.weeks)
	for i, name := range []string{"first page", "get by name", "continue page"} {
		printAgainstItself(prefix+name+", ms", after[i], "before", before[i], atMost(1.5))
	}
	printAgainstItself(prefix+"ingest of the last week, events/s", rate, "the first", b.ingestRate, atLeast(0.9))
	return nil
}
