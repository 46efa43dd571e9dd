package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	senders     = 4
	batchEvents = 10_000
	// briefQuiet shows that merges have ended, though not that their sources are deleted.
	briefQuiet = 3 * time.Second
)

// system is what both sides can do.
type system interface {
	ingest(ctx context.Context, events []byte) error
	webhook(ctx context.Context, lines []byte) error
	// flush makes all that was ingested visible.
	flush(ctx context.Context) error
	// query returns when the whole answer is received. Decoding it is left for later, off the clock.
	query(ctx context.Context, q question) (decode func() (answer, error), err error)
}

// load sends a period, and returns the events per second until all can be counted, and their mean size.
func (b *bench) load(ctx context.Context, s system, p period) (rate, eventBytes float64, err error) {
	start := time.Now()
	var next, sent atomic.Int64
	group, sending := errgroup.WithContext(ctx)
	for range senders {
		group.Go(func() error {
			var events []byte
			for from := 0; ; {
				if from = int(next.Add(batchEvents)) - batchEvents; from >= p.events {
					return nil
				}
				events = b.world.appendEvents(events[:0], p, from, batchEvents)
				sent.Add(int64(len(events)))
				err := s.ingest(sending, events)
				for attempt := 0; errors.Is(err, errBusy) && attempt < 100; attempt++ {
					err = s.ingest(sending, events)
				}
				if err != nil {
					return err
				}
			}
		})
	}
	if err := errors.Join(group.Wait(), s.flush(ctx)); err != nil {
		return 0, 0, err
	}
	err = retry(ctx, func() error { return expectCount(ctx, s, p) })
	return float64(p.events) / time.Since(start).Seconds(), float64(sent.Load()) / float64(p.events), err
}

func expectCount(ctx context.Context, s system, p period) error {
	a, _, err := timeQuery(ctx, s, question{shape: newestWithTotal, start: p.start, end: p.end(), logsQL: "*"})
	if err == nil && a.total != p.events {
		return fmt.Errorf("%d events were sent, and %d are counted", p.events, a.total)
	}
	return err
}

func timeQuery(ctx context.Context, s system, q question) (answer, time.Duration, error) {
	start := time.Now()
	decode, err := s.query(ctx, q)
	took := time.Since(start)
	if err != nil {
		return answer{}, 0, err
	}
	a, err := decode()
	return a, took, err
}

// percentile returns milliseconds.
func percentile(times []time.Duration, p int) float64 {
	slices.Sort(times)
	return times[len(times)*p/100].Seconds() * 1000
}

func (b *bench) compareIngest(ctx context.Context) error {
	var ourRate, peerRate, size float64
	ourMemory, err := b.ours.peakMemory(func() (err error) {
		ourRate, size, err = b.load(ctx, b.ours, b.week)
		return err
	})
	if err != nil {
		return err
	} else if err := b.ours.awaitQuiet(ctx, briefQuiet); err != nil {
		return err
	}
	peerMemory, err := b.peer.peakMemory(func() (err error) {
		peerRate, _, err = b.load(ctx, b.peer, b.week)
		return err
	})
	if err != nil {
		return err
	} else if err := b.peer.awaitQuiet(ctx, briefQuiet); err != nil {
		return err
	}
	printRatio(fmt.Sprintf("Ingest by post until queryable (%.0f bytes an event), events/s", size), ourRate, peerRate, atLeast(1))
	printMemory("Peak memory at full ingest, MB", ourMemory, fmt.Sprintf("%.0f", peerMemory[0]))
	return nil
}

// compareDisk has both systems merge all that they can.
func (b *bench) compareDisk(ctx context.Context) error {
	if err := errors.Join(b.ours.merge(ctx), b.peer.merge(ctx), b.peer.awaitQuiet(ctx, 10*time.Second), b.ours.awaitQuiet(ctx, b.quiet)); err != nil {
		return err
	}
	perEvent := func(s *service) float64 { return float64(s.diskBytes()) / float64(b.week.events) }
	printRatio("Disk after merges, bytes/event", perEvent(&b.ours.service), perEvent(&b.peer.service), atMost(0.75))
	return nil
}

func (b *bench) compareFreshQueries(ctx context.Context) error {
	return errors.Join(b.compareFresh(ctx, "After posts", b.ours, b.peer, b.week), b.rareWord(ctx, "After posts: a rare word in any field, ms"))
}

// compareFresh asks of data that has just arrived, and that neither system was made to merge.
func (b *bench) compareFresh(ctx context.Context, when string, ourSystem, peerSystem system, p period) error {
	var worst kind
	worstOurs, worstPeer := 0.0, 1.0
	ours, peer, err := b.timeKinds(ctx, ourSystem, peerSystem, p, (b.repeats+1)/2, func(k kind, ours, peer float64) {
		if ours/peer > worstOurs/worstPeer {
			worst, worstOurs, worstPeer = k, ours, peer
		}
	})
	if err == nil {
		printRatio(when+": query time, geometric mean, ms", ours, peer, atMost(0.5))
		printRatio(when+": the worst kind ("+worst.name+"), ms", worstOurs, worstPeer, atMost(1.5))
	}
	return err
}

func (b *bench) compareQueries(ctx context.Context) error {
	ours, peer, err := b.timeKinds(ctx, b.ours, b.peer, b.week, b.repeats, func(k kind, ours, peer float64) { printRatio(k.name+", ms", ours, peer, atMost(1.5)) })
	if err == nil {
		printRatio("**Query time, geometric mean, ms**", ours, peer, atMost(0.35))
	}
	return err
}

// timeKinds reports the median times of each kind of question, and returns their geometric means.
func (b *bench) timeKinds(ctx context.Context, ourSystem, peerSystem system, p period, repeats int, report func(k kind, ours, peer float64)) (ours, peer float64, err error) {
	var ourLogs, peerLogs float64
	all := kinds()
	for _, k := range all {
		times := make([][]time.Duration, 2)
		// The first round warms both up, and is not counted.
		for round := range repeats + 1 {
			q := k.ask(b.world, p, b.random)
			var answers []answer
			for i, s := range []system{ourSystem, peerSystem} {
				a, took, err := timeQuery(ctx, s, q)
				if err != nil {
					return 0, 0, fmt.Errorf("%s: %w", k.name, err)
				}
				if answers = append(answers, a); round > 0 {
					times[i] = append(times[i], took)
				}
			}
			if answers[0].total != answers[1].total || !slices.Equal(answers[0].rows, answers[1].rows) {
				return 0, 0, fmt.Errorf("%s: the answers to %+v differ:\n%v\n%v", k.name, q, answers[0], answers[1])
			}
		}
		ourTime, peerTime := percentile(times[0], 50), percentile(times[1], 50)
		ourLogs, peerLogs = ourLogs+math.Log(ourTime), peerLogs+math.Log(peerTime)
		report(k, ourTime, peerTime)
	}
	n := float64(len(all))
	return math.Exp(ourLogs / n), math.Exp(peerLogs / n), nil
}
