package disk

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
)

// Opening a pipe that nobody reads blocks in the kernel, as a write to a dead disk does.
func TestAGuardGivesUpOnADiskThatHangs(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if err := syscall.Mkfifo(path+PartialSuffix, 0o600); err != nil {
		t.Fatal(err)
	}
	var guard Guard
	ctx, cancel := context.WithCancel(t.Context())
	if err := guard.Do(ctx, func() error { cancel(); return WriteFile(path, nil) }); !errors.Is(err, ErrStuck) {
		t.Errorf("a write that hangs gave %v", err)
	}
	write := func() error { return WriteFile(path+"2", nil) }
	if err := guard.Do(t.Context(), write); !errors.Is(err, ErrStuck) {
		t.Errorf("a write behind it gave %v", err)
	}
	if _, err := os.ReadFile(path + PartialSuffix); err != nil {
		t.Fatal(err)
	}
	for err := guard.Do(t.Context(), write); err != nil; err = guard.Do(t.Context(), write) {
		if !errors.Is(err, ErrStuck) {
			t.Fatal(err)
		}
		runtime.Gosched()
	}
}
