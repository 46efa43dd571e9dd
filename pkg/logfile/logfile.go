// Package logfile reads audit events from the files that people have. It recognises compression,
// encoding and format by content, and holds one record in memory at a time.
package logfile

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"regexp"
	"unicode/utf8"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// Event is one audit event, or the reason why a record gave none.
type Event struct {
	// Data is an audit.k8s.io event as one line of JSON. It is valid until the callback returns.
	Data []byte
	// Cluster is the cluster that an export of kube-audits or of the paged API names, else empty.
	Cluster string
	// Line is where the record starts in the decompressed text, from 1.
	Line int
	// NotUTF8 is set if the record had bytes that are not UTF-8. Data has U+FFFD in their place.
	NotUTF8 bool
	// Err quotes nothing of the record.
	Err error
}

// listKeys are the arrays of Kubernetes, the paged API, Azure, CloudWatch, OTLP and Cloud Logging.
var listKeys = []string{"items", "Items", "records", "logEvents", "events", "resourceLogs", "scopeLogs", "logRecords", "entries"}

var (
	errUnknown = errors.New("unknown format: expected audit events in JSON or YAML")
	errLegacy  = errors.New("this is the legacy text format, which lacks most fields of an event: run kube-apiserver with --audit-log-format=json")
	errCSV     = errors.New("this is CSV, which is not supported: export the log as JSON")

	legacyStart = regexp.MustCompile(`^\S+ AUDIT: id="`)
	csvCell     = regexp.MustCompile(`(?m)(^|[,;\t])"\{\s*""\w`)
	jsonObject  = regexp.MustCompile(`\{\s*"|^[\[\]{}\s]*$`)
	jsonLine    = regexp.MustCompile(`(?m)^\{|\A[^\n]*\{"`)
	yamlStart   = regexp.MustCompile(`^(-|[\w"'@./-]+:)\s`)
	comments    = regexp.MustCompile(`^(\s*#.*\n)*\s*`)
)

// Read calls yield for each event or broken record of r, until that returns false. An error means that
// the rest of r cannot be read, or that its format is unknown.
func Read(r io.Reader, yield func(Event) bool) error {
	text, closeAll, err := open(r)
	defer closeAll()
	if err != nil {
		return err
	}
	file := reader{yield: yield, stream: jsonscan.NewStream(text)}
	file.stream.ListKeys, file.stream.LinePrefixes = listKeys, true
	isYAML, err := sniff(text)
	switch {
	case err != nil:
		return err
	case isYAML:
		return file.readYAML(text)
	}
	return file.readJSON(0)
}

// sniff tells YAML from JSON, and names formats that are neither.
func sniff(text *bufio.Reader) (isYAML bool, err error) {
	// A pipe may be slow to give more than its first event.
	if first, _ := text.Peek(1); len(first) == 0 || first[0] == '{' {
		return false, nil
	}
	head, _ := text.Peek(headSize)
	head = head[len(comments.Find(head)):]
	switch {
	case bytes.HasPrefix(head, []byte("---")) || bytes.HasPrefix(head, []byte("%YAML")):
		return true, nil
	case legacyStart.Match(head):
		return false, errLegacy
	case yamlStart.Match(head) && !jsonLine.Match(head):
		return true, nil
	case csvCell.Match(head):
		return false, errCSV
	case jsonObject.Match(head):
		return false, nil
	}
	return false, errUnknown
}

type reader struct {
	stream  *jsonscan.Stream
	yield   func(Event) bool
	stopped bool
	// line and notUTF8 describe the current record.
	line    int
	notUTF8 bool
}

func (r *reader) emit(event Event) {
	event.Line, event.NotUTF8 = r.line, r.notUTF8
	r.stopped = r.stopped || !r.yield(event)
}

// readJSON reads the stream to its end. A line other than 0 replaces those that the stream counts.
func (r *reader) readJSON(line int) error {
	for !r.stopped {
		item, err := r.stream.Next()
		if err == io.EOF { //nolint:errorlint // Only a bare io.EOF is a clean end.
			break
		}
		if err != nil {
			return err
		}
		if r.line, r.notUTF8 = line, false; line == 0 {
			r.line = item.Line
		}
		switch {
		case item.Err != nil:
			r.emit(Event{Err: item.Err})
		case isPlainEvent(item.Data):
			r.emit(Event{Data: item.Data})
		default:
			r.notUTF8 = !utf8.Valid(item.Data)
			r.record(item.Data)
		}
	}
	return nil
}
