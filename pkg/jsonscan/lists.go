package jsonscan

import (
	"bytes"
	"strings"
)

// list is an array of records that a Stream is in.
type list struct {
	// key is the entry of ListKeys that opened it, or empty for a bare array.
	key string
	// objects counts those that end after it.
	objects int
	// context is what the Guide made of it.
	context any
}

type objectKind int

const (
	unknown objectKind = iota
	event
	listOpen
	listClosed
)

// fields reads the members of an object up to its end or the first element of its list. With
// stopAtEvent it also stops at a field that only events have, usually the first. The path is that of the
// object in ListKeys, with its dot.
func (s *Stream) fields(i int, path string, stopAtEvent bool) (end int, kind objectKind, opened list, err error) {
	if end, c := s.token(i); c == '}' {
		return end + 1, kind, opened, nil
	}
	for {
		i, _ = s.token(i)
		if end, err = s.key(i); err != nil {
			return end, kind, opened, err
		}
		name := s.buf[i+1 : i+bytes.LastIndexByte(s.buf[i:end], '"')]
		if stopAtEvent && isEventField(name) {
			return end, event, opened, nil
		}
		valueStart, c := s.token(end)
		switch key, isParent := s.listKey(path, name, c); {
		case key == "":
		case isParent:
			if end, inner, opened, err := s.fields(valueStart+1, key, false); err == nil && inner == listOpen {
				opened.objects++
				return end, inner, opened, nil
			}
		case c == 'n' || s.Guide != nil && s.isEmptyArray(valueStart):
			kind = listClosed
		default:
			return valueStart + 1, listOpen, list{key: key, objects: 1}, nil
		}
		if end, err = s.value(valueStart); err != nil {
			return end, kind, opened, err
		}
		if string(name) == "kind" && string(s.buf[valueStart:end]) == `"EventList"` && len(s.lists) == 0 {
			kind = listClosed
		}
		if end, c = s.token(end); c == '}' {
			return end + 1, kind, opened, nil
		}
		if c != ',' {
			end, err = s.fail(end, errComma)
			return end, kind, opened, err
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

func (s *Stream) isEmptyArray(i int) bool {
	_, c := s.token(i + 1)
	return c == ']'
}

// listKey returns the entry of ListKeys for a field whose value starts with first. For an object on the
// way to a list, it returns the path so far.
func (s *Stream) listKey(path string, name []byte, first byte) (key string, isParent bool) {
	if first != '[' && first != 'n' && first != '{' || len(s.lists) >= maxLists {
		return "", false
	}
	end := len(path) + len(name)
	for _, key := range s.ListKeys {
		switch {
		case len(key) < end || key[len(path):end] != string(name) || !strings.HasPrefix(key, path):
		case len(key) == end && first != '{':
			return key, false
		case len(key) > end && key[end] == '.' && first == '{':
			return key[:end+1], true
		}
	}
	return "", false
}

// enter moves to the first element of a list, which is at the index first. The members that precede
// the list in its object start at members.
func (s *Stream) enter(opened list, members, first int) {
	if s.Guide != nil {
		opened.context = s.Guide.Enter(s.context(), opened.key, func() string { return s.around(opened, members, first) })
	}
	s.pos, s.lists = first, append(s.lists, opened)
}

// closeList consumes the ']' at pos and the fields that follow it in a list object.
func (s *Stream) closeList() error {
	objects := s.lists[len(s.lists)-1].objects
	s.lists = s.lists[:len(s.lists)-1]
	for s.pos++; objects > 0; objects-- {
		members := s.afterComma(s.pos)
		end, kind, opened, err := s.fields(members, "", false)
		s.pos = end
		if err != nil {
			if _, c := s.token(end); c != '{' {
				return incomplete(s.recover(end, err))
			}
			return incomplete(err)
		}
		if kind == listOpen {
			opened.objects += objects - 1
			s.enter(opened, members, end)
			break
		}
	}
	return nil
}

func (s *Stream) afterComma(i int) int {
	i, c := s.token(i)
	if c == ',' {
		i++
	}
	return i
}
