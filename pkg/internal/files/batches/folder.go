// Package batches keeps acknowledged records in a folder of files, for the spool and the journal.
package batches

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
	"kubeaudits.io/kube-audits/pkg/record"
)

// A file is named after the time of its writing. It gets its suffix only when it is whole and synced.
const (
	suffix        = ".spool"
	damagedSuffix = ".damaged"

	// diskBlock is what even the smallest file takes.
	diskBlock = 4096
	// drainBytes is about how much of several files goes into one insert.
	drainBytes = 8 << 20
)

// ErrFull means that the spool has reached its limit.
var ErrFull = errors.New("the spool is full")

// Folder has a file for the records of each Append. One process owns it.
type Folder struct {
	dir   string
	limit int64

	mutex   sync.Mutex
	files   []file
	bytes   int64
	damaged int
	// newest is the highest stamp so far.
	newest int64
}

type file struct {
	stamp, bytes int64
}

// Open takes over what an earlier run left in dir. It refuses files of a format that it does not know.
func Open(dir string, limit int64) (*Folder, error) {
	if err := errors.Join(os.MkdirAll(dir, 0o700), disk.Sync(filepath.Dir(dir))); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	s := &Folder{dir: dir, limit: limit}
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		switch filepath.Ext(path) {
		case disk.PartialSuffix:
			err = os.Remove(path) // It was never acknowledged.
		case damagedSuffix:
			s.damaged++
		case suffix:
			err = s.adopt(path)
		}
		if err != nil {
			return nil, fmt.Errorf("spool file %s: %w", path, err)
		}
	}
	return s, nil
}

func (s *Folder) adopt(path string) error {
	stamp, err := strconv.ParseInt(strings.TrimSuffix(filepath.Base(path), suffix), 10, 64)
	if err != nil || s.path(stamp) != path {
		return errors.New("its name is not a number of 19 digits")
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if err := checkHeader(f); err != nil {
		return fmt.Errorf("%w: let the release that wrote it drain it", err)
	}
	s.add(file{stamp: stamp, bytes: onDisk(info.Size())})
	return nil
}

func onDisk(bytes int64) int64 {
	return (bytes + diskBlock - 1) / diskBlock * diskBlock
}

func (s *Folder) add(f file) {
	s.files, s.bytes, s.newest = append(s.files, f), s.bytes+f.bytes, max(s.newest, f.stamp)
}

func (s *Folder) path(stamp int64) string {
	return filepath.Join(s.dir, fmt.Sprintf("%019d%s", stamp, suffix))
}

// Append returns nil once all the records would survive a power cut. It never makes room by dropping others.
func (s *Folder) Append(records []*record.Record) error {
	return s.AppendAt(time.Now().UnixNano(), records)
}

// AppendAt is Append with the stamp that names the file. It has to be later than those before, or else is moved.
func (s *Folder) AppendAt(stamp int64, records []*record.Record) error {
	data, err := encode(records)
	if err != nil {
		return err
	}
	f, err := s.reserve(stamp, onDisk(int64(len(data))))
	if err != nil {
		return err
	}
	// The lock is not held meanwhile, so that a disk that hangs does not freeze the spool's metrics too.
	err = disk.WriteFile(s.path(f.stamp), data)
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.bytes -= f.bytes; err == nil {
		s.add(f)
	}
	return err
}

func (s *Folder) reserve(stamp, bytes int64) (file, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.bytes+bytes > s.limit {
		return file{}, ErrFull
	}
	s.bytes, s.newest = s.bytes+bytes, max(stamp, s.newest+1)
	return file{stamp: s.newest, bytes: bytes}, nil
}

// Drain hands the files that are there now to insert, oldest first, and removes each once it is
// inserted. It stops at the first error of insert. Only one Drain may run at a time.
func (s *Folder) Drain(ctx context.Context, insert func(context.Context, []*record.Record) error) error {
	waiting := s.Stamps()
	var (
		records []*record.Record
		bytes   int
		retire  []func() error
		unread  []error
	)
	for i, stamp := range waiting {
		read, damaged, err := s.Read(stamp)
		if err != nil {
			unread = append(unread, err) // It stays for the next time, and holds up no other.
		} else {
			retire = append(retire, func() error { return s.Retire(stamp, damaged) })
		}
		for _, r := range read {
			records, bytes = append(records, r), bytes+r.Size()
		}
		if bytes < drainBytes && i < len(waiting)-1 {
			continue
		}
		if err := insert(ctx, records); err != nil {
			return err
		}
		for _, retire := range retire {
			unread = append(unread, retire())
		}
		records, bytes, retire = nil, 0, nil
	}
	return errors.Join(unread...)
}

// Stamps names the files, oldest first.
func (s *Folder) Stamps() (stamps []int64) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, f := range s.files {
		stamps = append(stamps, f.stamp)
	}
	return stamps
}

// Read returns what can be read of a file.
func (s *Folder) Read(stamp int64) (records []*record.Record, damaged bool, err error) {
	data, err := os.ReadFile(s.path(stamp))
	if err != nil {
		return nil, false, err
	}
	if records, err = decode(data); err != nil {
		klog.ErrorS(err, "Storing what can be read of a damaged file, and keeping it", "file", s.path(stamp), "readable", len(records))
	}
	return records, err != nil, nil
}

// Retire removes a file, or sets it aside. It needs no sync: a file that comes back after a power cut is only inserted again.
func (s *Folder) Retire(stamp int64, damaged bool) (err error) {
	if path := s.path(stamp); damaged {
		err = os.Rename(path, path+damagedSuffix)
	} else {
		err = os.Remove(path)
	}
	if err != nil {
		return err
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if i := slices.IndexFunc(s.files, func(f file) bool { return f.stamp == stamp }); i >= 0 {
		s.bytes -= s.files[i].bytes
		s.files = slices.Delete(s.files, i, i+1)
	}
	if damaged {
		s.damaged++
	}
	return nil
}

// Stats describe what waits in a folder.
type Stats struct {
	Bytes, Limit int64
	// Age is that of the oldest file, or 0.
	Age time.Duration
	// Damaged counts the files that were set aside.
	Damaged int
}

// Stats returns the state of the folder.
func (s *Folder) Stats() Stats {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	stats := Stats{Bytes: s.bytes, Limit: s.limit, Damaged: s.damaged}
	if len(s.files) > 0 {
		stats.Age = time.Since(time.Unix(0, s.files[0].stamp))
	}
	return stats
}
