package formats

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	// smallBuffer is enough to recognise compression and encoding. Larger reads pass it by.
	smallBuffer = 4096
	// maxLayers allows for Firehose, which compresses what CloudWatch has compressed.
	maxLayers = 3
	// maxFileWindow is what the zstd command itself reads without being asked twice, and maxPostWindow what every
	// level up to 19 stays within.
	maxFileWindow, maxPostWindow = 128 << 20, 8 << 20
)

// ErrTooLarge is matched by the error of an input that unpacks to more than its limit.
var ErrTooLarge = errors.New("the input unpacks to more than its limit")

// budget is how much more may be unpacked.
type budget struct{ left int64 }

// chargedReader fails past its budget, where io.LimitedReader would pretend that the input ends.
type chargedReader struct {
	reader io.Reader
	budget *budget
}

func (c chargedReader) Read(p []byte) (int, error) {
	n, err := c.reader.Read(p)
	if c.budget.left -= int64(n); c.budget.left < 0 {
		return 0, ErrTooLarge
	}
	return n, err
}

// stickyReader repeats its first error, which bufio.Reader.Peek would otherwise use up.
type stickyReader struct {
	reader io.Reader
	err    error
}

func (s *stickyReader) Read(p []byte) (n int, _ error) {
	if s.err == nil {
		if n, s.err = s.reader.Read(p); errors.Is(s.err, io.ErrUnexpectedEOF) {
			s.err = errors.New("the compressed data is cut short")
		}
	}
	return n, s.err
}

func buffered(r io.Reader, size int) *bufio.Reader {
	return bufio.NewReaderSize(&stickyReader{reader: r}, size)
}

func hasMagic(r *bufio.Reader, offset int, magic string) bool {
	head, _ := r.Peek(offset + len(magic))
	return len(head) > offset && string(head[offset:]) == magic
}

// gzipReaders spares each record of a Firehose delivery a window of its own.
var gzipReaders = sync.Pool{New: func() any { return new(gzip.Reader) }}

// unpacked is the content of an input that may have been compressed.
type unpacked struct {
	*bufio.Reader
	releases []func()
}

func (u *unpacked) Close() error {
	for _, release := range u.releases {
		release()
	}
	u.releases = nil
	return nil
}

func decompress(r io.Reader, maxWindow uint64, limit *budget) (*unpacked, error) {
	u := &unpacked{Reader: buffered(r, smallBuffer)}
	for range maxLayers {
		inner, err := u.openLayer(maxWindow)
		if err != nil {
			u.Close()
			return nil, err
		}
		if inner == nil {
			break
		}
		u.Reader = buffered(chargedReader{inner, limit}, smallBuffer)
	}
	return u, nil
}

// openLayer returns nil if what is left is not compressed.
func (u *unpacked) openLayer(maxWindow uint64) (io.Reader, error) {
	switch {
	case hasMagic(u.Reader, 0, "\x1f\x8b"):
		reader := gzipReaders.Get().(*gzip.Reader)
		if err := reader.Reset(u.Reader); err != nil {
			return nil, fmt.Errorf("broken gzip header: %w", err)
		}
		u.releases = append(u.releases, func() { gzipReaders.Put(reader) })
		return reader, nil
	case hasMagic(u.Reader, 0, "\x28\xb5\x2f\xfd"), hasMagic(u.Reader, 0, "\x50\x2a\x4d\x18"):
		decoder, err := zstd.NewReader(u.Reader, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
		if err != nil {
			return nil, err
		}
		u.releases = append(u.releases, decoder.Close)
		return decoder, nil
	case hasMagic(u.Reader, 0, "BZh") && hasMagic(u.Reader, 4, "1AY&SY"):
		return bzip2.NewReader(u.Reader), nil
	}
	return nil, nil
}

// decode returns the text in UTF-8.
func decode(text *bufio.Reader) *bufio.Reader {
	if wide := wideEncoding(text); wide != nil {
		text = buffered(wide.NewDecoder().Reader(text), text.Size())
	}
	// A log that was truncated under its writer starts with a hole.
	for hasMagic(text, 0, "\x00") {
		head, _ := text.Peek(text.Buffered())
		_, _ = text.Discard(len(head) - len(bytes.TrimLeft(head, "\x00")))
	}
	for hasMagic(text, 0, "\ufeff") {
		_, _ = text.Discard(len("\ufeff"))
	}
	return text
}

// wideEncoding recognises UTF-16 and UTF-32 by a byte-order mark, and UTF-16 also by the NUL bytes
// between its first characters.
func wideEncoding(text *bufio.Reader) encoding.Encoding {
	head, _ := text.Peek(4)
	switch h := string(head); {
	case len(h) < 4:
		if h == "\xff\xfe" || h == "\xfe\xff" {
			return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
		}
	case h == "\xff\xfe\x00\x00" || h == "\x00\x00\xfe\xff":
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case h[:2] == "\xff\xfe" || h[0] != 0 && h[1] == 0 && h[2] != 0 && h[3] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case h[:2] == "\xfe\xff" || h[0] == 0 && h[1] != 0 && h[2] == 0 && h[3] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}
