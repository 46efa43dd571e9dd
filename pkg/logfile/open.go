package logfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	// headSize is how much of a file decides its format.
	headSize = 64 << 10
	// maxLayers allows for Firehose, which compresses what CloudWatch has compressed.
	maxLayers = 3
	// maxZstdWindow is what the zstd command itself reads without being asked twice.
	maxZstdWindow = 128 << 20
)

// archives are what has to be unpacked first, by signature and its offset.
var archives = []struct {
	name, magic string
	offset      int
}{
	{"a zip archive", "PK\x03\x04", 0},
	{"compressed with xz", "\xfd7zXZ\x00", 0},
	{"compressed with bzip2", "1AY&SY", 4},
	{"a tar archive", "ustar", 257},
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

func buffered(r io.Reader) *bufio.Reader {
	return bufio.NewReaderSize(&stickyReader{reader: r}, headSize)
}

func hasMagic(r *bufio.Reader, offset int, magic string) bool {
	head, _ := r.Peek(offset + len(magic))
	return len(head) > offset && string(head[offset:]) == magic
}

// open returns the text of r in UTF-8. The caller calls closeAll even after an error.
func open(r io.Reader) (text *bufio.Reader, closeAll func(), err error) {
	var decoders []*zstd.Decoder
	closeAll = func() {
		for _, decoder := range decoders {
			decoder.Close()
		}
	}
	text = buffered(r)
	for range maxLayers {
		if hasMagic(text, 0, "\x1f\x8b") {
			unzipped, err := gzip.NewReader(text)
			if err != nil {
				return nil, closeAll, fmt.Errorf("broken gzip header: %w", err)
			}
			text = buffered(unzipped)
		} else if hasMagic(text, 0, "\x28\xb5\x2f\xfd") || hasMagic(text, 0, "\x50\x2a\x4d\x18") {
			decoder, err := zstd.NewReader(text, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
			if err != nil {
				return nil, closeAll, err
			}
			decoders, text = append(decoders, decoder), buffered(decoder)
		}
	}
	for _, archive := range archives {
		if !hasMagic(text, 0, "{") && hasMagic(text, archive.offset, archive.magic) {
			return nil, closeAll, fmt.Errorf("this is %s: unpack it first", archive.name)
		}
	}
	return decode(text), closeAll, nil
}

func decode(text *bufio.Reader) *bufio.Reader {
	if wide := wideEncoding(text); wide != nil {
		text = buffered(wide.NewDecoder().Reader(text))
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
