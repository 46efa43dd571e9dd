package jsonscan

import "errors"

// maxLineHead is how much of a line of text a Guide gets to find a record in.
const maxLineHead = 2048

var errLongLine = errors.New("a line that is not JSON is longer than 2 MiB")

// Guide lets a reader of many formats steer a Stream, which then leaves more decisions to its caller:
// an object whose list is empty is a record, so is any value in a list, and a line of text is no error.
// Every function must be set.
type Guide struct {
	// Known gets the input that is in memory from the start of an object. It returns the size of a record
	// that needs no more scanning, or 0.
	Known func(ahead []byte) int
	// Prefix gets the start of a line of text. It returns where on it a record starts, or 0.
	Prefix func(head []byte) int
	// Enter returns the context of the records of a list, from that of the enclosing list or nil. Calling
	// around gives the tidy object that holds the list, with the list empty, or "". That includes the fields
	// after the list if the object fits in memory.
	Enter func(outer any, key string, around func() string) any
}

// Guided is what a Stream with a Guide adds to an Item.
type Guided struct {
	// Text is a line without a record, in place of Data.
	Text []byte
	// Known is set if Data is what Guide.Known took.
	Known bool
	// Tabbed is set if the item is indented with a tab.
	Tabbed bool
	// Context is what Guide.Enter returned for the item's list, or nil.
	Context any
}

func (s *Stream) context() any {
	if len(s.lists) == 0 {
		return nil
	}
	return s.lists[len(s.lists)-1].context
}

func (s *Stream) takeKnown(item *Item) bool {
	end := s.pos + s.Guide.Known(s.buf[s.pos:])
	if end == s.pos {
		return false
	}
	if len(s.lists) > 0 {
		s.noteOpening()
	}
	item.Data, item.Guided.Known, s.pos = s.buf[s.pos:end:end], true, end
	return true
}

// takeLine moves to the record on the line of text at pos or, if there is none, takes the line.
func (s *Stream) takeLine(item *Item) {
	end := s.lineEnd(s.pos, maxLineHead)
	if prefix := s.Guide.Prefix(s.buf[s.pos:end]); prefix > 0 {
		s.pos += prefix
		return
	}
	if end = s.lineEnd(end, maxWindow); end-s.pos < maxWindow/2 {
		item.Guided.Text, s.pos = s.buf[s.pos:end:end], end
		return
	}
	for c, _ := s.peek(); !endsLine(c); c, _ = s.peek() {
		s.pos++
	}
	item.Err = errLongLine
}

func (s *Stream) lineEnd(i, limit int) int {
	for limit += i; i < limit && !endsLine(s.at(i)); {
		i++
	}
	return i
}

func endsLine(c byte) bool { return c == '\n' || c == '\r' || c == 0 }

func (s *Stream) around(opened list, members, first int) string {
	// Looking ahead at every level of a deep nest would read it many times.
	const maxDepth = 4
	if opened.objects > 1 || len(s.lists) >= maxDepth {
		return ""
	}
	after := "}"
	if listEnd, err := s.value(first - 1); err == nil {
		if end, kind, _, err := s.fields(s.afterComma(listEnd), "", false); err == nil && kind != listOpen {
			after = string(s.buf[listEnd:end])
		}
	}
	object, _ := Tidy([]byte("{" + string(s.buf[members:first]) + "]" + after)) // Its errors are met again later.
	return object
}
