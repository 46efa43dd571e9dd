package formats

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
)

// headSize is how much of a file decides its format.
const headSize = 64 << 10

var (
	errLegacy = errors.New("this is the legacy text format, which lacks most fields of an event: run kube-apiserver with --audit-log-format=json")

	legacyStart = regexp.MustCompile(`^\S+ AUDIT: id="`)
	jsonLine    = regexp.MustCompile(`(?m)^\{|\A[^\n]*\{"`)
	yamlStart   = regexp.MustCompile(`^(-|[\w"'@./-]+:)\s`)
	comments    = regexp.MustCompile(`^(\s*#.*\n)*\s*`)

	// unsupported are formats that may well hold events, by signature. Skipping them would lose those silently.
	unsupported = []struct{ magic, advice string }{
		{"\xfd7zXZ\x00", "compressed with xz: unpack it first"},
		{"7z\xbc\xaf\x27\x1c", "a 7z archive: unpack it first"},
		{"Rar!\x1a\x07", "a RAR archive: unpack it first"},
		{"\x04\x22\x4d\x18", "compressed with LZ4: unpack it first"},
		{"\xff\x06\x00\x00sNaPpY", "compressed with Snappy: unpack it first"},
		{"PAR1", "Parquet: export the log as JSON"},
		{"Obj\x01", "Avro: export the log as JSON"},
		{"\xd0\xcf\x11\xe0", "an Office document: save it as CSV"},
	}
)

// File says how to read a file or a pipe.
type File struct {
	Content io.Reader
	// At, if set, reads the same Size bytes at any offset. Without it, a zip archive has to fit in memory.
	At   io.ReaderAt
	Size int64
	// Stray is set if nobody chose the file, as in a folder. What is broken in it is then skipped, unless it has a
	// sign of audit events. Files in archives are always stray.
	Stray bool
	// Trusting lets lines of kube-apiserver's log pass unread, for a caller who posts them to the receiver. Such
	// an event's Data may be broken, or be several events.
	Trusting bool
	// EventField and ClusterField are paths with dots, which say where a record has its event and its cluster's name.
	EventField, ClusterField string

	// Yield gets each event or rejected record, and returns whether to go on.
	Yield func(Event) bool
	// Done gets the summary of each file in an archive, and last that of the file itself.
	Done func(Summary)
}

// Read reads the file, which may be compressed, an archive, JSON, lines of a log, YAML or CSV.
func (f File) Read() {
	w := &walk{File: f, unpacked: budget{left: minArchiveBudget}}
	w.file(creditingReader{f.Content, &w.unpacked}, "", 0)
}

// walk is the state of reading a File.
type walk struct {
	File
	stopped bool
	// members counts the files of archives, and unpacked limits their size.
	members  int
	unpacked budget
}

// file reads the file itself or, with a depth, one in an archive.
func (w *walk) file(content io.Reader, member string, depth int) {
	limit := &budget{left: math.MaxInt64 / 2}
	if depth > 0 {
		limit = &w.unpacked
	}
	r := &reader{yield: w.Yield, trusting: w.Trusting, eventField: w.EventField, clusterField: w.ClusterField, payloads: limit, Summary: Summary{Member: member}}
	data, err := decompress(content, maxFileWindow, limit)
	if err == nil {
		defer data.Close()
		switch {
		case hasMagic(data.Reader, 0, "PK\x03\x04"):
			err = w.zip(data, member, depth)
		case isTar(data.Reader):
			err = w.tar(data, member, depth)
		default:
			err = r.readText(data.Reader, w.Stray || depth > 0)
		}
	}
	summary := r.finish(err)
	if errors.Is(summary.Err, ErrTooLarge) {
		summary.Err, r.stopped = errArchiveTooLarge, true
	}
	w.stopped = w.stopped || r.stopped
	w.Done(summary)
}

func (r *reader) readText(data *bufio.Reader, stray bool) error {
	for _, format := range unsupported {
		if hasMagic(data, 0, format.magic[:1]) && hasMagic(data, 0, format.magic) {
			return fmt.Errorf("this is %s", format.advice)
		}
	}
	var decoded io.Reader = decode(data)
	if stray {
		r.signs = &signWatcher{reader: decoded}
		decoded = r.signs
	}
	text := buffered(decoded, headSize)
	// A pipe may be slow to give more than its first line.
	if first, _ := text.Peek(1); len(first) == 0 || first[0] == '{' {
		return r.scan(text, scope{})
	}
	if head, _ := text.Peek(text.Buffered()); criLine.Match(head) || klogLine.Match(firstLine(head)) {
		return r.scan(text, scope{})
	}
	head, _ := text.Peek(headSize)
	if table, ok := sniffCSV(head, r.eventField); ok {
		return r.readCSV(text, table)
	}
	switch head = head[len(comments.Find(head)):]; {
	case legacyStart.Match(head):
		return errLegacy
	case bytes.HasPrefix(head, []byte("---")), bytes.HasPrefix(head, []byte("%YAML")), yamlStart.Match(head) && !jsonLine.Match(head):
		return r.readYAML(text)
	case csvCell.Match(head) && hasSign(string(head)):
		return errCSVHeader
	case bytes.IndexByte(head, 0) >= 0 && !bytes.Contains(head, []byte(`{"`)):
		r.Skipped++ // It is not text.
		return nil
	}
	return r.scan(text, scope{})
}

func firstLine(text []byte) []byte {
	line, _, _ := bytes.Cut(text, []byte{'\n'})
	return line
}
