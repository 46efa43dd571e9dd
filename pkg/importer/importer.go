// Package importer sends audit log files to the receiver: the command kube-audits import.
package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/sync/errgroup"
	"k8s.io/client-go/rest"

	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
	"kubeaudits.io/kube-audits/pkg/internal/intake/formats"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	fallbackCluster = "global"
	defaultRetryFor = 2 * time.Minute
	// requestsAtOnce keeps the server decoding while it inserts, and leaves it room for the live senders.
	requestsAtOnce = 4
	// tick is how often progress is shown, and events of a slow pipe are sent.
	tick = 500 * time.Millisecond
)

// ErrPartial is matched by the error of an import that ran to its end, but rejected an event, could not
// read a file, or skipped all that it read. Everything else was stored.
var ErrPartial = errors.New("not everything was imported")

// Options says what to import, and where to.
type Options struct {
	// Config reaches the receiver. Its host may end in /ingest/NAME, as in a webhook's kubeconfig.
	Config *rest.Config
	// Cluster, if set, is the cluster of every event. "-" is the one that each event names.
	Cluster string
	// DefaultCluster is that of events that name none. If it is empty, NAME in Config is, or else "global".
	DefaultCluster string
	// EventField and ClusterField are paths with dots, for a format that is not recognised. They say where a record has
	// its event, and the name of its cluster. With ClusterField, each event goes to the cluster that it names.
	EventField, ClusterField string
	// DryRun sends nothing, and needs no Config. Out then gets what was recognised.
	DryRun bool
	Out    io.Writer
	// Paths are files, folders, or "-" for Stdin.
	Paths []string
	Stdin io.Reader
	// Log gets problems, the closing counts and, if it is a terminal, progress.
	Log io.Writer
	// RetryFor is how long a request is retried. Zero means two minutes.
	RetryFor time.Duration
}

// Counts is the outcome of an import.
type Counts struct {
	// Read counts the records found, broken ones included.
	Read int
	// Accepted counts the events that can be queried, those that were already stored included.
	Accepted int
	Rejected int
	// Skipped counts what is plainly no audit event, and is not part of Read. A file without any counts once.
	Skipped int
	// Files counts the inputs, and FailedFiles those that could not be read to their end.
	Files, FailedFiles int
	// Clusters breaks Accepted down by cluster.
	Clusters map[string]int
}

// Run imports the files, and returns when their events can be queried. Running it again is harmless.
func Run(ctx context.Context, options Options) (Counts, error) {
	log := newReport(options.Log)
	job := job{Options: options, log: log, batches: newBatcher()}
	urlCluster := ""
	if options.Config != nil || !options.DryRun {
		client, cluster, err := newClient(options.Config, cmp.Or(options.RetryFor, defaultRetryFor), log)
		if err != nil {
			return Counts{}, err
		}
		defer client.http.CloseIdleConnections()
		job.deliver, urlCluster = client.deliver, cluster
	}
	if options.DryRun {
		job.dryRun, log.dryRun = newDryRun(), true
		job.deliver = job.dryRun.deliver
	}
	if options.ClusterField != "" {
		job.Cluster = cmp.Or(options.Cluster, receipt.NamedCluster)
	}
	job.DefaultCluster = cmp.Or(job.Cluster, options.DefaultCluster, urlCluster)
	if job.DefaultCluster == "" {
		job.DefaultCluster, job.unnamed = fallbackCluster, true
	}
	if err := validateCluster(job.DefaultCluster); err != nil {
		return Counts{}, err
	}
	inputs, err := findInputs(options.Paths)
	if err != nil {
		return Counts{}, err
	}
	log.expect(inputs)
	if err = job.run(ctx, inputs); err == nil && options.DryRun {
		err = job.dryRun.print(options.Out)
	}
	counts := log.finish()
	if err == nil && counts.Rejected+counts.FailedFiles > 0 {
		err = ErrPartial
	} else if err == nil && counts.Read == 0 && counts.Skipped > 0 {
		err = fmt.Errorf("%w: no audit event was found in a known format; --event-field PATH says where each record has one", ErrPartial)
	}
	return counts, err
}

