package main

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// compareImport gives both systems the week's first two days as one plain file.
func (b *bench) compareImport(ctx context.Context) error {
	p := period{start: b.week.start, length: 48 * time.Hour, events: b.week.events * 2 / 7}
	path := filepath.Join(b.dir, "import.jsonl")
	defer os.Remove(path)
	if err := b.writeLog(path, p); err != nil {
		return err
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	rate := func(s system, send func() error) (float64, error) {
		start := time.Now()
		if err := errors.Join(send(), s.flush(ctx)); err != nil {
			return 0, err
		}
		err := retry(ctx, func() error { return expectCount(ctx, s, p) })
		return float64(p.events) / time.Since(start).Seconds(), err
	}
	return b.withEmptyPair(ctx, func(ours *ours, peer *peer) error {
		ourRate, err := rate(ours, func() error {
			command := exec.CommandContext(ctx, b.ourProgram, "import", "--kubeconfig", filepath.Join(ours.dir, "kubeconfig"), "--cluster", "global", file.Name())
			if output, err := command.CombinedOutput(); err != nil {
				return fmt.Errorf("%w: %s", err, output)
			}
			return nil
		})
		if err = errors.Join(err, ours.awaitQuiet(ctx, briefQuiet)); err != nil {
			return err
		}
		peerRate, err := rate(peer, func() error { return peer.stream(ctx, peerInsertPath, file, io.Discard) })
		if err = errors.Join(err, peer.awaitQuiet(ctx, briefQuiet)); err != nil {
			return err
		}
		printRatio("Import of a plain file, events/s", ourRate, peerRate, atLeast(1))
		return b.compareFresh(ctx, "After that import", ours, peer, p)
	})
}

func (b *bench) writeLog(path string, p period) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	var events []byte
	for from := 0; from < p.events && err == nil; from += batchEvents {
		events = b.world.appendEvents(events[:0], p, from, batchEvents)
		_, err = file.Write(events)
	}
	return errors.Join(err, file.Sync(), file.Close())
}

// compareRealLog tells what a log adds to the empty data folders, once it is merged.
func (b *bench) compareRealLog(ctx context.Context) error {
	file, err := os.Open(b.realLog)
	if err != nil {
		return err
	}
	defer file.Close()
	unzipped, err := gzip.NewReader(file)
	if err != nil {
		return err
	}
	lines, err := io.ReadAll(unzipped)
	if err != nil {
		return err
	}
	return b.withEmptyPair(ctx, func(ours *ours, peer *peer) error {
		ourEmpty, peerEmpty := ours.diskBytes(), peer.diskBytes()
		err := errors.Join(ours.ingest(ctx, lines), peer.ingest(ctx, lines), peer.flush(ctx))
		if err = errors.Join(err, ours.merge(ctx), peer.merge(ctx), ours.awaitQuiet(ctx, b.quiet)); err != nil {
			return err
		}
		events := float64(bytes.Count(lines, []byte("\n")))
		printRatio(fmt.Sprintf("Disk for a real log (%.0f events of %.0f bytes), bytes/event", events, float64(len(lines))/events),
			float64(ours.diskBytes()-ourEmpty)/events, float64(peer.diskBytes()-peerEmpty)/events, atMost(0.65))
		return nil
	})
}

// lineCounter counts the entries in an answer.
type lineCounter int

func (c *lineCounter) Write(p []byte) (int, error) {
	*c += lineCounter(bytes.Count(p, []byte("\n")))
	return len(p), nil
}

// compareExport reads the week's last million records. Ours come in order, the peer's in any order.
func (b *bench) compareExport(ctx context.Context) error {
	want := min(b.week.events, 1_000_000)
	since := b.week.start.Add(time.Duration(b.week.length.Microseconds()/int64(b.week.events)*int64(b.week.events-want)) * time.Microsecond)
	first, end := since.Format(time.RFC3339Nano), b.week.end().Format(time.RFC3339Nano)

	var got lineCounter
	plugin := exec.CommandContext(ctx, filepath.Join(filepath.Dir(b.ourProgram), "kubectl-audits"),
		"--kubeconfig", filepath.Join(b.ours.dir, "kubeconfig"), "search", "--since", first, "--until", end, "-o", "jsonl")
	plugin.Stdout, plugin.Stderr = &got, os.Stderr
	start := time.Now()
	var pluginMemory float64
	memory, err := b.ours.peakMemory(func() (err error) {
		pluginMemory, err = runMeasured(plugin)
		return err
	})
	ourTime, start := time.Since(start), time.Now()
	var lines lineCounter
	peerErr := b.peer.stream(ctx, "/select/logsql/query?query="+url.QueryEscape(fmt.Sprintf("_time:[%s, %s)", first, end)), nil, &lines)
	if err != nil || peerErr != nil || int(got) != want || int(lines) != want {
		return errors.Join(fmt.Errorf("exported %d and %d of %d records", got, lines, want), err, peerErr)
	}
	printRatio(fmt.Sprintf("Export of %d records by the plugin, s", want), ourTime.Seconds(), time.Since(start).Seconds(), atMost(3))
	printMemory("Peak memory in that export, MB", memory, "")
	printRow("Peak memory of the plugin, MB", number(pluginMemory), "", "", atMost(300)(pluginMemory))
	return nil
}
