package formats

import (
	"bytes"
	"encoding/base64"
	"errors"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

var (
	errUnknownField = errors.New("not an audit event, and what looks like one is not in a known field such as log or message; import --event-field names another")
	errNotBase64    = errors.New("it is not base64")
)

// wrapper reads the first of the wrapperFields that holds an event.
func (r *reader) wrapper(f fields, s scope) {
	var whole, others []func()
	for _, name := range wrapperFields {
		for _, candidate := range f {
			if !same(candidate.name, name) {
				continue
			}
			// One field may hold a shortened copy of another.
			open := func() { r.open(name, candidate.value, s) }
			if strings.HasSuffix(strings.TrimSuffix(strings.TrimSuffix(candidate.value, `"`), `\n`), "}") {
				whole = append(whole, open)
			} else {
				others = append(others, open)
			}
		}
		if flat := f.flattened(name); len(flat) > 0 {
			others = append(others, func() { r.record(flat, s.inner("")) })
		}
	}
	found, skipped := r.firstOf(append(append(whole, others...), func() { r.renamedEvent(f, s) }))
	switch {
	case found:
	case f.hidesEvent():
		r.reject(errUnknownField, s)
	case skipped > 0 || !f.isEmptyList():
		r.Skipped += max(1, skipped)
	}
}

// renamedEvent reads a record that has the fields of an event under other names.
func (r *reader) renamedEvent(f fields, s scope) {
	for _, v := range vendors {
		if v.is(f) {
			s.format = v.name
			v.read(r, f, s)
			return
		}
	}
	if prefix, event := f.unprefixed(); event != nil {
		s.format = "names that start with " + prefix
		s.cluster = r.clusterOf(event).within(s.cluster)
		r.event(append(event, f.renamed(storeTimes)...), s)
	} else if path, event := f.auditObject("", 0); event != nil {
		s.format = path
		r.record(event, s.inner(""))
	}
}

// storeTimes are kept for an event that has no time of its own.
var storeTimes = fields{{"@timestamp", "@timestamp _time"}}

// auditObject returns an event that is an object in a field with "audit" in its name, such as aws.eks.audit, or
// in the labels that Loki has extracted.
func (f fields) auditObject(outer string, depth int) (path string, event fields) {
	const deepest = 3
	for _, candidate := range f {
		if candidate.value[0] != '{' || depth == deepest || withinBody.MatchString(candidate.name+".") || same(candidate.name, "data") {
			continue
		}
		inner := fieldsOf(candidate.value)
		isLabels := depth == 0 && candidate.name == "labels" && inner.has("auditID")
		if (isLabels || strings.Contains(strings.ToLower(candidate.name), "audit")) && inner.has("verb") && isEvent(inner, scope{}) {
			return outer + candidate.name, inner
		}
		if path, event = inner.auditObject(outer+candidate.name+".", depth+1); event != nil {
			break
		}
	}
	return path, event
}

// chosenField reads the field in which the user says that the event is, and reports whether the record has it.
func (r *reader) chosenField(f fields, s scope) bool {
	if r.eventField == "" || s.chosen {
		return false
	}
	values := f.find(r.eventField)
	// The path may lead through a list that is being read as a stream.
	if _, rest, ok := strings.Cut("."+r.eventField, "."+s.list+"."); ok && len(values) == 0 {
		values = f.find(rest)
	}
	s.chosen = true
	for _, value := range values {
		for _, entry := range entriesOf(value) {
			if text := jsonscan.Text(entry); isBase64Payload(text) {
				r.encoded(text, s)
			} else {
				r.open(r.eventField, entry, s)
			}
		}
	}
	return len(values) > 0
}

// isBase64Payload is true of JSON or gzip in base64.
func isBase64Payload(text string) bool {
	return strings.HasPrefix(text, "eyJ") || strings.HasPrefix(text, "H4sI")
}

// firstOf makes attempts until one finds something. If none does, it returns what they would have skipped.
func (r *reader) firstOf(attempts []func()) (found bool, skipped int) {
	taken, before := r.taken, r.Skipped
	for _, attempt := range attempts {
		if attempt(); r.taken > taken {
			return true, 0
		}
		skipped, r.Skipped = max(skipped, r.Skipped-before), before
	}
	return false, skipped
}

// hidesEvent reports whether there seems to be an event outside the wrapperFields. Skipping that would lose it silently.
func (f fields) hidesEvent() bool {
	return hasSign(slices.DeleteFunc(slices.Clone(f), func(candidate field) bool {
		first, _, _ := strings.Cut(candidate.name, ".")
		return slices.ContainsFunc(wrapperFields, func(name string) bool { return same(first, name) })
	}).String())
}

// isEmptyList is true of an answer or a batch without records.
func (f fields) isEmptyList() bool {
	object := f.String()
	return f.text("kind") == "EventList" || slices.ContainsFunc(listKeys, func(key string) bool {
		value := jsonscan.Get(object, strings.Split(key, ".")...)
		return value == "[]" || value == "null"
	})
}

func (s scope) inner(field string) scope {
	inner := scope{depth: s.depth + 1, cluster: s.cluster, format: s.format, chosen: s.chosen, field: s.field}
	if field != "" {
		inner.field = field
	}
	return inner
}

// open reads the value of a wrapper's field.
func (r *reader) open(name, value string, s scope) {
	// A second collector may have quoted the text once more.
	if text := jsonscan.Text(value); strings.HasPrefix(text, `"{`) {
		if inner, err := jsonscan.Tidy([]byte(text)); err == nil {
			value = inner
		}
	}
	switch {
	case strings.HasPrefix(value, `"`):
		r.scanText(jsonscan.Text(value), s.inner(name))
	case strings.HasPrefix(value, "{"), strings.HasPrefix(value, "[") && hasSign(value):
		r.scanText(value, s.inner(name))
	}
}

// original reads the text from which a log store extracted the fields of an event, if the wrapper has that too.
// It has to be of the same request: no other text in an event may become one.
func (r *reader) original(wrapper, event fields, s scope) bool {
	for _, name := range []string{"_raw", "@message", "original", "log", "log_s", "message"} {
		inner := fieldsOf(parsed(wrapper.get(name)))
		agrees := func(name string) bool { return !event.has(name) || event.get(name) == inner.get(name) }
		if inner.has("auditID") && agrees("auditID") && agrees("verb") && agrees("stage") {
			r.record(inner, s.inner(""))
			return true
		}
	}
	return false
}

func isFirehoseRecord(f fields, s scope) bool { return s.list == "records" && f.text("data") != "" }

func isPubSubMessage(f fields, _ scope) bool {
	return strings.HasPrefix(f.get("message"), "{") && f.under("message").text("data") != "" &&
		(len(f) == 1 || f.has("subscription") || f.has("ackId") || f.under("message").has("messageId"))
}

// encoded reads a payload in base64.
func (r *reader) encoded(text string, s scope) {
	data, err := base64.StdEncoding.DecodeString(text)
	if err != nil {
		data, err = base64.RawURLEncoding.DecodeString(strings.TrimRight(text, "="))
	}
	if err != nil {
		r.reject(errNotBase64, s.inner("data"))
		return
	}
	r.payload(data, s.inner("data"))
}

// payload reads bytes that may be compressed.
func (r *reader) payload(data []byte, s scope) {
	text, err := decompress(bytes.NewReader(data), maxPostWindow, r.payloads)
	if err == nil {
		defer text.Close()
		err = r.scan(text, s)
	}
	if errors.Is(err, ErrTooLarge) {
		r.Err, r.stopped = err, true
	} else if err != nil {
		r.reject(err, s)
	}
}
