package follow

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"crypto/sha256"
	"io"
	"math"
	"os"
	"slices"
)

// place is the end of a line. The offsets count uncompressed bytes.
type place struct {
	From   int64  `json:"from"`
	To     int64  `json:"to"`
	SHA256 []byte `json:"sha256"`
}

// content is the text of a file.
type content struct {
	file    *os.File
	gzipped bool
}

// from returns the text from an offset on.
func (c content) from(offset int64) io.Reader {
	if !c.gzipped {
		return io.NewSectionReader(c.file, offset, math.MaxInt64-offset)
	}
	text, err := gzip.NewReader(io.NewSectionReader(c.file, 0, math.MaxInt64))
	if err == nil {
		_, err = io.CopyN(io.Discard, text, offset)
	}
	if err != nil {
		return failedReader{err}
	}
	return text
}

type failedReader struct{ err error }

func (r failedReader) Read([]byte) (int, error) { return 0, r.err }

// furthest returns the last of the places that the text has, or else its start.
func (c content) furthest(places []place) (found place) {
	slices.SortFunc(places, func(a, b place) int { return cmp.Compare(a.From, b.From) })
	var text io.Reader
	var offset int64
	for _, p := range places {
		// Unpacking cannot seek, so it goes on from the place before.
		if !c.gzipped || text == nil || p.From < offset {
			text, offset = c.from(p.From), p.From
		}
		if _, err := io.CopyN(io.Discard, text, p.From-offset); err != nil {
			break
		}
		if offset = p.To; startsWith(text, p) && p.To > found.To {
			found = p
		}
	}
	return found
}

// startsWith reads as much as the place's line has, and reports whether it was that line.
func startsWith(text io.Reader, p place) bool {
	hash := sha256.New()
	_, err := io.CopyN(hash, text, p.To-p.From)
	return err == nil && bytes.Equal(hash.Sum(nil), p.SHA256)
}
