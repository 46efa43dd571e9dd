package jsonscan

import (
	"errors"
	"fmt"
	"io"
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
	// Guided is set only by a Stream with a Guide.
	Guided Guided
}

// Stream cuts JSON lines, concatenated or pretty-printed objects, arrays and EventLists into records.
// It holds 256 KiB for ordinary events and about 12 MiB for the largest.
type Stream struct {
	// ListKeys are the fields whose array makes an object a list of records. The default is "items".
	// "a.b" is the field b of the object in the field a.
	ListKeys []string
	// LinePrefixes allows words, such as a time or a host name, before a record on its line.
	LinePrefixes bool
	// Guide, if set, takes the place of LinePrefixes.
	Guide *Guide

	window
	// lists has an entry for each open array.
	lists []list
	// indent is the column of pos if only blanks precede it on its line, else 0.
	indent int
	// tabbed is set if one of those blanks is a tab.
	tabbed bool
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
	*s = Stream{ListKeys: s.ListKeys, LinePrefixes: s.LinePrefixes, Guide: s.Guide,
		window: window{reader: r, scanner: scanner{buf: buf, more: s.more}}}
}

// Next returns the next record. The error is io.EOF at the end of the input, or wraps the reader's.
func (s *Stream) Next() (Item, error) {
	for {
		c, ok := s.skipSeparators()
		item := Item{Line: s.line(), Guided: Guided{Context: s.context(), Tabbed: s.tabbed}}
		switch {
		case !ok && len(s.lists) == 0 && s.readError() == nil:
			return Item{}, io.EOF
		case !ok:
			s.lists, item.Err = nil, errListCut
		case c == '{' && s.Guide != nil && s.takeKnown(&item):
		case c == '{':
			item.Data, item.Err = s.object()
		case c == ']' && len(s.lists) > 0:
			item.Err = s.closeList()
		case c == '[' && len(s.lists) == 0 && s.startsArray():
			s.lists = append(s.lists, list{})
			s.pos++
		case len(s.lists) == 0 && s.damaged == s.line():
			// The brackets of a broken record were taken for the end of its list.
			s.lists = append(s.lists, list{objects: 1})
			item.Err = s.recover(s.pos, errNotObject)
		case s.Guide != nil && len(s.lists) == 0:
			s.takeLine(&item)
		case s.Guide == nil && s.LinePrefixes && s.skipPrefix():
		default:
			item.Data, item.Err = s.other()
		}
		if item.Err != nil && s.pos >= len(s.buf) && s.readError() != nil {
			return Item{}, s.readError()
		}
		if item.Data != nil || item.Err != nil || item.Guided.Text != nil {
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
	s.indent, s.tabbed = 0, false
	for leading := s.offset() == 0; ; s.pos++ {
		switch c, ok := s.peek(); {
		case !ok:
			return 0, false
		case c == '\n' || c == '\r' || c == 0:
			s.indent, s.tabbed, leading = 0, false, true
		case c == ' ' || c == '\t' || c == ',':
			if leading {
				s.indent++
				s.tabbed = s.tabbed || c == '\t'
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
	end, kind, opened, err := s.fields(start+1, "", true)
	if err == nil && kind == listOpen {
		s.enter(opened, start+1, end)
		return nil, nil
	}
	if err == nil && kind == listClosed && s.Guide == nil {
		s.pos = end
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

// other reads what is at pos in place of an object. Only a Guide has a use for it.
func (s *Stream) other() ([]byte, error) {
	if start := s.pos; len(s.lists) > 0 && (s.at(start) != '[' || s.Guide != nil) {
		end, err := s.value(start)
		if _, next := s.nearToken(end); err == nil && (next == ',' || next == ']') {
			if s.pos = end; s.Guide != nil {
				return s.buf[start:end:end], nil
			}
			return nil, errNotObject
		}
	}
	return nil, s.recover(s.pos, errNotObject)
}

func incomplete(err error) error {
	if errors.Is(err, ErrIncomplete) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrIncomplete, err)
}
