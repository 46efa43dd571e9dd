package jsonscan

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
)

// ErrIncomplete is matched by the Err of an Item that may stand for more than one lost event.
var ErrIncomplete = errors.New("the list of events is incomplete")

var (
	errNotObject = errors.New("not a JSON object")
	errListCut   = fmt.Errorf("%w: the input ends inside it", ErrIncomplete)
)

const (
	byteOrderMark = "\xef\xbb\xbf"
	// maxLists limits lists within lists.
	maxLists = 64
	// maxPrefix limits the text before a record on its line.
	maxPrefix = 512
)

// Item is one record, or the reason why it cannot be read.
type Item struct {
	// Data is a valid JSON object, until the next call of Next.
	Data []byte
	// Line is where the record starts, from 1.
	Line int
	Err  error
}

// Stream cuts JSON lines, concatenated or pretty-printed objects, arrays and EventLists into records.
// It holds 256 KiB for ordinary events and about 12 MiB for the largest.
type Stream struct {
	// ListKeys are the fields whose array makes an object a list of records. The default is "items".
	ListKeys []string
	// LinePrefixes allows words, such as a time or a host name, before a record on its line.
	LinePrefixes bool

	window
	// lists has an entry for each open array: whether it is the field of an object.
	lists []bool
	// indent is the column of pos if only blanks precede it on its line, else 0.
	indent int
	// opening is how the last object in a list began.
	opening []byte
	// damaged is the line of the last broken record in a list.
	damaged int
	// rescanned counts the bytes that were read again after an error.
	rescanned int64
	// large holds a record that outgrew the window.
	large []byte
}

// NewStream returns a Stream that reads r.
func NewStream(r io.Reader) *Stream {
	s := &Stream{ListKeys: []string{"items"}}
	s.more = s.fill
	s.Reset(r)
	return s
}

// Reset starts again on r, keeping the options and a buffer of the usual size.
func (s *Stream) Reset(r io.Reader) {
	buf := s.buf[:0]
	if cap(buf) > minWindow {
		buf = nil
	}
	*s = Stream{ListKeys: s.ListKeys, LinePrefixes: s.LinePrefixes,
		window: window{reader: r, scanner: scanner{buf: buf, more: s.more}}}
}

// Next returns the next record. The error is io.EOF at the end of the input, or wraps the reader's.
func (s *Stream) Next() (Item, error) {
	for {
		c, ok := s.skipSeparators()
		item := Item{Line: s.line()}
		switch {
		case !ok && len(s.lists) == 0 && s.readError() == nil:
			return Item{}, io.EOF
		case !ok:
			s.lists, item.Err = nil, errListCut
		case c == '{':
			item.Data, item.Err = s.object()
		case c == ']' && len(s.lists) > 0:
			item.Err = s.closeList()
		case c == '[' && len(s.lists) == 0 && s.startsArray():
			s.lists = append(s.lists, false)
			s.pos++
		case s.LinePrefixes && s.skipPrefix():
		default:
			item.Err = s.skipOther()
		}
		if item.Err != nil && s.pos >= len(s.buf) && s.readError() != nil {
			return Item{}, s.readError()
		}
		if item.Data != nil || item.Err != nil {
			return item, nil
		}
	}
}

func (s *Stream) readError() error {
	if s.err == nil || s.err == io.EOF { //nolint:errorlint // Only a bare io.EOF is a clean end.
		return nil
	}
	return fmt.Errorf("reading line %d: %w", s.line(), s.err)
}

// skipSeparators moves to the next record. Commas are optional, so that one too many or too few
// costs no event. NUL bytes are what a rotated log starts with.
func (s *Stream) skipSeparators() (byte, bool) {
	s.indent = 0
	for leading := s.offset() == 0; ; s.pos++ {
		switch c, ok := s.peek(); {
		case !ok:
			return 0, false
		case c == '\n' || c == '\r' || c == 0:
			s.indent, leading = 0, true
		case c == ' ' || c == '\t' || c == ',':
			if leading {
				s.indent++
			}
		case c == byteOrderMark[0] && s.hasPrefix(s.pos, byteOrderMark):
			s.pos += len(byteOrderMark) - 1
		default:
			return c, true
		}
	}
}

// startsArray tells an array from a line of text such as "[INFO] started".
func (s *Stream) startsArray() bool {
	i, c := s.token(s.pos + 1)
	if c == '{' || c == ']' || c == 0 {
		return true
	}
	if c == '[' {
		return false
	}
	i, err := s.value(i)
	_, c = s.token(i)
	return err == nil && (c == ',' || c == ']')
}

