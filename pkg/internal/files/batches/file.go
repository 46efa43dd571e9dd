package batches

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"strings"
	"sync"

	"github.com/klauspost/compress/zstd"

	"kubeaudits.io/kube-audits/pkg/record"
)

// A file of format 1 is the header line and then frames. A frame is the length and the CRC-32 of its
// payload, both 4 bytes and big-endian, and the payload: records as JSON lines, compressed with zstd.
// A frame of length 0 ends the file. Frames are small so that damage costs little.
const (
	headerPrefix = "kube-audits spool "
	header       = headerPrefix + "1\n"

	frameHeaderBytes = 8
	frameTarget      = 256 << 10
	// maxFrameBytes holds the largest record even if JSON escapes every byte of it.
	maxFrameBytes = 128 << 20
)

var (
	errDamaged = errors.New("the file is damaged")
	errFormat  = errors.New("unknown spool format")

	// These constructors fail only for bad options.
	compressor = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1))
		return e
	})
	decompressor = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(maxFrameBytes))
		return d
	})
)

func encode(records []*record.Record) ([]byte, error) {
	out := []byte(header)
	var lines bytes.Buffer
	encoder := json.NewEncoder(&lines)
	encoder.SetEscapeHTML(false)
	for i, r := range records {
		if err := encoder.Encode(r); err != nil {
			return nil, err
		}
		if lines.Len() >= frameTarget || i == len(records)-1 {
			out = appendFrame(out, compressor().EncodeAll(lines.Bytes(), nil))
			lines.Reset()
		}
	}
	return appendFrame(out, nil), nil
}

func appendFrame(out, payload []byte) []byte {
	out = binary.BigEndian.AppendUint32(out, uint32(len(payload)))
	out = binary.BigEndian.AppendUint32(out, crc32.ChecksumIEEE(payload))
	return append(out, payload...)
}

// checkHeader tells a file of a later release, which must be left alone, from a damaged one.
func checkHeader(r io.Reader) error {
	line, _ := bufio.NewReader(io.LimitReader(r, 64)).ReadString('\n')
	if line != header && strings.HasPrefix(line, headerPrefix) && strings.HasSuffix(line, "\n") {
		return fmt.Errorf("%w %q", errFormat, strings.TrimSpace(line))
	}
	return nil
}

// decode returns the records of every sound frame, and errDamaged if there was anything else.
func decode(data []byte) (records []*record.Record, err error) {
	if !bytes.HasPrefix(data, []byte(header)) {
		err = errDamaged
	}
	data = data[min(len(header), len(data)):]
	for len(data) >= frameHeaderBytes {
		length, checksum := uint64(binary.BigEndian.Uint32(data)), binary.BigEndian.Uint32(data[4:])
		rest := data[frameHeaderBytes:]
		if length == 0 && len(rest) == 0 {
			return records, err
		}
		if length <= uint64(len(rest)) && bytes.HasPrefix(rest[:length], zstdMagic) && crc32.ChecksumIEEE(rest[:length]) == checksum {
			if frame, frameErr := decodeFrame(rest[:length]); frameErr == nil {
				records, data = append(records, frame...), rest[length:]
				continue
			}
		}
		// The length may be what is damaged, so the next frame is found by the start of its payload.
		err = errDamaged
		next := bytes.Index(data[min(len(data), frameHeaderBytes+1):], zstdMagic)
		if next < 0 {
			break
		}
		data = data[next+1:]
	}
	return records, errDamaged
}

var zstdMagic = []byte{0x28, 0xb5, 0x2f, 0xfd}

func decodeFrame(payload []byte) ([]*record.Record, error) {
	lines, err := decompressor().DecodeAll(payload, nil)
	if err != nil {
		return nil, err
	}
	var records []*record.Record
	for line := range bytes.Lines(lines) {
		r := new(record.Record)
		if err := json.Unmarshal(line, r); err != nil {
			return nil, err
		}
		records = append(records, r)
	}
	return records, nil
}
