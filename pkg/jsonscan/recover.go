package jsonscan

import "bytes"

const (
	// maxLookahead limits how far recovery looks past the byte that it judges.
	maxLookahead = 256
	// rescanFactor limits reading input again to this multiple of its size.
	rescanFactor = 8
)

// eventOpenings are how kube-apiserver starts an event, in its webhook and in its log.
var eventOpenings = []string{`{"level":`, `{"kind":"Event","apiVersion":"audit.k8s.io/`}

// brackets follows the nesting of JSON that may be broken.
type brackets struct {
	depth             int
	inString, escaped bool
}

func (b *brackets) step(c byte) {
	switch {
	case c == '\n':
		b.inString, b.escaped = false, false
	case b.escaped:
		b.escaped = false
	case c == '"':
		b.inString = !b.inString
	case b.inString:
		b.escaped = c == '\\'
	case c == '{' || c == '[':
		b.depth++
	case c == '}' || c == ']':
		b.depth--
	}
}

// brokenRecord is what is known of the record being skipped.
type brokenRecord struct {
	brackets
	start, fault int64
	indent       int
	// pretty is set if it is spread over lines on purpose.
	pretty bool
	// auditIDs and hasList tell whether more than one event was skipped.
	auditIDs int
	hasList  bool
}

// recover skips the record at pos, in which the byte at fault is wrong, and returns its error.
func (s *Stream) recover(fault int, cause error) error {
	r := brokenRecord{start: s.offset(), fault: s.dropped + int64(fault), indent: s.indent, pretty: s.isPretty()}
	for c, ok := s.peek(); ok && !s.startsNext(&r, c); c, ok = s.peek() {
		if c == '"' {
			s.noteField(&r)
		}
		r.step(c)
		s.pos++
		if r.depth <= 0 && !r.inString && s.offset() > r.fault && s.endsRecord(&r, c) {
			break
		}
	}
	if len(s.lists) > 0 {
		s.damaged = s.line()
	}
	if s.skipIfWasteful(r.fault) {
		return incomplete(cause)
	}
	if _, ok := s.peek(); !ok && len(s.lists) > 0 {
		s.lists = nil
		return incomplete(cause)
	}
	if r.hasList || r.auditIDs > 1 && len(s.lists) > 0 {
		return incomplete(cause)
	}
	return cause
}

// skipIfWasteful gives up on the input before the offset fault if too much was read twice already.
// Without it, a run of records that all lack their end would take quadratic time.
func (s *Stream) skipIfWasteful(fault int64) bool {
	again := max(0, fault-s.offset())
	if again == 0 || s.rescanned+again <= rescanFactor*fault {
		s.rescanned += again
		return false
	}
	s.pos += int(again)
	return true
}

func (s *Stream) isPretty() bool {
	if s.at(s.pos) != '{' {
		return false
	}
	i, c := s.nearToken(s.pos + 1)
	return c == '"' && bytes.ContainsAny(s.buf[s.pos:i], "\r\n")
}

// nearToken is token with a bounded look ahead.
func (s *Stream) nearToken(i int) (int, byte) {
	for limit := i + maxLookahead; i < limit && isSpace(s.at(i)); {
		i++
	}
	return i, s.at(i)
}

func (s *Stream) noteField(r *brokenRecord) {
	if s.hasPrefix(s.pos, `"auditID"`) {
		r.auditIDs++
	}
	if r.depth != 1 || r.auditIDs > 0 {
		return
	}
	for _, key := range s.ListKeys {
		r.hasList = r.hasList || s.hasPrefix(s.pos+1, key) && s.hasPrefix(s.pos+1+len(key), `":`)
	}
}

// startsNext reports whether the byte c at pos is the end of the broken record.
func (s *Stream) startsNext(r *brokenRecord, c byte) bool {
	switch {
	case s.offset() == r.start:
		return false
	case c == '\n' || c == 0:
		return s.lineStartsRecord(r)
	case c != '{':
		return false
	}
	// An object that is soundly nested in the broken record is never taken for an event: it is part of a
	// request body, where anyone can forge one. If a record was cut inside a string and the next follows
	// at once, the fault is seen two bytes into that one.
	past := s.offset() - r.fault
	return past >= -2 && (past <= 0 || len(s.lists) > 0) && s.looksLikeEvent()
}

func (s *Stream) lineStartsRecord(r *brokenRecord) bool {
	i := s.pos + 1
	for i < s.pos+maxLookahead && (s.at(i) == ' ' || s.at(i) == '\t') {
		i++
	}
	outdented := i-s.pos-1 <= r.indent
	switch c := s.at(i); {
	case c == '{':
		return outdented || !r.pretty && s.at(i+1) == '"'
	case c == ']':
		return len(s.lists) > 0 && (i-s.pos-1 < r.indent || !r.pretty)
	case c <= ' ' || c == '}' || c == '"' && r.pretty:
		return false
	}
	return outdented && len(s.lists) == 0
}

// endsRecord reports whether c, which left no bracket open, is followed by what follows a record.
func (s *Stream) endsRecord(r *brokenRecord, c byte) bool {
	closed := r.depth == 0 && (c == '}' || c == ']')
	if len(s.lists) == 0 {
		if !closed {
			return false
		}
		i := s.pos
		for i < s.pos+maxLookahead && s.at(i) == ' ' {
			i++
		}
		return s.at(i) == '{'
	}
	if r.depth < 0 || isSpace(c) {
		return false
	}
	i, next := s.nearToken(s.pos)
	if next == ',' {
		_, next = s.nearToken(i + 1)
		return next == '{'
	}
	return next == ']'
}

// noteOpening remembers the object at pos up to its first colon: its neighbours start alike.
func (s *Stream) noteOpening() {
	// Objects in bodies start with a kind too.
	if end, err := s.key(s.pos + 1); err == nil && end-s.pos < maxLookahead && !s.hasPrefix(s.pos, `{"kind"`) {
		s.opening = append(s.opening[:0], s.buf[s.pos:end]...)
	}
}

func (s *Stream) looksLikeEvent() bool {
	for _, opening := range eventOpenings {
		if s.hasPrefix(s.pos, opening) {
			return true
		}
	}
	return len(s.lists) > 0 && len(s.opening) > 0 && s.hasPrefix(s.pos, string(s.opening))
}
