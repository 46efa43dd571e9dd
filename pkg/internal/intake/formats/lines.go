package formats

import (
	"bytes"
	"encoding/json"
	"errors"
	"regexp"
	"slices"
	"strings"
)

const (
	// maxSplitLine is room for the largest event with its bodies.
	maxSplitLine = 16 << 20
	// dockerPart is a little less than the 16 KiB at which Docker splits a line.
	dockerPart = 16000
)

var (
	errSplitTooLong = errors.New("a line that the container runtime split is longer than 16 MiB")

	// klogLine may follow what journald or a container runtime puts in front.
	klogLine = regexp.MustCompile(`^[^{"]{0,200}?(\b[IWEF]\d{4} \d\d:\d\d:\d\d|\bTrace\[\d+\]:)`)
	criLine  = regexp.MustCompile(`^\d{4}-\S+ (stdout|stderr) ([PF])(?::\S*)?(?: |$)`)
	// linePrefix is words such as a time or a host's name, and then perhaps logcli's labels.
	linePrefix = regexp.MustCompile(`^[^{}"]{1,512}(\{(\w+="([^"\\]|\\.)*"(, *)?)*\}\s+)?\{\s*("|$)`)
	// jsonPiece matches what is left of a line of JSON without its start.
	jsonPiece = regexp.MustCompile(`\w":["{\[]|"\]?\}+,?\s*$|^"[\w./-]+": `)
)

// prefixSize returns where a record starts on a line of text, or 0. What klog prints may quote a request,
// so it is never searched.
func (r *reader) prefixSize(head []byte) int {
	if klogLine.Match(head) || criLine.Match(head) {
		return 0
	}
	size := max(0, bytes.LastIndexByte(linePrefix.Find(head), '{'))
	if labels := bytes.IndexByte(head[:size], '{'); labels >= 0 {
		r.labelled = r.clusterOf(labelsOf(string(head[labels:size])))
	}
	return size
}

// textLine reads a line that has no record, or what follows a record on its line.
func (r *reader) textLine(line []byte, s scope, followsRecord bool) {
	if match := criLine.FindSubmatch(line[:min(len(line), 100)]); match != nil {
		r.joinSplit(streamOf(string(match[1])), string(line[len(match[0]):]), match[2][0] == 'F', s)
		return
	}
	switch r.inTrace = klogLine.Match(line); {
	case !r.inTrace && (jsonPiece.Match(line) || hasSign(string(line))):
		r.broken(errNotObject, s)
	case !followsRecord:
		r.Skipped++
	}
}

// splitLine is the parts so far of a line that a container runtime split.
type splitLine struct {
	text    []byte
	open    bool
	tooLong bool
	line    int
	scope   scope
}

func streamOf(name string) int {
	if name == "stderr" {
		return 1
	}
	return 0
}

func (r *reader) joinSplit(stream int, part string, isLast bool, s scope) {
	l := &r.split[stream]
	if !l.open && isLast {
		r.scanText(part, s.inner(""))
		return
	}
	if !l.open {
		*l = splitLine{open: true, line: r.line, scope: s.inner("")}
	}
	if l.tooLong = l.tooLong || len(l.text)+len(part) > maxSplitLine; !l.tooLong {
		l.text = append(l.text, part...)
	}
	if r.taken++; isLast {
		r.endSplit(stream)
	}
}

func (r *reader) endSplit(stream int) {
	l, line := r.split[stream], r.line
	r.split[stream], r.line = splitLine{}, l.line
	if l.tooLong {
		r.reject(errSplitTooLong, l.scope)
	} else if l.open {
		_ = r.scan(bytes.NewReader(l.text), l.scope) // Reading from memory cannot fail.
	}
	r.line = line
}

// isContainerLine is true of Docker's log files, and of CRI lines that a collector parsed but did not join.
func isContainerLine(f fields, _ scope) bool {
	if tag := criTag(f); tag != "" {
		return tag == "P" || f.text("log") != "" || f.text("message") != ""
	}
	return f.has("stream") && f.text("log") != "" && !slices.ContainsFunc(f, func(other field) bool {
		return !slices.Contains([]string{"log", "stream", "time", "attrs"}, other.name)
	})
}

func criTag(f fields) string {
	if tag := f.text("logtag") + f.text("_p"); tag == "P" || tag == "F" {
		return tag
	}
	return ""
}

func (r *reader) containerLine(f fields, s scope) {
	stream, part := streamOf(f.text("stream")), f.text("log")
	if part == "" {
		part = f.text("message")
	}
	s.field = "log"
	if tag := criTag(f); tag != "" {
		r.joinSplit(stream, part, tag == "F", s)
		return
	}
	// Docker ends a line with its newline, but tools that write the same fields may leave that out.
	l := &r.split[stream]
	if l.open && len(l.text) < dockerPart && strings.HasPrefix(part, loggedStart) {
		r.endSplit(stream)
	}
	r.joinSplit(stream, part, strings.HasSuffix(part, "\n") || !l.open && json.Valid([]byte(part)), s)
}
