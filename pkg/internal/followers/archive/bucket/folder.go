package bucket

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
)

// unfinished is the folder of the files that are being written.
const unfinished = ".partial"

type folder struct {
	root  string
	guard disk.Guard
}

func (f *folder) String() string { return "file://" + filepath.ToSlash(f.root) }

func (f *folder) Prepare() error {
	if err := os.MkdirAll(f.root, 0o750); err != nil {
		return fmt.Errorf("%w: %w", ErrRefused, err)
	}
	return nil
}

func (f *folder) path(name string) string { return filepath.Join(f.root, filepath.FromSlash(name)) }

func (f *folder) Create(ctx context.Context, name string, data []byte) error {
	err := f.guard.Do(ctx, func() error { return f.create(name, data) })
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w: %w", ErrRefused, err)
	}
	return err
}

func (f *folder) create(name string, data []byte) error {
	if err := errors.Join(f.makeFolder(unfinished), f.makeFolder(path.Dir(name))); err != nil {
		return err
	}
	f.sweep()
	file, err := os.CreateTemp(f.path(unfinished), "")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.Write(data)
	if err := errors.Join(err, file.Chmod(0o640), file.Sync(), file.Close()); err != nil {
		return err
	}
	// Unlike a rename, a link never replaces a file.
	if err := os.Link(file.Name(), f.path(name)); err != nil {
		return err
	}
	return disk.Sync(f.path(path.Dir(name)))
}

// makeFolder never makes the root: if that is gone, the archive is away.
func (f *folder) makeFolder(name string) error {
	if _, err := os.Stat(f.path(name)); name == "." || err == nil {
		return err
	}
	if err := f.makeFolder(path.Dir(name)); err != nil {
		return err
	}
	if err := os.Mkdir(f.path(name), 0o750); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return disk.Sync(f.path(path.Dir(name)))
}

// sweep removes what a crash has left unfinished.
func (f *folder) sweep() {
	entries, _ := os.ReadDir(f.path(unfinished)) // They only take room.
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > time.Hour {
			_ = os.Remove(f.path(unfinished + "/" + entry.Name()))
		}
	}
}

func (f *folder) Get(ctx context.Context, name string, mostBytes int64) ([]byte, error) {
	var data []byte
	err := f.guard.Do(ctx, func() error {
		info, err := os.Stat(f.path(name))
		if err != nil {
			return err
		} else if !info.Mode().IsRegular() {
			return fs.ErrNotExist
		}
		file, err := os.Open(f.path(name))
		if err != nil {
			return err
		}
		defer file.Close()
		data, err = readAll(file, info.Size(), mostBytes)
		return err
	})
	if err != nil {
		return nil, err
	}
	return data, nil
}

func readAll(content io.Reader, size, mostBytes int64) ([]byte, error) {
	if size < 0 || size > mostBytes {
		return nil, ErrTooLarge
	}
	data := make([]byte, size)
	_, err := io.ReadFull(content, data)
	return data, err
}

func (f *folder) List(ctx context.Context, folder, after string, each func(string) error) error {
	if _, err := os.Stat(f.root); err != nil {
		return err
	}
	start := path.Clean(folder)
	return fs.WalkDir(os.DirFS(f.root), start, func(name string, entry fs.DirEntry, err error) error {
		switch {
		case name == start && errors.Is(err, fs.ErrNotExist):
			return nil
		case name == unfinished, name == "lost+found", err == nil && name != start && entry.IsDir() && name < after && !strings.HasPrefix(after, name):
			return fs.SkipDir
		case err != nil || ctx.Err() != nil:
			return errors.Join(err, ctx.Err())
		case entry.IsDir() || name <= after:
			return nil
		}
		return each(name)
	})
}

func (f *folder) Remove(ctx context.Context, name string) error {
	return f.guard.Do(ctx, func() error {
		if err := os.Remove(f.path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		_ = os.Remove(f.path(path.Dir(name))) // This works only after the last file.
		return nil
	})
}