func validateCluster(name string) error {
	if name == receipt.NamedCluster {
		return nil
	}
	return record.ValidateCluster(name)
}

type job struct {
	Options
	log *report
	// deliver hands a batch to the receiver, or to dryRun if that is set.
	deliver func(context.Context, *batch) (receipt.Receipt, error)
	dryRun  *dryRun
	// unnamed is set while nobody has named a cluster, neither the user nor an event.
	unnamed bool
	batches *batcher
	merger  formats.Merger
}

func (j *job) run(ctx context.Context, inputs []input) error {
	senders, ctx := errgroup.WithContext(ctx)
	// The reader is not waited for after a failure, since a read from a pipe cannot be interrupted.
	go func() {
		defer j.batches.close(ctx)
		for _, in := range inputs {
			if ctx.Err() == nil {
				j.read(ctx, in)
			}
		}
	}()
	go j.keepTime(ctx)
	for range requestsAtOnce {
		senders.Go(func() error { return j.send(ctx) })
	}
	return senders.Wait()
}

func (j *job) keepTime(ctx context.Context) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			j.log.showProgress()
			j.batches.flushIfIdle(ctx)
		}
	}
}

func (j *job) read(ctx context.Context, in input) {
	content, err := in.open(j.Stdin)
	if err != nil {
		j.log.fileDone(in.name(), formats.Summary{Err: err})
		return
	}
	defer content.Close()
	warned := false
	file := formats.File{
		Content: j.log.meter(content), Stray: in.inFolder, Trusting: j.DefaultCluster != receipt.NamedCluster && !j.DryRun,
		EventField: j.EventField, ClusterField: j.ClusterField,
		Done: func(summary formats.Summary) { j.log.fileDone(memberName(in.name(), summary.Member), summary) },
		Yield: func(event formats.Event) bool {
			j.log.read.Add(1)
			from := origin{file: memberName(in.name(), event.Member), line: event.Line}
			cluster, err := j.clusterOf(&event, from)
			if err != nil {
				j.log.reject(from, err.Error())
				return ctx.Err() == nil
			}
			if j.DryRun {
				j.dryRun.recognised(&event)
			}
			if event.NotUTF8 && !warned {
				warned = true
				j.log.say("%s: warning: bytes that are not UTF-8 are stored as U+FFFD; if the file is in a legacy code page, convert it with iconv", from)
			}
			return j.batches.add(ctx, cluster, event.Data, from)
		},
	}
	if at, ok := content.(io.ReaderAt); ok && in.size >= 0 {
		file.At, file.Size = j.log.meterAt(at), in.size
	}
	file.Read()
}

func memberName(file, member string) string {
	if member == "" {
		return file
	}
	return file + "/" + member
}

// clusterOf returns where the event goes, or why it is rejected.
func (j *job) clusterOf(event *formats.Event, from origin) (string, error) {
	switch {
	case event.Err != nil:
		return "", event.Err
	case j.DefaultCluster == receipt.NamedCluster || j.Cluster == "" && event.Exported:
		if err := event.ValidateCluster(); err != nil {
			return "", fmt.Errorf("%w; --cluster NAME sets one for all events", err)
		}
		return event.Cluster, nil
	}
	if warning := j.merger.Note(event.Cluster, j.DefaultCluster); warning != "" {
		j.log.merged(from, warning)
	}
	// The next import may bring another cluster into the same one.
	if j.unnamed && event.Cluster != "" && event.Cluster != j.DefaultCluster {
		j.unnamed = false
		j.log.say("%s: warning: events of the cluster %.63q are stored as %q: give --cluster - to keep their name", from, event.Cluster, j.DefaultCluster)
	}
	return j.DefaultCluster, nil
}

func (j *job) send(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case b, ok := <-j.batches.ready:
			if !ok {
				return context.Cause(ctx)
			}
			answer, err := j.deliver(ctx, b)
			if err != nil {
				return err
			}
			j.log.delivered(b, answer)
			j.batches.reuse(b)
		}
	}
}
