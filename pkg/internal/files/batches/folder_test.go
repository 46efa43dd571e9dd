package batches

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
	"kubeaudits.io/kube-audits/pkg/record"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string, limit int64) *Folder {
	t.Helper()
	s, err := Open(dir, limit)
	must(t, err)
	return s
}

// numbered returns records of which about 250 fill a frame.
func numbered(from, count int) (records []*record.Record) {
	for i := from; i < from+count; i++ {
		records = append(records, &record.Record{Key: record.Key{Time: int64(i), ID: ^uint64(i)}, RequestURI: strings.Repeat(fmt.Sprint(i%10), 1000)})
	}
	return records
}

func drain(t *testing.T, s *Folder) (all []*record.Record) {
	t.Helper()
	must(t, s.Drain(t.Context(), func(_ context.Context, records []*record.Record) error {
		all = append(all, records...)
		return nil
	}))
	return all
}

func TestKeepsRecordsUntilTheyAreInserted(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, 1<<20)
	must(t, errors.Join(s.Append(numbered(0, 600)), s.Append(numbered(600, 1))))
	must(t, os.WriteFile(filepath.Join(dir, "1.spool.partial"), []byte("never acknowledged"), 0o600))

	s = open(t, dir, 1<<20)
	away := errors.New("away")
	if err := s.Drain(t.Context(), func(context.Context, []*record.Record) error { return away }); !errors.Is(err, away) {
		t.Errorf("a failed insert gave %v", err)
	}
	if diff := cmp.Diff(numbered(0, 601), drain(t, s)); diff != "" {
		t.Error(diff)
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 || s.Stats() != (Stats{Limit: 1 << 20}) {
		t.Errorf("left %v, %+v", left, s.Stats())
	}
}

func TestRefusesRatherThanDrops(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "spool")
	s := open(t, dir, 2*diskBlock)
	must(t, errors.Join(s.Append(numbered(0, 1)), s.Append(numbered(1, 1))))
	if err := s.Append(numbered(2, 1)); !errors.Is(err, ErrFull) {
		t.Errorf("a full spool gave %v", err)
	}
	if diff := cmp.Diff(numbered(0, 2), drain(t, s)); diff != "" {
		t.Error(diff)
	}

	// /dev/full stands where the next file will be written, and answers as a full disk does.
	s.newest = 1 << 62
	must(t, os.Symlink("/dev/full", s.path(s.newest+1)+disk.PartialSuffix))
	if err := s.Append(numbered(3, 1)); err == nil || s.Stats().Bytes != 0 {
		t.Errorf("a full disk gave %v, %+v", err, s.Stats())
	}
	must(t, s.Append(numbered(3, 1)))
}

func TestSalvagesADamagedFile(t *testing.T) {
	sound, err := encode(numbered(0, 1000))
	must(t, err)
	flip := func(at int) []byte {
		data := append([]byte(nil), sound...)
		data[at] ^= 0x40
		return data
	}
	for name, test := range map[string]struct {
		data    []byte
		atLeast int
	}{
		"empty":            {nil, 0},
		"cut in a frame":   {sound[:len(sound)-20], 900},
		"cut after frames": {sound[:len(sound)-frameHeaderBytes], 1000},
		"bad header":       {flip(2), 1000},
		"bad length":       {flip(len(header)), 700},
		"bad payload":      {flip(len(sound) / 2), 700},
	} {
		dir := t.TempDir()
		path := filepath.Join(dir, "0000000000000000001"+suffix)
		must(t, os.WriteFile(path, test.data, 0o600))
		s := open(t, dir, 1<<20)
		must(t, s.Append(numbered(5000, 1)))
		got := drain(t, s)
		if len(got) < test.atLeast+1 || got[len(got)-1].Time != 5000 {
			t.Errorf("%s: drained %d records", name, len(got))
		}
		if _, err := os.Stat(path + damagedSuffix); err != nil || open(t, dir, 1).Stats().Damaged != 1 {
			t.Errorf("%s: the file was not kept: %v", name, err)
		}
	}
}

func TestRefusesALaterFormat(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "0000000000000000001"+suffix), []byte(headerPrefix+"2\n"), 0o600))
	if _, err := Open(dir, 1); !errors.Is(err, errFormat) {
		t.Errorf("got %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	sound, err := encode(numbered(0, 2))
	must(f, err)
	f.Add(sound)
	f.Fuzz(func(t *testing.T, data []byte) {
		records, err := decode(data)
		if err == nil && !strings.HasPrefix(string(data), header) {
			t.Errorf("%d records passed for sound", len(records))
		}
	})
}
