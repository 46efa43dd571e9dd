package importer

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/term"

	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/intake/formats"
	"kubeaudits.io/kube-audits/pkg/printable"
)

const (
	// maxListed limits the rejected events that are listed for one file.
	maxListed = 100
	// maxSkippedListed limits the files that are named as skipped, of which an archive may have thousands.
	maxSkippedListed = 20
	// retryNoticeGap spaces out the notices of requests that fail together.
	retryNoticeGap = 5 * time.Second
	clearLine      = "\r\x1b[K"
)

// report counts, and tells the user. It is safe for concurrent use, and silent after finish.
type report struct {
	read, bytesRead atomic.Int64

	mu       sync.Mutex
	out      io.Writer
	terminal bool
	counts   Counts
	// totalBytes is negative if it is unknown.
	totalBytes   int64
	rejectedIn   map[string]int
	skippedFiles int
	lastRetry    time.Time
	// noticed holds the warnings that were given.
	noticed map[string]bool
	dryRun  bool
}

func newReport(out io.Writer) *report {
	if out == nil {
		out = io.Discard
	}
	file, isFile := out.(*os.File)
	return &report{
		out: out, terminal: isFile && term.IsTerminal(int(file.Fd())),
		counts: Counts{Clusters: map[string]int{}}, rejectedIn: map[string]int{}, noticed: map[string]bool{},
	}
}

func (r *report) expect(inputs []input) {
	r.counts.Files = len(inputs)
	for _, in := range inputs {
		if in.size < 0 {
			r.totalBytes = -1
			return
		}
		r.totalBytes += in.size
	}
}

type meteredReader struct {
	io.Reader
	total *atomic.Int64
}

func (m meteredReader) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	m.total.Add(int64(n))
	return n, err
}

// meter counts what is read from file as progress.
func (r *report) meter(file io.Reader) io.Reader { return meteredReader{file, &r.bytesRead} }

type meteredReaderAt struct {
	at    io.ReaderAt
	total *atomic.Int64
}

func (m meteredReaderAt) ReadAt(p []byte, offset int64) (int, error) {
	n, err := m.at.ReadAt(p, offset)
	m.total.Add(int64(n))
	return n, err
}

func (r *report) meterAt(file io.ReaderAt) io.ReaderAt { return meteredReaderAt{file, &r.bytesRead} }

// println needs mu.
func (r *report) println(format string, args ...any) {
	if r.terminal {
		fmt.Fprint(r.out, clearLine)
	}
	fmt.Fprintln(r.out, printable.Line(fmt.Sprintf(format, args...)))
}

func (r *report) say(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.println(format, args...)
}

func (r *report) showProgress() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.terminal {
		return
	}
	done := fmt.Sprintf("%d MB", r.bytesRead.Load()/1e6)
	if r.totalBytes > 0 {
		done = fmt.Sprintf("%d%%", min(100, 100*r.bytesRead.Load()/r.totalBytes))
	}
	fmt.Fprintf(r.out, "%s%s: %d read, %d imported, %d rejected", clearLine, done, r.read.Load(), r.counts.Accepted, r.counts.Rejected)
}

func (r *report) reject(from origin, reason string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counts.Rejected++
	if r.rejectedIn[from.file]++; r.rejectedIn[from.file] <= maxListed {
		r.println("%s: %s", from, reason)
	} else if r.rejectedIn[from.file] == maxListed+1 {
		r.println("%s: more events of this file are rejected, and only counted", from)
	}
}

// warnOnce warns unless it has already done so about the same thing.
func (r *report) warnOnce(about string, from origin, warning string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.noticed[about] && len(r.noticed) < maxListed {
		r.noticed[about] = true
		r.println("%s: warning: %s", from, warning)
	}
}

// merged warns that several clusters are stored as one. The receiver notices that in the lines that are sent unread.
func (r *report) merged(from origin, warning string) {
	warning, _, _ = strings.Cut(warning, ": post to")
	r.warnOnce("clusters", from, warning+": give --cluster - to keep them apart")
}

func (r *report) delivered(b *batch, answer receipt.Receipt) {
	listed, last := 0, b.origins[0]
	if answer.Warning != "" {
		r.merged(last, answer.Warning)
	}
	for _, notice := range answer.Notices {
		if notice.Line >= 1 && notice.Line <= len(b.origins) {
			r.warnOnce(notice.Reason, b.origins[notice.Line-1], notice.Reason+" (said only once)")
		}
	}
	for _, problem := range answer.Problems {
		if problem.Line >= 1 && problem.Line <= len(b.origins) {
			listed, last = listed+1, b.origins[problem.Line-1]
			r.reject(last, problem.Reason)
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.read.Add(int64(answer.Accepted + answer.Rejected - len(b.origins)))
	r.counts.Skipped += answer.Skipped
	if unlisted := answer.Rejected - listed; unlisted > 0 {
		r.counts.Rejected += unlisted
		if end := b.origins[len(b.origins)-1]; end.file != last.file {
			r.println("%s to %s: %d more events are rejected", last, end, unlisted)
		}
	}
	if answer.Accepted > 0 {
		r.counts.Accepted += answer.Accepted
		r.counts.Clusters[b.cluster] += answer.Accepted
	}
}

func (r *report) fileDone(name string, summary formats.Summary) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if pathError, ok := errors.AsType[*fs.PathError](summary.Err); ok {
		summary.Err = pathError.Err
	}
	if summary.Err != nil {
		r.counts.FailedFiles++
		r.println("%s: %v", name, summary.Err)
	} else if summary.Found == 0 && summary.Skipped > 0 {
		summary.Skipped = 1
		if r.skippedFiles++; r.skippedFiles <= maxSkippedListed {
			r.println("%s: skipped: it has no audit events in a known format", name)
		}
	}
	r.counts.Skipped += summary.Skipped
}

func (r *report) retrying(cause error, left time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.lastRetry) >= retryNoticeGap {
		r.lastRetry = time.Now()
		r.println("%v; retrying for up to %s", cause, left.Round(time.Second))
	}
}

// finish prints and returns the closing counts.
func (r *report) finish() Counts {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := r.counts
	c.Read = int(r.read.Load())
	imported := "imported"
	if r.dryRun {
		imported = "would be imported"
	}
	line := fmt.Sprintf("Read %s from %s: %d %s%s, %d rejected", render.Counted(c.Read, "event"), render.Counted(c.Files, "file"),
		c.Accepted, imported, intoClusters(c.Clusters), c.Rejected)
	if c.Skipped > 0 {
		line += fmt.Sprintf(", %d skipped", c.Skipped)
	}
	if unsent := c.Read - c.Accepted - c.Rejected; unsent > 0 {
		line += fmt.Sprintf(", %d not confirmed", unsent)
	}
	if c.FailedFiles > 0 {
		line += fmt.Sprintf("; %s could not be read in full", render.Counted(c.FailedFiles, "file"))
	}
	r.println("%s.", line)
	r.out, r.terminal = io.Discard, false
	return c
}

func intoClusters(counts map[string]int) string {
	names := slices.Sorted(maps.Keys(counts))
	switch len(names) {
	case 0:
		return ""
	case 1:
		return " into cluster " + names[0]
	}
	for i, name := range names {
		names[i] = fmt.Sprintf("%s (%d)", name, counts[name])
	}
	return " into clusters " + strings.Join(names, ", ")
}
