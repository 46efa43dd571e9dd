package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

func allocate(f *os.File, bytes int64) error {
	if unix.Fallocate(int(f.Fd()), 0, 0, bytes) != nil {
		return writeZeros(f, bytes)
	}
	return nil
}
