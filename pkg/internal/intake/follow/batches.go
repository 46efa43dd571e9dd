package follow

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"io"
)

const (
	// batchBytes is the size of a post, which passes the 1 MB that proxies allow by default.
	batchBytes = 512 << 10
	// longLine is the size from which a line is not held in memory, but read from its file again.
	longLine = 1 << 20
)

// batch is one post: lines of JSON, or a single line that is long or is not JSON.
type batch struct {
	content content
	// text is nil for a long line.
	text  []byte
	lines int
	last  place
	// alone is set for a line that is long or is no JSON object.
	alone bool
}

func (b *batch) size() int64 {
	if b.text == nil {
		return b.last.To - b.last.From
	}
	return int64(len(b.text))
}

func (b *batch) open() (io.Reader, error) {
	if b.text != nil {
		return bytes.NewReader(b.text), nil
	}
	if !startsWith(b.content.from(b.last.From), b.last) {
		return nil, errChanged
	}
	return io.LimitReader(b.content.from(b.last.From), b.size()), nil
}

// batches cuts a text into batches.
type batches struct {
	content content
	text    *bufio.Reader
	offset  int64
	// waiting is a line that did not fit into the batch before.
	waiting *batch
}

func newBatches(c content, offset int64) *batches {
	return &batches{content: c, text: bufio.NewReaderSize(c.from(offset), 64<<10), offset: offset}
}

// next returns as many lines as fit the limit, and at least one. With an error, it returns the lines before that.
func (s *batches) next(limit int) (*batch, error) {
	b := &batch{content: s.content}
	for {
		line := s.waiting
		if s.waiting = nil; line == nil {
			var err error
			if line, err = s.line(); err != nil {
				return b, err
			}
		}
		if b.lines > 0 && (line.alone || len(b.text)+len(line.text) > limit) {
			s.waiting = line
			return b, nil
		}
		if line.alone {
			return line, nil
		}
		b.text, b.lines, b.last = append(b.text, line.text...), b.lines+1, line.last
	}
}

// line returns the next line as a batch of its own. A NUL ends a line too: a power cut leaves runs of them, and so does
// truncating a file whose writer keeps its offset.
func (s *batches) line() (*batch, error) {
	if err := s.skipBlanks(); err != nil {
		return nil, err
	}
	line, hash := &batch{content: s.content, lines: 1, last: place{From: s.offset}}, sha256.New()
	for ended := false; !ended; {
		chunk, err := s.buffered()
		if errors.Is(err, io.EOF) && json.Valid(line.text) && line.text[0] == '{' {
			break // It lacks only its line end, which may never come.
		} else if err != nil {
			return nil, err
		}
		for _, separator := range []byte{'\n', 0} {
			if end := bytes.IndexByte(chunk, separator); end >= 0 {
				chunk, ended = chunk[:end], true
			}
		}
		hash.Write(chunk)
		if line.text = append(line.text, chunk...); s.offset+int64(len(chunk))-line.last.From >= longLine {
			line.text = nil
		}
		s.discard(len(chunk))
	}
	line.last.To, line.last.SHA256 = s.offset, hash.Sum(nil)
	if line.alone = !json.Valid(line.text) || line.text[0] != '{'; line.text != nil {
		line.text = append(line.text, '\n')
	}
	return line, nil
}

func (s *batches) skipBlanks() error {
	for {
		chunk, err := s.buffered()
		if err != nil {
			return err
		}
		rest := bytes.TrimLeft(chunk, "\x00\n\r\t ")
		if s.discard(len(chunk) - len(rest)); len(rest) > 0 {
			return nil
		}
	}
}

// buffered returns the next bytes, at least one, without passing them.
func (s *batches) buffered() ([]byte, error) {
	if _, err := s.text.Peek(1); err != nil {
		return nil, err
	}
	return s.text.Peek(s.text.Buffered())
}

func (s *batches) discard(n int) {
	_, _ = s.text.Discard(n) // They are buffered.
	s.offset += int64(n)
}
