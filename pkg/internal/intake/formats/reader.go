// Package formats finds audit events in what kube-apiserver, clouds, log stores and collectors hand out. The
// importer and the receiver both read through it. It goes by content, and holds one record at a time.
//
// A record ends in one of three ways: it gives events, it is rejected with a reason, or it is skipped
// because it is plainly something else. table.go lists the shapes.
package formats

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"unicode/utf8"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// maxDepth limits wrappers within wrappers.
const maxDepth = 8

var (
	errTooDeep   = fmt.Errorf("the record has more than %d wrappers within each other", maxDepth)
	errNotObject = errors.New("not a JSON object")
)

// Event is one audit event, or the reason why a record is rejected.
type Event struct {
	// Data is an audit.k8s.io event as one line of JSON. It is valid until the callback returns.
	Data []byte
	// Cluster is the one that the event or its wrapper names, if any. It may not be a valid name.
	Cluster string
	// Exported is set if the event is a record of kube-audits or of the paged API.
	Exported bool
	// Format names the vendor's format or the field that it was found in, if any.
	Format string
	// Repaired is set if a pipeline had changed more than the spelling of its fields.
	Repaired bool
	// Member is the path of the event's file in an archive, if it is in one.
	Member string
	// Line is where the record starts in the decompressed text, from 1.
	Line int
	// NotUTF8 is set if the record had bytes that are not UTF-8. Data has U+FFFD in their place.
	NotUTF8 bool
	// Err quotes nothing of the record.
	Err error
}

// Summary is the outcome of reading a post, a file, or a file in an archive.
type Summary struct {
	Member string
	// Found counts the events and rejected records, and Skipped the other records.
	Found, Skipped int
	// SawJSON is false if not one record was JSON.
	SawJSON bool
	// RequestID is that of a delivery from Firehose.
	RequestID string
	// Err means that the rest could not be read.
	Err error
}

// reader reads one post or file.
type reader struct {
	Summary
	yield   func(Event) bool
	stopped bool
	// trusting is File.Trusting.
	trusting bool
	guides   [2]jsonscan.Guide
	// eventField and clusterField are where the user says that these are.
	eventField, clusterField string
	// payloads is what the compressed payloads of records may still unpack to.
	payloads *budget
	// signs, if set, watches a file that may be anything for a first sign of audit events.
	signs *signWatcher

	// line and notUTF8 describe the current record.
	line    int
	notUTF8 bool
	// taken counts what was found, and the parts of split lines that wait for their end.
	taken   int
	split   [2]splitLine
	inTrace bool
	// labelled is the cluster that the words before the next record name.
	labelled clusterName
}

// scope is what the wrappers and lists around a record say about it.
type scope struct {
	depth   int
	cluster clusterName
	// format is Event.Format, and formerTime is mending.formerTime.
	format, formerTime string
	// chosen is set within the field that the user named.
	chosen bool
	// field is the innermost that was opened as text.
	field string
	// list is the key of the list that the record is in, and columns are the names of a table's cells.
	list    string
	columns []string
}

func (r *reader) emit(event Event, s scope) {
	event.Member, event.Line, event.NotUTF8 = r.Member, r.line, r.notUTF8
	event.Format = cmp.Or(s.format, s.field)
	if !event.Exported || s.cluster.chosen != "" {
		event.Cluster = s.cluster.String()
	}
	// The name is stored, and must not keep the unmasked text around it in memory.
	event.Cluster = strings.Clone(event.Cluster)
	r.Found++
	r.taken++
	r.stopped = r.stopped || !r.yield(event)
}

func (r *reader) reject(err error, s scope) {
	if s.field != "" {
		// The cause is not wrapped, since a list that is cut inside a wrapper says nothing about the input around it.
		err = errors.New("in the field " + s.field + ": " + err.Error())
	}
	r.emit(Event{Err: err}, s)
}

// broken rejects what cannot be parsed, unless nothing suggests that the file is about audit events.
func (r *reader) broken(err error, s scope) {
	if r.signs != nil && !r.signs.seen && r.Found == 0 {
		r.Skipped++
		return
	}
	r.reject(err, s)
}