func (s *Stream) skipPrefix() bool {
	for i := s.pos; i < s.pos+maxPrefix; i++ {
		switch s.at(i) {
		case '{':
			s.pos = i
			return true
		case '"', '}', '\n', '\r', 0:
			return false
		}
	}
	return false
}

// object reads the record at pos, or enters it and returns nothing if it is a list.
func (s *Stream) object() ([]byte, error) {
	start := s.pos
	end, kind, err := s.fields(start+1, true)
	if err == nil && (kind == listOpen || kind == listClosed) {
		s.pos = end
		if kind == listOpen {
			s.lists = append(s.lists, true)
		}
		return nil, nil
	}
	if err != nil && kind == listClosed {
		return nil, incomplete(s.recover(end, err))
	}
	if len(s.lists) > 0 {
		s.noteOpening()
	}
	if kind == event {
		end, err = s.value(start)
	}
	switch {
	case err == nil:
		s.pos = end
		return s.buf[start:end:end], nil
	case end >= len(s.buf) && s.full():
		fault := s.dropped + int64(end)
		data, err := s.largeObject()
		if err != nil && s.skipIfWasteful(fault) {
			return nil, incomplete(err)
		}
		return data, err
	}
	return nil, s.recover(end, err)
}

// skipOther skips what is at pos in place of a record.
func (s *Stream) skipOther() error {
	if len(s.lists) == 0 && s.damaged == s.line() {
		// The brackets of a broken record were taken for the end of its list.
		s.lists = append(s.lists, true)
	} else if c := s.at(s.pos); len(s.lists) > 0 && c != '[' {
		end, err := s.value(s.pos)
		if _, next := s.nearToken(end); err == nil && (next == ',' || next == ']') {
			s.pos = end
			return errNotObject
		}
	}
	return s.recover(s.pos, errNotObject)
}

type objectKind int

const (
	unknown objectKind = iota
	event
	listOpen
	listClosed
)

// fields reads the members of an object up to its end or the first element of its list. With
// stopAtEvent it also stops at a field that only events have, usually the first.
func (s *Stream) fields(i int, stopAtEvent bool) (end int, kind objectKind, err error) {
	if end, c := s.token(i); c == '}' {
		return end + 1, kind, nil
	}
	for {
		i, _ = s.token(i)
		if end, err = s.key(i); err != nil {
			return end, kind, err
		}
		name := s.buf[i+1 : i+bytes.LastIndexByte(s.buf[i:end], '"')]
		if stopAtEvent && isEventField(name) {
			return end, event, nil
		}
		valueStart, c := s.token(end)
		if (c == '[' || c == 'n') && s.isListKey(name) && len(s.lists) < maxLists {
			if c == '[' {
				return valueStart + 1, listOpen, nil
			}
			kind = listClosed
		}
		if end, err = s.value(valueStart); err != nil {
			return end, kind, err
		}
		if string(name) == "kind" && string(s.buf[valueStart:end]) == `"EventList"` && len(s.lists) == 0 {
			kind = listClosed
		}
		if end, c = s.token(end); c == '}' {
			return end + 1, kind, nil
		}
		if c != ',' {
			end, err = s.fail(end, errComma)
			return end, kind, err
		}
		i = end + 1
	}
}

func isEventField(name []byte) bool {
	switch string(name) {
	case "level", "auditID", "stage", "requestURI", "verb":
		return true
	}
	return false
}

func (s *Stream) isListKey(name []byte) bool {
	return slices.ContainsFunc(s.ListKeys, func(key string) bool { return key == string(name) })
}

// closeList consumes the ']' at pos and the fields that follow it in a list object.
func (s *Stream) closeList() error {
	inObject := s.lists[len(s.lists)-1]
	s.lists = s.lists[:len(s.lists)-1]
	s.pos++
	if !inObject {
		return nil
	}
	i, c := s.token(s.pos)
	if c == ',' {
		i++
	}
	end, kind, err := s.fields(i, false)
	s.pos = end
	if err != nil {
		if _, c := s.token(end); c != '{' {
			return incomplete(s.recover(end, err))
		}
		return incomplete(err)
	}
	if kind == listOpen {
		s.lists = append(s.lists, true)
	}
	return nil
}

func incomplete(err error) error {
	if errors.Is(err, ErrIncomplete) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrIncomplete, err)
}
