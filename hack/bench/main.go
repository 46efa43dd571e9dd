// Command bench loads one made-up audit log into kube-audits and VictoriaLogs, checks that they give the
// same answers, and prints how they compare. docs/performance.md explains the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"kubeaudits.io/kube-audits/pkg/engine"
)

type bench struct {
	world          *world
	week           period
	random         *rand.Rand
	repeats, weeks int
	quiet          time.Duration
	steps          string

	ours       *ours
	peer       *peer
	ingestRate float64
}

func main() {
	engine.RunIfChild()
	b := &bench{week: period{start: time.Date(2026, 1, 5, 0, 0, 0, 0, time.UTC), length: 7 * 24 * time.Hour}}
	flag.IntVar(&b.week.events, "events", 5_000_000, "events in the week")
	flag.IntVar(&b.repeats, "repeats", 15, "times that each query is measured")
	flag.IntVar(&b.weeks, "weeks", 10, "weeks of data in the step growth")
	flag.StringVar(&b.steps, "steps", "ingest,fresh,merge,queries,depth,export,load,growth", "steps to run; leave out ingest to use what -keep holds")
	flag.DurationVar(&b.quiet, "quiet", 45*time.Second, "how long our data folder must keep its size before it is measured")
	seed := flag.Uint64("seed", 1, "seed of the log and the queries")
	ourProgram := flag.String("kube-audits", "bin/kube-audits", "our server")
	peerProgram := flag.String("victoria-logs", "victoria-logs", "the peer")
	keep := flag.String("keep", "", "folder for the data and the logs, which is then not removed")
	flag.Parse()
	b.world, b.random = newWorld(*seed), rand.New(rand.NewPCG(*seed, 1))

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := b.run(ctx, *ourProgram, *peerProgram, *keep)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (b *bench) run(ctx context.Context, ourProgram, peerProgram, dir string) (err error) {
	if b.week.events < batchEvents || b.repeats < 1 {
		return fmt.Errorf("-events must be at least %d, and -repeats at least 1", batchEvents)
	}
	if dir != "" {
		err = os.MkdirAll(dir, 0o700)
	} else if dir, err = os.MkdirTemp("", "kube-audits-bench"); err == nil {
		defer os.RemoveAll(dir)
	}
	if err != nil {
		return err
	}
	var ourErr, peerErr error
	if b.ours, ourErr = startOurs(ctx, ourProgram, filepath.Join(dir, "kube-audits")); b.ours != nil {
		defer b.ours.stop()
	}
	if b.peer, peerErr = startPeer(ctx, peerProgram, filepath.Join(dir, "victoria-logs")); b.peer != nil {
		defer b.peer.stop()
	}
	if err := errors.Join(ourErr, peerErr); err != nil {
		return err
	}
	steps := map[string]func(context.Context) error{
		"ingest": b.compareIngest, "fresh": b.compareFreshQueries, "merge": b.compareDisk, "queries": b.compareQueries,
		"depth": b.deepPage, "export": b.export, "load": b.underLoad, "growth": b.growth,
	}
	for name := range strings.SplitSeq(b.steps, ",") {
		if steps[name] == nil {
			return fmt.Errorf("unknown step %q", name)
		}
		if err := steps[name](ctx); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}
