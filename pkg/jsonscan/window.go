package jsonscan

import (
	"bytes"
	"io"
)

const (
	minWindow = 256 << 10
	maxWindow = 4 << 20
	// maxEmptyReads is as in bufio.
	maxEmptyReads = 100
)

// window is the part of the input that is in memory. Indexes into buf hold until slide is called.
type window struct {
	scanner
	reader io.Reader
	// err is what ended the input.
	err error
	// pos is the first byte not yet consumed.
	pos int
	// dropped counts the bytes before buf.
	dropped int64
	// newlines counts those before buf[counted].
	newlines, counted int
}

func (w *window) fill() bool {
	if w.err != nil || w.full() {
		return false
	}
	if len(w.buf) == cap(w.buf) {
		w.buf = append(make([]byte, 0, max(minWindow, 2*cap(w.buf))), w.buf...)
	}
	for range maxEmptyReads {
		var n int
		n, w.err = w.reader.Read(w.buf[len(w.buf):cap(w.buf)])
		w.buf = w.buf[:len(w.buf)+n]
		if n > 0 || w.err != nil {
			return n > 0
		}
	}
	w.err = io.ErrNoProgress
	return false
}

func (w *window) full() bool { return len(w.buf) >= maxWindow }

// slide forgets consumed input, so that at least half of the window is free for what starts at pos.
func (w *window) slide() {
	if w.pos > cap(w.buf)/2 {
		w.forget()
	}
}

func (w *window) forget() {
	w.line()
	w.dropped += int64(w.pos)
	w.buf = w.buf[:copy(w.buf, w.buf[w.pos:])]
	w.pos, w.counted = 0, 0
}

// line returns the line of pos, from 1.
func (w *window) line() int {
	w.newlines += bytes.Count(w.buf[w.counted:w.pos], []byte{'\n'})
	w.counted = w.pos
	return w.newlines + 1
}

func (w *window) offset() int64 { return w.dropped + int64(w.pos) }

// peek slides, and returns the byte at pos unless the input has ended.
func (w *window) peek() (byte, bool) {
	w.slide()
	c := w.at(w.pos)
	return c, w.pos < len(w.buf)
}

func (w *window) hasPrefix(i int, prefix string) bool {
	for k := range len(prefix) {
		if w.at(i+k) != prefix[k] {
			return false
		}
	}
	return true
}
