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
	world            *world
	week             period
	random           *rand.Rand
	repeats, weeks   int
	quiet, dayLength time.Duration
	steps            string

	ourProgram, peerProgram, alertmanagerProgram, dir, realLog string

	ours         *ours
	peer         *peer
	alertmanager *service
}

func main() {
	engine.RunIfChild()
	b := &bench{week: period{start: time.Date(2026, 1, 5, 0, 0, 0, 0, time.UTC), length: 7 * 24 * time.Hour}}
	flag.IntVar(&b.week.events, "events", 5_000_000, "events in the week")
	flag.IntVar(&b.repeats, "repeats", 15, "times that each query is measured")
	flag.IntVar(&b.weeks, "weeks", 10, "weeks of data in the step growth")
	flag.StringVar(&b.steps, "steps", "real,day,import,follow,archive,ingest,fresh,merge,queries,answers,investigation,depth,export,dense,load,growth,quarter", "steps to run; leave out ingest to use what -keep holds")
	flag.DurationVar(&b.dayLength, "day", 2*time.Minute, "how long the step day runs")
	flag.DurationVar(&b.quiet, "quiet", 45*time.Second, "how long our data folder must keep its size before it is measured")
	seed := flag.Uint64("seed", 1, "seed of the log and the queries")
	flag.StringVar(&b.ourProgram, "kube-audits", "bin/kube-audits", "our server")
	flag.StringVar(&b.peerProgram, "victoria-logs", "victoria-logs", "the peer")
	flag.StringVar(&b.alertmanagerProgram, "alertmanager", "prometheus-alertmanager", "where our alerts go")
	flag.StringVar(&b.realLog, "log", "pkg/apiserver/testdata/incident-1.jsonl.gz", "a real log in gzipped JSON lines, for the step real")
	flag.StringVar(&b.dir, "keep", "", "folder for the data and the logs, which is then not removed")
	flag.Parse()
	b.world, b.random = newWorld(*seed), rand.New(rand.NewPCG(*seed, 1))

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := b.run(ctx)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (b *bench) run(ctx context.Context) (err error) {
	if b.week.events < batchEvents || b.repeats < 1 {
		return fmt.Errorf("-events must be at least %d, and -repeats at least 1", batchEvents)
	}
	if b.dir != "" {
		err = os.MkdirAll(b.dir, 0o700)
	} else if b.dir, err = os.MkdirTemp("", "kube-audits-bench"); err == nil {
		defer os.RemoveAll(b.dir)
	}
	if err != nil {
		return err
	}
	if err := b.startAlertmanager(ctx); err != nil {
		return err
	}
	defer b.alertmanager.stop()
	steps := map[string]func(context.Context) error{
		"real": b.compareRealLog, "day": b.ordinaryDay, "import": b.compareImport, "ingest": b.compareIngest, "fresh": b.compareFreshQueries, "merge": b.compareDisk,
		"queries": b.compareQueries, "answers": b.answers, "investigation": b.investigation, "depth": b.deepPage, "export": b.compareExport, "dense": b.denseDay,
		"follow": b.followLog, "archive": b.archive, "load": b.compareUnderLoad, "growth": b.growth, "quarter": b.quarter,
	}
	fmt.Printf("%d events over 7 days, seed %d; medians of %d.\n\n", b.week.events, b.world.seed, b.repeats)
	printHeader()
	return b.withPair(ctx, b.dir, func(ours *ours, peer *peer) error {
		b.ours, b.peer = ours, peer
		for name := range strings.SplitSeq(b.steps, ",") {
			if steps[name] == nil {
				return fmt.Errorf("unknown step %q", name)
			}
			if err := steps[name](ctx); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
		return nil
	})
}

// withPair runs both systems on the data in dir.
func (b *bench) withPair(ctx context.Context, dir string, f func(*ours, *peer) error) error {
	ours, ourErr := startOurs(ctx, b.ourProgram, filepath.Join(dir, "kube-audits"), b.alertmanager.url)
	if ours != nil {
		defer ours.stop()
	}
	peer, peerErr := startPeer(ctx, b.peerProgram, filepath.Join(dir, "victoria-logs"))
	if peer != nil {
		defer peer.stop()
	}
	if err := errors.Join(ourErr, peerErr); err != nil {
		return err
	}
	return f(ours, peer)
}

// withEmptyPair is for a step that has data of its own.
func (b *bench) withEmptyPair(ctx context.Context, f func(*ours, *peer) error) error {
	dir, err := os.MkdirTemp(b.dir, "step")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	return b.withPair(ctx, dir, f)
}
