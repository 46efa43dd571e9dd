package follow

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

// world is a log, its follower, and a count of how often each line was delivered. The test calls poll itself.
type world struct {
	*testing.T
	*follower
	written []string
	got     map[string]int
	// refuse, if set, decides about each post.
	refuse func(body []byte) error
	log    strings.Builder
}

func newWorld(t *testing.T) *world {
	w := &world{T: t, got: map[string]int{}}
	w.follower = &follower{Config: Config{
		Path: filepath.Join(t.TempDir(), "audit.log"), StateFile: filepath.Join(t.TempDir(), "state"), Send: w.receive,
		Logf: func(format string, args ...any) { fmt.Fprintf(&w.log, format+"\n", args...) },
	}}
	w.restart(false)
	t.Cleanup(func() { w.stop(false) })
	return w
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) receive(_ context.Context, reader io.Reader, size int64) error {
	body, err := io.ReadAll(reader)
	if w.must(err); int64(len(body)) != size {
		w.Errorf("a post of %d bytes was announced as %d", len(body), size)
	}
	if w.refuse != nil {
		if err := w.refuse(body); err != nil {
			return err
		}
	}
	for line := range strings.Lines(string(body)) {
		w.got[strings.TrimSpace(line)]++
	}
	return nil
}

func (w *world) stop(crash bool) {
	for _, file := range w.held {
		w.must(file.Close())
	}
	if crash {
		w.must(w.state.lock.Close())
	} else if w.state != nil {
		w.must(w.state.close())
	}
}

func (w *world) restart(crash bool) {
	w.stop(crash)
	var err error
	w.follower, err = newFollower(w.Config)
	w.must(err)
}

func (w *world) appendTo(path, text string) {
	file, err := os.OpenFile(path, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	w.must(err)
	_, err = file.WriteString(text)
	w.must(errors.Join(err, file.Close()))
}

// line returns a line that has to arrive. Most have the same length, so that an offset alone proves nothing.
func (w *world) line(padding int) string {
	w.written = append(w.written, fmt.Sprintf(`{"auditID":"%06d%s"}`, len(w.written), strings.Repeat("x", padding)))
	return w.written[len(w.written)-1] + "\n"
}

func (w *world) write(lines int) {
	for range lines {
		w.appendTo(w.Path, w.line(0))
	}
}

func (w *world) sibling(name string) string { return filepath.Join(filepath.Dir(w.Path), name) }

func (w *world) compress(path string) {
	text, err := os.ReadFile(path)
	w.must(err)
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	_, err = writer.Write(text)
	w.must(errors.Join(err, writer.Close(), os.WriteFile(path+".gz", packed.Bytes(), 0o600), os.Remove(path)))
}

func (w *world) copyAndTruncate(to string) {
	text, err := os.ReadFile(w.Path)
	w.must(errors.Join(err, os.WriteFile(to, text, 0o600), os.Truncate(w.Path, 0)))
}

func (w *world) step() { w.poll(w.Context()) }

func (w *world) wantEachOnce() {
	w.Helper()
	want := map[string]int{}
	for _, line := range w.written {
		want[line] = 1
	}
	if diff := cmp.Diff(want, w.got); diff != "" {
		w.Errorf("deliveries (-want +got):\n%.2000s\n%s", diff, &w.log)
	}
}

func TestEachLineIsSentOnce(t *testing.T) {
	const rotated = "audit-2026-01-02T15-04-05.000.log"
	for name, between := range map[string]func(*world){
		"more lines":     func(*world) {},
		"a restart":      func(w *world) { w.restart(false) },
		"rotation":       func(w *world) { w.must(os.Rename(w.Path, w.sibling(rotated))) },
		"a deletion":     func(w *world) { w.must(os.Remove(w.Path)) },
		"a move away":    func(w *world) { w.must(os.Rename(w.Path, filepath.Join(w.TempDir(), "old"))) },
		"copytruncate":   func(w *world) { w.copyAndTruncate(w.Path + ".1") },
		"a truncation":   func(w *world) { w.step(); w.must(os.Truncate(w.Path, 0)) },
		"a run of NULs":  func(w *world) { w.appendTo(w.Path, strings.Repeat("\x00", 200_000)) },
		"a line of 3 MB": func(w *world) { w.appendTo(w.Path, w.line(3<<20)) },
		"half a line": func(w *world) {
			line := w.line(0)
			w.appendTo(w.Path, line[:9])
			w.step()
			w.appendTo(w.Path, line[9:])
		},
		"rotation and compression while stopped": func(w *world) {
			w.must(os.Rename(w.Path, w.sibling(rotated)))
			w.compress(w.sibling(rotated))
			w.restart(false)
		},
		"another file in the folder": func(w *world) { w.appendTo(w.sibling("audit-other.log"), "{}\n") },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.write(3)
			w.step()
			w.write(2)
			between(w)
			w.write(7)
			w.step()
			w.step()
			w.wantEachOnce()
		})
	}
}

func TestNoSequenceOfEventsLosesALine(t *testing.T) {
	for seed := range uint64(25) {
		w, random := newWorld(t), rand.New(rand.NewPCG(seed, 0))
		w.write(1)
		for n := range 40 {
			rotated := w.sibling(fmt.Sprint("audit.log.", n))
			switch random.IntN(8) {
			case 0:
				w.must(os.Rename(w.Path, rotated))
			case 1:
				w.must(os.Rename(w.Path, rotated))
				w.compress(rotated)
			case 2:
				w.copyAndTruncate(rotated)
			case 3:
				w.restart(random.IntN(2) == 0)
			case 4:
				// The log is rotated while a post is under way.
				w.refuse = func([]byte) error {
					w.refuse = nil
					w.copyAndTruncate(rotated)
					w.write(1 + random.IntN(6))
					return nil
				}
				fallthrough
			default:
				w.step()
			}
			w.refuse = nil
			w.write(1 + random.IntN(4))
		}
		w.step()
		for _, line := range w.written {
			if w.got[line] == 0 {
				t.Fatalf("seed %d lost %s\n%s", seed, line, &w.log)
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	w := newWorld(t)
	w.write(20)
	w.appendTo(w.Path, "not JSON\n17\n"+`{"huge":"`+strings.Repeat("x", 200)+"\"}\n")
	w.write(5)
	away := time.Now().Add(firstDelay / 2)
	w.refuse = func(body []byte) error {
		switch {
		case time.Now().Before(away):
			return errors.New("away")
		case len(body) > 100:
			return ErrTooLarge
		case body[0] != '{':
			return ErrBadRequest
		}
		return nil
	}
	w.step()
	w.wantEachOnce()
	if passed := strings.Count(w.log.String(), "passed over"); passed != 3 {
		t.Errorf("the log names %d lines that were passed over, not 3:\n%s", passed, &w.log)
	}
}

// The sample is a stored format, and never changes.
func TestTheStateOfVersion1IsRead(t *testing.T) {
	w := newWorld(t)
	w.write(3)
	w.written = w.written[2:]
	sample, err := os.ReadFile("testdata/state-1.json")
	w.must(err)
	w.StateFile += "-sample"
	w.must(os.WriteFile(w.StateFile, sample, 0o600))
	w.restart(false)
	w.step()
	w.wantEachOnce()
}

func TestBadStarts(t *testing.T) {
	w := newWorld(t)
	for want, config := range map[string]Config{
		"the folder of the log": {Path: w.sibling("absent/audit.log")},
		"is not a file":         {Path: filepath.Dir(w.Path)},
		"in use by another":     w.Config,
	} {
		if err := Run(t.Context(), config); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
