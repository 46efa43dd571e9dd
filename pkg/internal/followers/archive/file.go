package archive

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"sync"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/mod/sumdb/tlog"
)

const (
	labelTitle = "kube-audits file v1"
	// skippable starts a frame that zstd passes over.
	skippable = "\x50\x2a\x4d\x18"
	// frameBytes is how much of a file is compressed at once.
	frameBytes = 1 << 20
	// MaxFileBytes is more than any file takes, and maxLine any line.
	MaxFileBytes = 256 << 20
	maxLine      = 64 << 20
)

// label is the signed note in a file's last frame. It tells a file whose seal was never written from a forged one.
type label struct {
	Name string `json:"name"`
	// SHA256 is that of the frames before it, and Secret the key of the leaves' salts.
	SHA256 tlog.Hash `json:"sha256"`
	Secret tlog.Hash `json:"secret"`
}

// These options cannot fail.
var (
	encoder = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(frameBytes), zstd.WithEncoderCRC(false))
		return e
	})
	decoders = sync.Pool{New: func() any {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(8*frameBytes))
		return d
	}}
)

// FileWriter builds a file of records in memory.
type FileWriter struct {
	secret         tlog.Hash
	tree           *tree
	plain, written []byte
}

// NewFileWriter returns that of an empty file.
func NewFileWriter() *FileWriter {
	w := new(FileWriter)
	_, _ = rand.Read(w.secret[:]) // It never fails.
	w.tree = newTree(w.secret)
	return w
}

// Add takes a line without its line break.
func (w *FileWriter) Add(line []byte) {
	w.tree.add(line)
	if w.plain = append(append(w.plain, line...), '\n'); len(w.plain) >= frameBytes-frameBytes/16 {
		w.written, w.plain = encoder().EncodeAll(w.plain, w.written), w.plain[:0]
	}
}

// Compress frees the memory of the lines that wait for their frame to fill.
func (w *FileWriter) Compress() {
	if len(w.plain) > 0 {
		w.written = encoder().EncodeAll(w.plain, w.written)
	}
	w.plain = nil
}

// Size returns the bytes that it holds compressed, and those that it holds for the next frame.
func (w *FileWriter) Size() (compressed, waiting int) { return len(w.written), cap(w.plain) }

// Finish returns the file's entry in its seal, and its bytes.
func (w *FileWriter) Finish(place Place, signer *Signer) (File, []byte) {
	w.Compress()
	root := w.tree.root()
	name := place.name(root[:])
	text, _ := json.Marshal(label{Name: name, SHA256: sha256.Sum256(w.written), Secret: w.secret}) // It has no value that could fail.
	signed := signer.sign(labelTitle, string(text)+"\n")
	// The length comes at the end too, where a reader can find it.
	data := binary.LittleEndian.AppendUint32(append(w.written, skippable...), uint32(len(signed)+4))
	data = binary.LittleEndian.AppendUint32(append(data, signed...), uint32(len(signed)))
	return File{Name: name, Records: w.tree.count, Root: root, Bytes: int64(len(data)), SHA256: sha256.Sum256(data)}, data
}

// Content is a file of records that was checked.
type Content struct {
	frames []byte
	secret tlog.Hash
}

var errNoLabel = errors.New("the server did not write it")

func (k Keys) openLabel(name string, data []byte) (l label, frames []byte, _ error) {
	if len(data) < 12 {
		return l, nil, errNoLabel
	}
	size := int64(binary.LittleEndian.Uint32(data[len(data)-4:]))
	start := int64(len(data)) - size - 12
	if start < 0 || !bytes.HasPrefix(data[start:], binary.LittleEndian.AppendUint32([]byte(skippable), uint32(size+4))) {
		return l, nil, errNoLabel
	}
	text, _, err := k.open(labelTitle, data[start+8:len(data)-4])
	if err != nil || json.Unmarshal([]byte(text), &l) != nil {
		return l, nil, errNoLabel
	}
	if l.Name != name {
		return l, nil, fmt.Errorf("it is a copy of %.100s", l.Name)
	}
	return l, data[:start], nil
}

// CheckUnsealed says why a file that no seal lists is not one that a server wrote under that name.
func (k Keys) CheckUnsealed(name string, data []byte) error {
	l, frames, err := k.openLabel(name, data)
	if err == nil && l.SHA256 != sha256.Sum256(frames) {
		return errNoLabel
	}
	return err
}

// Open checks the bytes of a file against its entry in a seal.
func (f File) Open(data []byte) (*Content, error) {
	// The seal vouches for the label.
	l, frames, err := Keys(nil).openLabel(f.Name, data)
	if f.SHA256 != sha256.Sum256(data) {
		if err != nil && !errors.Is(err, errNoLabel) {
			return nil, fmt.Errorf("it was replaced: %w", err)
		}
		return nil, fmt.Errorf("it was changed: its hash is not the sealed one, and it has %d bytes where %d were sealed", len(data), f.Bytes)
	} else if err != nil {
		return nil, err
	}
	c, t := &Content{frames: frames, secret: l.Secret}, newTree(l.Secret)
	if err := c.Lines(func(_ int64, line []byte) error { t.add(line); return nil }); err != nil {
		return nil, fmt.Errorf("it cannot be unpacked: %w", err)
	}
	if t.count != f.Records || t.root() != f.Root {
		return nil, errors.New("its records do not give the sealed root")
	}
	return c, nil
}

// Lines gives each line without its line break. It is valid until each returns.
func (c *Content) Lines(each func(index int64, line []byte) error) error {
	decoder := decoders.Get().(*zstd.Decoder)
	defer func() {
		_ = decoder.Reset(nil) // It lets go of the file.
		decoders.Put(decoder)
	}()
	if err := decoder.Reset(bytes.NewReader(c.frames)); err != nil {
		return err
	}
	lines := bufio.NewScanner(decoder)
	lines.Buffer(make([]byte, 64<<10), maxLine)
	for index := int64(0); lines.Scan(); index++ {
		if err := each(index, lines.Bytes()); err != nil {
			return err
		}
	}
	return lines.Err()
}
