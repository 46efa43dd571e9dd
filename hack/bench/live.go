package main

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// pace posts the events of a period in real time, each post without waiting for the one before. It returns
// the bytes of the log, and how long each post took.
func (b *bench) pace(ctx context.Context, s system, p period, batch int) (int64, []time.Duration, error) {
	group, running := errgroup.WithContext(ctx)
	times := make([]time.Duration, (p.events+batch-1)/batch)
	var size atomic.Int64
	for i, began := 0, time.Now(); i < len(times) && running.Err() == nil; i++ {
		time.Sleep(time.Until(began.Add(p.length * time.Duration(i) / time.Duration(len(times)))))
		post := &times[i]
		lines := b.world.appendEvents(nil, p, i*batch, batch)
		size.Add(int64(len(lines)))
		group.Go(func() error {
			defer func(start time.Time) { *post = time.Since(start) }(time.Now())
			return s.webhook(running, lines)
		})
	}
	err := group.Wait()
	return size.Load(), times, err
}

// ordinaryDay sends 3 posts a second of 33 events to both systems at once. Ours has three watches open, and the peer a live tail.
func (b *bench) ordinaryDay(ctx context.Context) error {
	const posts, batch = 3, 33
	p := period{start: time.Now().UTC().Truncate(time.Second), length: b.dayLength, events: posts * batch * int(b.dayLength.Seconds())}
	type cost struct{ cpu, written float64 }
	measure := func(s system, process *service, into *cost) func() error {
		return func() error {
			cpu, written, start := process.cpuTime(), process.writtenBytes(), time.Now()
			size, _, err := b.pace(ctx, s, p, batch)
			if err = errors.Join(err, s.flush(ctx)); err != nil {
				return err
			}
			err = retry(ctx, func() error { return expectCount(ctx, s, p) })
			*into = cost{100 * (process.cpuTime() - cpu).Seconds() / time.Since(start).Seconds(), float64(process.writtenBytes()-written) / float64(size)}
			return err
		}
	}
	return b.withEmptyPair(ctx, func(ours *ours, peer *peer) error {
		watching, stop := context.WithCancel(ctx)
		defer stop()
		watchEnded := make(chan error, 4)
		watch := func(s *service, path string) { watchEnded <- s.stream(watching, path, nil, io.Discard) }
		go watch(&ours.service, listPath+"?watch=1")
		go watch(&ours.service, listPath+"?watch=1&fieldSelector=scope=user")
		go watch(&ours.service, listPath+"?watch=1&filter="+url.QueryEscape(`objectRef.resource == "deployments" && requestObject.spec.replicas > 10`))
		go watch(&peer.service, "/select/logsql/tail?query=*")
		if err := ours.awaitQuiet(ctx, briefQuiet); err != nil {
			return err
		}
		var (
			ourCost, peerCost cost
			alerts            []time.Duration
			group             errgroup.Group
		)
		group.Go(measure(ours, &ours.service, &ourCost))
		group.Go(measure(peer, &peer.service, &peerCost))
		group.Go(func() (err error) {
			alerts, err = b.timeAlerts(ctx, ours, peer, p)
			return err
		})
		if err := group.Wait(); err != nil {
			return err
		} else if len(watchEnded) > 0 {
			return errors.Join(errors.New("a watch has ended early"), <-watchEnded)
		}
		const name = "An ordinary day with three watches: "
		printRatio(name+"CPU, % of a core", ourCost.cpu, peerCost.cpu, atMost(3))
		printRow(name+"disk writes, times the log's size", number(ourCost.written), number(peerCost.written), "", atMost(3)(ourCost.written))
		printAlone(name+"from post to Alertmanager, p99, ms", percentile(alerts, 99), atMost(3000))
		return nil
	})
}

// underLoad has clients ask all kinds of questions without pause, while a webhook posts.
func (b *bench) underLoad(ctx context.Context, s system) (queries, posts []time.Duration, err error) {
	const clients, rate, webhookBatch, length = 32, 4000, 400, 30 * time.Second
	live := period{start: b.week.end(), length: length, events: rate * int(length.Seconds())}
	var mutex sync.Mutex
	group, running := errgroup.WithContext(ctx)
	began := time.Now()
	for client := range uint64(clients) {
		group.Go(func() (err error) {
			for random := rand.New(rand.NewPCG(b.world.seed, client)); err == nil && time.Since(began) < length; {
				q, start := pick(random, kinds()).ask(b.world, b.week, random), time.Now()
				q.end = live.end()
				_, err = s.query(running, q)
				mutex.Lock()
				queries = append(queries, time.Since(start))
				mutex.Unlock()
			}
			return err
		})
	}
	_, posts, err = b.pace(running, s, live, webhookBatch)
	if err = errors.Join(err, group.Wait(), s.flush(ctx)); err == nil {
		err = retry(ctx, func() error { return expectCount(ctx, s, live) })
	}
	return queries, posts, err
}

func (b *bench) compareUnderLoad(ctx context.Context) error {
	ourQueries, ourPosts, err := b.underLoad(ctx, b.ours)
	if err = errors.Join(err, b.ours.awaitQuiet(ctx, briefQuiet)); err != nil {
		return err
	}
	peerQueries, peerPosts, err := b.underLoad(ctx, b.peer)
	if err != nil {
		return err
	}
	const name = "32 clients beside 4,000 events/s: "
	printRatio(name+"query p50, ms", percentile(ourQueries, 50), percentile(peerQueries, 50), atMost(1))
	printRatio(name+"query p99, ms", percentile(ourQueries, 99), percentile(peerQueries, 99), atMost(1))
	printRatio(name+"post p99, ms", percentile(ourPosts, 99), percentile(peerPosts, 99), atMost(2))
	return nil
}
