package logfile

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// maxWrappers limits wrappers within wrappers, as in properties.log.
const maxWrappers = 5

// wrapperFields are where collectors and log stores put the event, as an object or as a string. Other
// fields are not searched: anyone can write something that looks like an event into a ConfigMap.
var wrapperFields = []string{
	"log", "message", "json", "properties", "body", "stringValue", "@message", "MESSAGE", "line", "structured",
	"jsonPayload", "textPayload", "_source", "_raw", "_msg", "event", "original",
}

var (
	errNoEvent         = errors.New("not an audit event, and none is in a field such as log or message")
	errAdmissionReview = errors.New("this is an AdmissionReview, which is meant for an admission webhook, not an audit event")
)

// record emits the events in one JSON object, or why it has none.
func (r *reader) record(data []byte) {
	object, err := jsonscan.Tidy(data)
	if err == nil {
		err = r.unwrap(object, 0)
	}
	if err != nil {
		r.emit(Event{Err: err})
	}
}

func (r *reader) unwrap(object string, depth int) error {
	list := fieldsOf(object)
	switch kind := list.text("kind"); {
	case list.isEvent():
		r.emit(cleanEvent(list))
		return nil
	case kind == "AdmissionReview":
		return errAdmissionReview
	case list.get("protoPayload") != "":
		event, err := fromCloudLogging(list)
		if err == nil {
			r.emit(Event{Data: []byte(event)})
		}
		return err
	case depth == maxWrappers:
		return errNoEvent
	case kind == "EventList":
		for item := range jsonscan.Elements(list.get("items")) {
			if err := r.unwrap(item, depth+1); err != nil {
				r.emit(Event{Err: err})
			}
		}
		return nil
	case list.text("type") == "ADDED": // kubectl get --watch --output-watch-events
		return r.unwrap(list.get("object"), depth+1)
	case strings.HasPrefix(list.text("message"), "CWL CONTROL MESSAGE"): // CloudWatch tests a subscription.
		return nil
	}
	var reason error
	for _, name := range wrapperFields {
		err := r.unwrapField(name, list.get(name), depth+1)
		if err == nil {
			return nil
		}
		if reason == nil && !errors.Is(err, errNoEvent) {
			reason = err
		}
	}
	return cmp.Or(reason, errNoEvent)
}

func (r *reader) unwrapField(name, value string, depth int) error {
	if strings.HasPrefix(value, "{") {
		return r.unwrap(value, depth)
	}
	text := jsonscan.Text(value)
	start := strings.IndexAny(text, `{"`)
	if start < 0 || text[start] != '{' {
		return errNoEvent
	}
	object, err := jsonscan.Tidy([]byte(text[start:]))
	if err != nil {
		return fmt.Errorf("in the field %s: %w", name, err)
	}
	return r.unwrap(object, depth)
}
