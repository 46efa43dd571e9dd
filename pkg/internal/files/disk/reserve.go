package disk

import (
	"errors"
	"os"
	"path/filepath"
	"sync"

	"k8s.io/klog/v2"
)

const (
	reserveBytes = 16 << 20
	// leastFree is the free space below which no more events are taken. It is more than anyone asks of MakeRoom,
	// so that they cannot use up what the reserve gives.
	leastFree = 8 << 20
)

// Reserve is the path of a file that holds some space back for a full disk, on which even starting, storing the
// journal and dropping records have to write. An empty one does nothing.
type Reserve string

var reserves sync.Mutex

// free returns the room beside the file, and the file's size.
func (r Reserve) free() (free, size int64, ok bool) {
	if r == "" {
		return 0, 0, false
	}
	space, err := SpaceAt(filepath.Dir(string(r)))
	if info, statErr := os.Stat(string(r)); statErr == nil {
		size = info.Size()
	}
	return int64(space.Free), size, err == nil
}

// Fill makes the reserve whole, if the disk can spare that.
func (r Reserve) Fill() error {
	reserves.Lock()
	defer reserves.Unlock()
	free, size, ok := r.free()
	if !ok || size >= reserveBytes || free+size < reserveBytes+leastFree {
		return nil
	}
	f, err := os.OpenFile(string(r), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	return errors.Join(allocate(f, reserveBytes), f.Close())
}

// MakeRoom gives up as much of the reserve as it takes to have so many bytes free. If it cannot, the write that
// needs them reports the full disk.
func (r Reserve) MakeRoom(bytes int64) {
	reserves.Lock()
	defer reserves.Unlock()
	if free, size, ok := r.free(); ok && free < bytes && size > 0 {
		klog.InfoS("The disk is full, so some of its reserve is used", "file", r, "free", free)
		_ = os.Truncate(string(r), max(0, size-(bytes-free)))
	}
}

// Exhausted reports whether the disk is too full to take events.
func (r Reserve) Exhausted() bool {
	if r == "" {
		return false
	}
	space, err := SpaceAt(filepath.Dir(string(r)))
	return err == nil && space.Free < leastFree
}

func writeZeros(f *os.File, bytes int64) error {
	_, err := f.Write(make([]byte, bytes))
	return err
}