var streams = sync.Pool{New: func() any {
	stream := jsonscan.NewStream(nil)
	stream.ListKeys = listKeys
	return stream
}}

// scan reads JSON records and lines of text to the end of the input. Lines are counted only at depth 0.
func (r *reader) scan(input io.Reader, outer scope) error {
	if outer.depth > maxDepth {
		r.reject(errTooDeep, outer)
		return nil
	}
	stream := streams.Get().(*jsonscan.Stream)
	stream.Reset(input)
	stream.Guide = r.guideAt(outer.depth)
	defer func() {
		stream.Reset(nil)
		streams.Put(stream)
	}()
	for recordLine := 0; !r.stopped; {
		item, err := stream.Next()
		if err == io.EOF { //nolint:errorlint // Only a bare io.EOF is a clean end.
			break
		}
		if err != nil {
			return err
		}
		if outer.depth == 0 {
			r.line, r.notUTF8 = item.Line, false
		}
		s := r.within(outer, item.Guided.Context)
		s.cluster, r.labelled = r.labelled.within(s.cluster), clusterName{}
		r.item(&item, s, item.Line == recordLine)
		if item.Data != nil {
			recordLine = item.Line
		}
	}
	return nil
}

// guideAt returns the guide for the input itself, or for the text in a wrapper.
func (r *reader) guideAt(depth int) *jsonscan.Guide {
	guide := &r.guides[min(depth, 1)]
	if guide.Known != nil {
		return guide
	}
	*guide = jsonscan.Guide{Known: plainSize, Prefix: r.prefixSize, Enter: r.enterList}
	if r.clusterField != "" {
		guide.Known = func([]byte) int { return 0 }
	} else if r.trusting && depth == 0 {
		guide.Known = loggedLineSize
	}
	return guide
}

// scanText reads one message. If klog wrote that, none of its lines is searched.
func (r *reader) scanText(text string, s scope) {
	if klogLine.MatchString(text) && !criLine.MatchString(text) {
		r.Skipped++
		r.inTrace = true
		return
	}
	_ = r.scan(strings.NewReader(text), s) // Reading from memory cannot fail.
}

func (r *reader) item(item *jsonscan.Item, s scope, followsRecord bool) {
	switch {
	case r.inTrace && item.Guided.Tabbed && item.Guided.Context == nil:
		// klog indents the further lines of a value, which may quote a request.
	case item.Err != nil:
		r.SawJSON = r.SawJSON || errors.Is(item.Err, jsonscan.ErrTooLarge)
		r.broken(item.Err, s)
	case item.Guided.Text != nil:
		r.textLine(item.Guided.Text, s, followsRecord)
	case item.Guided.Known || r.clusterField == "" && plainSize(item.Data) == len(item.Data):
		r.SawJSON, r.inTrace = true, false
		r.emit(Event{Data: item.Data}, s)
	default:
		r.notUTF8 = r.notUTF8 || !utf8.Valid(item.Data)
		value, _ := jsonscan.Tidy(item.Data) // The stream has validated it.
		r.value(value, s)
	}
}

// value reads one tidy value of the input or of a list.
func (r *reader) value(value string, s scope) {
	switch row := rowFormats[s.list]; {
	case value[0] == '{':
		r.SawJSON = true
		r.record(fieldsOf(value), s)
	case value[0] == '[' && row != nil:
		r.SawJSON = true
		r.record(row(value, s.columns), scope{depth: s.depth, cluster: s.cluster, chosen: s.chosen})
	case value[0] == '"' && s.list == "" && hasSign(value): // jq or a CLI's --query picked the messages.
		r.open("message", value, s)
	default:
		r.broken(errNotObject, s)
	}
}

// finish ends the input.
func (r *reader) finish(err error) Summary {
	for stream := range r.split {
		r.endSplit(stream)
	}
	if r.Err == nil {
		r.Err = err
	}
	return r.Summary
}
