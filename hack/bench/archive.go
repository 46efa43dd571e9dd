package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// archiveStep has the servers and the archive of one size.
type archiveStep struct {
	*bench
	dir     string
	servers []*ours
}

// archive measures what sealing costs, and how fast an archive is read: for two days, and for a tenth of their events.
func (b *bench) archive(ctx context.Context) error {
	days := period{start: b.week.start, length: 48 * time.Hour, events: b.week.events * 2 / 7}
	tenth := days
	tenth.events = max(days.events/10, batchEvents)
	for _, measure := range []func(*archiveStep) error{
		func(a *archiveStep) error { return a.ordinaryDay(ctx) },
		func(a *archiveStep) error { return a.bulk(ctx, tenth) },
		func(a *archiveStep) error { return a.bulk(ctx, days) },
	} {
		dir, err := os.MkdirTemp(b.dir, "archive")
		if err != nil {
			return err
		}
		a := &archiveStep{bench: b, dir: dir}
		if _, _, err = a.run(ctx, "keygen", filepath.Join(dir, "key")); err == nil {
			err = measure(a)
		}
		a.stopServers()
		if err = errors.Join(err, os.RemoveAll(dir)); err != nil {
			return err
		}
	}
	return nil
}

func (a *archiveStep) url() string { return "file:" + filepath.Join(a.dir, "archive") }

func (a *archiveStep) start(ctx context.Context, name string, flags ...string) (*ours, error) {
	server, err := startOurs(ctx, a.ourProgram, filepath.Join(a.dir, name), a.alertmanager.url, flags...)
	if server != nil {
		a.servers = append(a.servers, server)
	}
	return server, err
}

func (a *archiveStep) startSealing(ctx context.Context, flags ...string) (*ours, error) {
	return a.start(ctx, "sealing", append(flags, "--archive", a.url(), "--seal-key-file", filepath.Join(a.dir, "key"))...)
}

func (a *archiveStep) stopServers() {
	for _, server := range a.servers {
		server.stop()
	}
	a.servers = nil
}

// run returns the seconds and the megabytes that a command took.
func (a *archiveStep) run(ctx context.Context, args ...string) (seconds, memory float64, err error) {
	var output bytes.Buffer
	command := exec.CommandContext(ctx, a.ourProgram, args...)
	command.Stdout, command.Stderr = &output, &output
	start := time.Now()
	if memory, err = runMeasured(command); err != nil {
		err = fmt.Errorf("%s: %w: %.500s", args[0], err, &output)
	}
	return time.Since(start).Seconds(), memory, err
}

// ordinaryDay posts at the week's rate to two servers. The one with an archive seals and checks six times as often as
// by default, so that a short run has both.
func (a *archiveStep) ordinaryDay(ctx context.Context) error {
	plain, plainErr := a.start(ctx, "plain")
	sealing, err := a.startSealing(ctx, "--seal-interval", "10s")
	if err = errors.Join(plainErr, err); err != nil {
		return err
	}
	each := max(1, a.week.events/int(a.week.length.Seconds()))
	seconds := max(1, int(a.dayLength.Seconds()))
	p := period{start: time.Now().Truncate(time.Second), length: time.Duration(seconds) * time.Second, events: each * seconds}
	before, start := sealing.cpuTime()-plain.cpuTime(), time.Now()
	for second := range seconds {
		events := a.world.appendEvents(nil, p, second*each, each)
		if err := errors.Join(plain.webhook(ctx, events), sealing.webhook(ctx, events)); err != nil {
			return err
		}
		time.Sleep(time.Until(start.Add(time.Duration(second+1) * time.Second)))
	}
	added := sealing.cpuTime() - plain.cpuTime() - before
	printAlone("CPU that an archive adds to an ordinary day, sealing every 10 s, % of a core", 100*added.Seconds()/time.Since(start).Seconds(), atMost(1))
	return nil
}

func (a *archiveStep) bulk(ctx context.Context, p period) error {
	name := func(what string) string { return fmt.Sprintf("Archive of %d records: %s", p.events, what) }
	if err := a.ingest(ctx, p, name); err != nil {
		return err
	}
	source := []string{"--archive", a.url(), "--public-key", filepath.Join(a.dir, "key.pub")}
	seconds, memory, err := a.run(ctx, append([]string{"verify"}, source...)...)
	if err != nil {
		return err
	}
	printAlone(name("verify, records/s"), float64(p.events)/seconds, atLeast(200_000))
	printAlone(name("peak memory of verify, MB"), memory, atMost(300))
	printAlone(name("bytes/record"), float64((&service{dir: filepath.Join(a.dir, "archive")}).diskBytes())/float64(p.events), noTarget)

	// Both put the same events into an empty server, import from a plain file.
	into := func(server string, args ...string) (rate, memory float64, err error) {
		defer a.stopServers()
		target, err := a.start(ctx, server)
		if err != nil {
			return 0, 0, err
		}
		seconds, memory, err := a.run(ctx, append(args, "--kubeconfig", filepath.Join(target.dir, "kubeconfig"))...)
		return float64(p.events) / seconds, memory, errors.Join(err, expectCount(ctx, target, p))
	}
	log := filepath.Join(a.dir, "audit.log")
	if err := a.writeLog(log, p); err != nil {
		return err
	}
	importRate, _, importErr := into("imported", "import", log)
	restoreRate, memory, err := into("restored", append([]string{"restore"}, source...)...)
	if err = errors.Join(importErr, err); err != nil {
		return err
	}
	printAgainstItself(name("restore, records/s"), restoreRate, "import", importRate, atLeast(1))
	printAlone(name("peak memory of restore, MB"), memory, atMost(300))

	server, err := a.start(ctx, "sealing")
	if err != nil {
		return err
	}
	if seconds, memory, err = a.run(ctx, append([]string{"verify", "--kubeconfig", filepath.Join(server.dir, "kubeconfig")}, source...)...); err != nil {
		return err
	}
	printAlone(name("verify against the server, records/s"), float64(p.events)/seconds, noTarget)
	printAlone(name("peak memory of that, MB"), memory, atMost(300))
	return nil
}

// ingest leaves an archive of all the events.
func (a *archiveStep) ingest(ctx context.Context, p period, name func(string) string) error {
	plain, err := a.start(ctx, "plain")
	if err != nil {
		return err
	}
	plainRate, _, err := a.load(ctx, plain, p)
	if a.stopServers(); err != nil {
		return err
	}
	sealing, err := a.startSealing(ctx)
	if err != nil {
		return err
	}
	var rate float64
	peaks, err := sealing.peakMemory(func() (err error) {
		rate, _, err = a.load(ctx, sealing, p)
		return err
	})
	if err != nil {
		return err
	}
	printAgainstItself(name("full ingest, events/s"), rate, "no archive", plainRate, atLeast(0.8))
	printAlone(name("peak memory of the server meanwhile, MB"), peaks[0], atMost(300))
	// A shutdown seals for a limited time, so the archive may need several to catch up.
	return retry(ctx, func() error {
		a.stopServers()
		log, err := os.ReadFile(sealing.dir + ".log")
		if err != nil || !bytes.Contains(log, []byte("Could not seal")) {
			return err
		}
		_, err = a.startSealing(ctx)
		return errors.Join(errors.New("the archive is behind"), err)
	})
}
