// Package follow sends the lines of an audit log as they are written, through rotation, truncation and restarts.
//
// A place in the log is remembered by content: an offset, and the hash of the line that ends there. A file is
// continued at a remembered place only if it has that line there, whatever its name and inode have become. Any other
// file is read from its start. So every doubt ends in a line being sent again, which the server stores once.
package follow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
)

const (
	pollInterval = 500 * time.Millisecond
	// saveInterval spares the node's disk. After a crash, the lines of so long are sent again.
	saveInterval = 5 * time.Second
	// lingerTime is how long a log that was moved away or deleted is still read after its last write.
	lingerTime = time.Minute
)

// Config says what to follow, and where its lines go.
type Config struct {
	// Path is the file that kube-apiserver writes. Its rotated files are found beside it.
	Path string
	// StateFile remembers how far each file was sent.
	StateFile string
	Send      Sender
	Logf      func(format string, args ...any)
}

type follower struct {
	Config
	state *state
	// held has the files that Path has named lately, which stay readable if they are moved away or deleted.
	held []*heldFile
	// complaints has the last problem of each file, so that none is logged twice in a row.
	complaints map[string]string
	// batchLimit shrinks if a proxy refuses a post as too large.
	batchLimit int
}

type heldFile struct {
	*os.File
	// name is its key in the state.
	name    string
	changed time.Time
}

// Run follows the log until the context ends. It fails only at its start, and retries whatever goes wrong later.
func Run(ctx context.Context, config Config) error {
	f, err := newFollower(config)
	if err != nil {
		return err
	}
	wait.UntilWithContext(ctx, f.poll, pollInterval)
	for _, file := range f.held {
		_ = file.Close()
	}
	return f.state.close()
}

func newFollower(config Config) (*follower, error) {
	if _, err := os.ReadDir(filepath.Dir(config.Path)); err != nil {
		return nil, fmt.Errorf("the folder of the log: %w", err)
	}
	if info, err := os.Stat(config.Path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a file: name the log that kube-apiserver writes, and its rotated files are found beside it", config.Path)
	}
	state, err := openState(config.StateFile, config.Logf)
	return &follower{Config: config, state: state, complaints: map[string]string{}, batchLimit: batchBytes}, err
}

// poll sends what is new in each file, the oldest file first.
func (f *follower) poll(ctx context.Context) {
	// The log is opened before the folder is listed. If it is rotated in between, it is seen twice rather than never.
	f.complain(f.Path, f.holdLog())
	rotated, err := rotatedFiles(f.Path)
	if f.complain(filepath.Dir(f.Path), err); err != nil {
		return
	}
	present := map[string]bool{}
	for _, info := range rotated {
		present[info.Name()] = true
		if !f.state.isDone(info.Name(), info) {
			f.complain(info.Name(), f.sendRotated(ctx, info.Name()))
		}
	}
	for _, file := range f.held {
		present[file.name] = true
		f.complain(file.name, f.sendHeld(ctx, file))
	}
	if ctx.Err() == nil {
		f.state.keepOnly(present)
	}
	f.saveIfDue()
	f.releaseOld()
}

// holdLog opens the file that Path names now, unless it is open already.
func (f *follower) holdLog() error {
	file, err := os.Open(f.Path)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err != nil || slices.ContainsFunc(f.held, func(held *heldFile) bool { return isSame(held.File, info) }) {
		return errors.Join(err, file.Close())
	}
	name := fmt.Sprint(filepath.Base(f.Path), " opened ", time.Now().UTC().Format(time.RFC3339Nano))
	f.held = append(f.held, &heldFile{File: file, name: name, changed: time.Now()})
	return nil
}

func isSame(file *os.File, info os.FileInfo) bool {
	own, err := file.Stat()
	return err == nil && os.SameFile(own, info)
}

// releaseOld closes the files that were replaced, sent to their end, and not written to since.
func (f *follower) releaseOld() {
	for len(f.held) > 1 && time.Since(f.held[0].changed) > lingerTime {
		_ = f.held[0].Close()
		f.held = f.held[1:]
	}
}

func (f *follower) sendHeld(ctx context.Context, file *heldFile) error {
	info, err := file.Stat()
	if err != nil || f.state.isDone(file.name, info) {
		return err
	}
	defer func() { file.changed = time.Now() }()
	return f.sendNew(ctx, file.name, content{file: file.File}, info)
}

func (f *follower) sendRotated(ctx context.Context, name string) error {
	file, err := os.Open(filepath.Join(filepath.Dir(f.Path), name))
	if errors.Is(err, os.ErrNotExist) {
		return nil // It has another name by now, and the next poll finds that.
	} else if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if suffix := filepath.Ext(name); slices.Contains(otherCompressions, suffix) {
		f.state.finish(name, info)
		return fmt.Errorf("a %s file cannot be followed; if it has lines that were not sent before, unpack and import it", suffix)
	}
	return f.sendNew(ctx, name, content{file: file, gzipped: filepath.Ext(name) == gzipSuffix}, info)
}

// sendNew sends a file from the furthest remembered place that it has. The info is from before any of it was read.
func (f *follower) sendNew(ctx context.Context, name string, c content, info os.FileInfo) error {
	sent := c.furthest(f.state.places())
	f.state.advance(name, sent)
	batches := newBatches(c, sent.To)
	for ctx.Err() == nil {
		b, readErr := batches.next(f.batchLimit)
		if !c.gzipped && sent.To > 0 && !startsWith(c.from(sent.From), sent) {
			return nil // It was truncated while a post waited, so what was just read does not follow on. The next poll starts anew.
		}
		if b.lines > 0 {
			switch err := f.deliver(ctx, b); {
			case errors.Is(err, ErrTooLarge):
				f.batchLimit = int(b.size() / 2)
				batches = newBatches(c, sent.To)
				continue
			case ctx.Err() != nil:
				return nil
			case err != nil:
				return err
			}
			sent = b.last
			f.state.advance(name, sent)
			f.saveIfDue()
		}
		if readErr == nil {
			continue
		}
		// A fault of the disk may pass, but damage inside an archive lasts until the file changes.
		if _, ofDisk := errors.AsType[*os.PathError](readErr); !ofDisk {
			f.state.finish(name, info)
		}
		if errors.Is(readErr, io.EOF) {
			return nil
		}
		return readErr
	}
	return nil
}

func (f *follower) saveIfDue() {
	if time.Since(f.state.saved) > saveInterval {
		f.complain(f.StateFile, f.state.save())
	}
}

// complain logs a problem when it starts. A nil error ends it.
func (f *follower) complain(subject string, err error) {
	if err == nil {
		delete(f.complaints, subject)
	} else if f.complaints[subject] != err.Error() {
		f.complaints[subject] = err.Error()
		f.Logf("%s: %v", cmp.Or(subject, "sending"), err)
	}
}
