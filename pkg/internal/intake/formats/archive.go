package formats

import (
	"archive/tar"
	"archive/zip"
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
)

const (
	maxArchiveDepth = 3
	maxMembers      = 1_000_000
	// An archive may unpack to minArchiveBudget and maxRatio times its size. One pass of deflate cannot exceed that
	// ratio, so only compression within compression, or files that overlap, can reach the limit.
	minArchiveBudget, maxRatio = 1 << 30, 1100
	// maxZipInMemory limits a zip archive that cannot be read from its end, where its index is.
	maxZipInMemory = 256 << 20
)

var (
	errArchiveTooLarge = fmt.Errorf("the archive unpacks to more than 1 GiB and %d times its size: unpack it first", maxRatio)
	errArchiveTooDeep  = fmt.Errorf("more than %d archives are within each other: unpack them first", maxArchiveDepth)
	errTooManyMembers  = fmt.Errorf("the archive has more than %d files: unpack it first", maxMembers)
	errZipInMemory     = errors.New("a zip archive in a pipe or in another archive may hold 256 MiB: save it as a file first")
	errWorkbook        = errors.New("this is a spreadsheet: save it as CSV")
)

// creditingReader adds to what an archive may unpack to, as more of it is read.
type creditingReader struct {
	reader io.Reader
	budget *budget
}

func (c creditingReader) Read(p []byte) (int, error) {
	n, err := c.reader.Read(p)
	c.budget.left += int64(n) * maxRatio
	return n, err
}

func isTar(data *bufio.Reader) bool {
	// Waiting for a whole header would hold up the first event of a pipe.
	return !hasMagic(data, 0, `{"`) && hasMagic(data, 257, "ustar")
}

func (w *walk) tar(data io.Reader, archive string, depth int) error {
	for files := tar.NewReader(data); !w.stopped; {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			// The checksum of a compressed archive comes after its padding.
			_, err = io.Copy(io.Discard, chargedReader{data, &w.unpacked})
			return err
		}
		if err != nil && !errors.Is(err, tar.ErrInsecurePath) { // No name is used as a path.
			return fmt.Errorf("broken tar archive: %w", err)
		}
		if header.FileInfo().Mode().IsRegular() && header.Typeflag != tar.TypeLink && header.Typeflag != tar.TypeXGlobalHeader {
			if err := w.member(files, archive, header.Name, depth); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *walk) zip(data *unpacked, archive string, depth int) error {
	at, size := w.At, w.Size
	if start := make([]byte, 2); at == nil || depth > 0 || !readsAt(at, start) || string(start) != "PK" {
		content, err := io.ReadAll(io.LimitReader(data, maxZipInMemory+1))
		if err != nil {
			return err
		}
		if len(content) > maxZipInMemory {
			return errZipInMemory
		}
		at, size = bytes.NewReader(content), int64(len(content))
	} else {
		w.unpacked.left += size * maxRatio
	}
	index, err := zip.NewReader(at, size)
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) { // No name is used as a path.
		return fmt.Errorf("broken zip archive: %w", err)
	}
	if slices.ContainsFunc(index.File, func(f *zip.File) bool { return f.Name == "xl/workbook.xml" || f.Name == "content.xml" }) {
		return errWorkbook
	}
	for _, file := range index.File {
		if w.stopped || !file.Mode().IsRegular() {
			continue
		}
		content, err := file.Open()
		if err != nil {
			w.Done(Summary{Member: path.Join(archive, file.Name), Err: err})
			continue
		}
		err = w.member(content, archive, file.Name, depth)
		content.Close()
		if err != nil {
			return err
		}
	}
	return nil
}

func readsAt(at io.ReaderAt, start []byte) bool {
	_, err := at.ReadAt(start, 0)
	return err == nil
}

func (w *walk) member(content io.Reader, archive, name string, depth int) error {
	if w.members++; w.members > maxMembers {
		w.stopped = true
		return errTooManyMembers
	}
	if depth == maxArchiveDepth {
		return errArchiveTooDeep
	}
	w.file(chargedReader{content, &w.unpacked}, path.Join(archive, name), depth+1)
	return nil
}
