// Package disk has the file operations on which acknowledged records depend.
package disk

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
)

// PartialSuffix ends the name of a file that WriteFile has not finished.
const PartialSuffix = ".partial"

// ErrStuck means that the disk has not answered in time.
var ErrStuck = errors.New("the disk does not answer")

// WriteFile returns nil once the file would survive a power cut. It appears whole or not at all,
// and only its owner may read it.
func WriteFile(path string, data []byte) error {
	partial := path + PartialSuffix
	f, err := os.OpenFile(partial, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		err = os.Rename(partial, path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(partial))
	}
	return Sync(filepath.Dir(path))
}

// UpdateFile is WriteFile, unless the file has this content already. That works on a full disk too.
func UpdateFile(path string, data []byte) error {
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, data) {
		return nil
	}
	return WriteFile(path, data)
}

// Sync makes a file or folder durable.
func Sync(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// IsFull reports whether a write failed for lack of space.
func IsFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// Guard puts a deadline on calls to a disk, which no context can interrupt. The zero value is ready.
type Guard struct {
	overdue atomic.Int32
}

// Do returns ErrStuck if the context ends before f does. While such an f still runs, Do fails at once,
// so that a dead disk does not gather threads and their data.
func (g *Guard) Do(ctx context.Context, f func() error) error {
	if g.overdue.Load() > 0 {
		return ErrStuck
	}
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = f()
	}()
	select {
	case <-done:
		return err
	case <-ctx.Done():
		g.overdue.Add(1)
		go func() {
			<-done
			g.overdue.Add(-1)
		}()
		return ErrStuck
	}
}
