package jsonscan

import (
	"bytes"
	"errors"
	"strings"
)

const (
	// MaxEventBytes is the size, without white space, above which an event loses its bodies.
	MaxEventBytes = 8 << 20
	// DroppedField is the top-level field that Stream adds to an event whose bodies it left out.
	DroppedField = "kubeaudits.io/bodies-dropped"

	// maxLarge leaves the decision on events near the limit to whoever decodes them, since their
	// size here depends on the envelope.
	maxLarge = MaxEventBytes + 64<<10
	// maxName is more than the length of any field name that matters here.
	maxName = 64
)

// ErrTooLarge is the error of a record that is over the limit even without its bodies.
var ErrTooLarge = errors.New("the event is larger than 8 MiB without its request and response bodies")

// shrinker collects a record without white space and, once it is too large, without its bodies.
type shrinker struct {
	out []byte
	// member is where the current top-level member starts in out.
	member int
	// bodies are the spans in out of the finished members that are bodies.
	bodies [][2]int
	// inBody is set from the colon of a body to the end of its member.
	inBody, dropping, tooLarge bool
}

func (k *shrinker) write(data []byte) {
	if len(k.out)+len(data) > maxLarge && !k.dropping {
		k.dropBodies()
	}
	if k.inBody && k.dropping || k.tooLarge {
		return
	}
	if k.tooLarge = len(k.out)+len(data) > maxLarge; !k.tooLarge {
		k.out = append(k.out, data...)
	}
}

func (k *shrinker) dropBodies() {
	k.dropping = true
	if k.inBody {
		k.out = k.out[:k.member]
	}
	for i := len(k.bodies) - 1; i >= 0; i-- {
		from, to := k.bodies[i][0], k.bodies[i][1]
		k.out = append(k.out[:from], k.out[to:]...)
		k.member -= to - from
	}
}

// name returns the name of the current member, when its colon is next.
func (k *shrinker) name() []byte {
	if k.inBody || len(k.out)-k.member > maxName {
		return nil
	}
	return bytes.Trim(k.out[k.member:], `"`)
}

func (k *shrinker) startValue() {
	name := string(k.name())
	// An event has two bodies. More are left in, which bounds the work of removing them.
	if len(k.bodies) < 2 && (strings.EqualFold(name, "requestObject") || strings.EqualFold(name, "responseObject")) {
		k.inBody = true
		if k.dropping {
			k.out = k.out[:k.member]
		}
	}
}

// endMember ends every member with a comma, so that any of them can be cut out.
func (k *shrinker) endMember() {
	k.write([]byte{','})
	if k.inBody {
		k.bodies = append(k.bodies, [2]int{k.member, len(k.out)})
	}
	k.member, k.inBody = len(k.out), false
}

func (k *shrinker) finish() ([]byte, error) {
	if k.tooLarge {
		return nil, ErrTooLarge
	}
	if k.dropping {
		k.out = append(k.out, `"`+DroppedField+`":true,`...)
	}
	k.out = append(bytes.TrimSuffix(k.out, []byte{','}), '}')
	return k.out, validate(k.out)
}

// largeObject streams through the object at pos, which does not fit in the window. Bodies that
// are dropped only need balanced brackets.
func (s *Stream) largeObject() ([]byte, error) {
	if s.large == nil {
		s.large = make([]byte, 0, maxLarge+maxName)
	}
	k := shrinker{out: append(s.large[:0], '{'), member: 1}
	r := brokenRecord{brackets: brackets{depth: 1}, indent: s.indent, pretty: s.isPretty()}
	s.pos++
	var data []byte
	err := errCut
	if s.shrink(&k, &r) {
		data, err = k.finish()
	}
	switch {
	case err == nil:
		return data, nil
	case r.hasList || len(s.lists) > 0 && !errors.Is(err, ErrTooLarge):
		return nil, incomplete(err)
	}
	return nil, err
}

// shrink feeds k up to the end of the object, and reports whether it has one.
func (s *Stream) shrink(k *shrinker, r *brokenRecord) bool {
	var last byte
	for c, ok := s.peek(); ok; c, ok = s.peek() {
		if r.inString && !r.escaped {
			if end := plainRun(s.buf, s.pos); end > s.pos {
				k.write(s.buf[s.pos:end])
				s.pos = end
				continue
			}
		}
		if c == 0 || c == '\n' && (r.inString || s.cutAtLine(r)) {
			return false
		}
		if c == '"' {
			s.noteField(r)
		}
		topLevel := r.depth == 1 && !r.inString
		r.step(c)
		s.pos++
		switch {
		case isSpace(c) && !r.inString:
			// Two words must not become one number or literal.
			if isWord(last) && isWord(s.at(s.pos)) {
				k.write([]byte{' '})
			}
			continue
		case topLevel && (c == ',' || c == '}'):
			k.endMember()
		case topLevel && c == ':':
			k.startValue()
			fallthrough
		default:
			k.write(s.buf[s.pos-1 : s.pos])
		}
		if last = c; r.depth == 0 {
			return true
		}
	}
	return false
}

func isWord(c byte) bool {
	return isDigit(c) || (c|0x20)-'a' < 26 || c == '.' || c == '-' || c == '+'
}

// cutAtLine reports whether the line after pos starts another record.
func (s *Stream) cutAtLine(r *brokenRecord) bool {
	if r.pretty {
		return s.at(s.pos+1) == '{'
	}
	return s.at(s.pos+1) != '"' && s.lineStartsRecord(r)
}
