package redact

import (
	"archive/zip"
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/klauspost/compress/gzip"
)

const (
	// base64Probe is how much of a word is decoded to see whether it is text or an archive.
	base64Probe  = 12
	gzipInBase64 = "H4sI"
	gzipMagic    = "\x1f\x8b\x08"
	zipMagic     = "PK\x03\x04"

	// The compressed copies in an event may together hold inflationFactor times its size, and maxInflated
	// at most. A copy beyond that is masked whole, since it cannot be checked.
	inflationFactor = 32
	maxInflated     = 4 << 20
)

var errOverBudget = errors.New("too large to be checked")

// base64At notes the base64 that starts at i, if it holds text or an archive. Certificates and hashes do not.
func (s *scanner) base64At(i int) {
	text := s.text[i:]
	if len(text) < base64Probe+4 || !strings.HasPrefix(text, gzipInBase64) && !startsReadable(text[:base64Probe]) {
		return
	}
	n := 0
	for line := 0; n < len(text); n++ {
		// Tools wrap base64 at these widths.
		if c := text[n]; c == '\n' && (n-line == 64 || n-line == 76) {
			line = n + 1
		} else if !inWord[c] && c != '+' && c != '/' && c != '-' && c != '_' {
			break
		}
	}
	n = len(strings.TrimSuffix(text[:n], "\n"))
	for padding := 0; padding < 2 && n < len(text) && text[n] == '='; padding++ {
		n++
	}
	s.afterBase64 = i + n
	s.found = append(s.found, span{start: i, end: i + n, encoded: true})
}

func startsReadable(probe string) bool {
	var encoded [base64Probe]byte
	var decoded [base64Probe]byte
	copy(encoded[:], probe)
	n, err := base64.StdEncoding.Decode(decoded[:], encoded[:])
	for _, c := range decoded[:n] {
		if c > '~' || c < ' ' && c != '\n' && c != '\t' && c != '\r' {
			return string(decoded[:len(zipMagic)]) == zipMagic
		}
	}
	return err == nil
}

// encoded applies the rules to what is in base64, perhaps compressed, and encodes the result in the same way.
func (w *walker) encoded(text string, at place) string {
	encoding := base64.StdEncoding
	if strings.ContainsAny(text, "-_") {
		encoding = base64.URLEncoding
	}
	unpadded := strings.TrimRight(text, "=")
	data, err := encoding.WithPadding(base64.NoPadding).DecodeString(unpadded)
	if unpadded == text && len(data)%3 != 0 {
		encoding = encoding.WithPadding(base64.NoPadding)
	}
	isGzip, isZip := bytes.HasPrefix(data, []byte(gzipMagic)), bytes.HasPrefix(data, []byte(zipMagic))
	switch {
	case isGzip:
		data, err = w.inflate(gzip.NewReader(bytes.NewReader(data)))
	case isZip:
		data, err = w.unzip(data)
	case err != nil:
		return text
	}
	if err != nil || at.embedding >= maxEmbedding {
		return Mask
	}
	at.embedding, at.copy = at.embedding+1, true
	plain := string(data)
	masked := w.inside(plain, at)
	switch {
	case masked == plain:
		return text
	// An archive of files would be damaged by a change of length.
	case isZip, !utf8.ValidString(plain), strings.Contains(plain, "\x00"):
		return Mask
	case isGzip:
		var out bytes.Buffer
		// This level needs no tables, and neither call can fail.
		writer, _ := gzip.NewWriterLevel(&out, gzip.StatelessCompression)
		_, _ = io.WriteString(writer, masked)
		_ = writer.Close()
		masked = out.String()
	}
	return encoding.EncodeToString([]byte(masked))
}

// inflate takes the results of the function that opens a compressed stream.
func (w *walker) inflate(reader io.Reader, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	limit := max(0, w.budget)
	data, err := io.ReadAll(io.LimitReader(reader, int64(limit)+1))
	if w.budget -= len(data); len(data) > limit {
		return nil, errOverBudget
	}
	return data, err
}

// unzip returns the one file of an archive, as Banzai Cloud's operators write them.
func (w *walker) unzip(data []byte) ([]byte, error) {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil || len(archive.File) != 1 {
		return nil, errors.Join(err, errOverBudget)
	}
	return w.inflate(archive.File[0].Open())
}
