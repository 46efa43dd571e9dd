// Package export is the form of a list in which records are lines of JSON: how they are written, and how they are read.
//
// Each line is an audit.k8s.io/v1 Event with its cluster. After some of them comes a checkpoint, a line such as
// {"continue":"TOKEN"}, from which the list can be continued. The last has the empty token. An answer may end
// anywhere, so a client uses only the lines before a checkpoint, and asks again with the last token that it saw.
package export

import (
	"encoding/json"
	"strings"
	"time"

	authenticationv1 "k8s.io/api/authentication/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	kjson "k8s.io/apimachinery/pkg/util/json"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/record"
)

// line is JSON that is being written. It keeps its first error.
type line struct {
	text []byte
	err  error
}

// AppendEvent adds a record's line, which has the values that its Event has as JSON. A test holds the two together.
func AppendEvent(out []byte, r *record.Record) ([]byte, error) {
	l := line{text: out}
	l.raw(eventStart)
	l.always(`"cluster":`, r.Cluster)
	l.always(`,"level":`, r.Level)
	l.always(`,"auditID":`, r.AuditID)
	l.always(`,"stage":`, r.Stage)
	l.always(`,"requestURI":`, r.RequestURI)
	l.always(`,"verb":`, r.Verb)
	l.user(`,"user":`, &r.User)
	if r.HasImpersonated {
		l.user(`,"impersonatedUser":`, &r.Impersonated)
	}
	l.value(`,"authenticationMetadata":`, r.AuthenticationMetadata)
	l.list(`,"sourceIPs":`, r.SourceIPs)
	l.optional(`,"userAgent":`, r.UserAgent)
	if r.HasObject {
		l.objectRef(&r.Object)
	}
	if code, plain := strings.CutPrefix(string(r.Status), `{"metadata":{},"code":`); r.Status == "" || plain && len(code) == len("200}") && code[0] != '0' {
		l.value(`,"responseStatus":`, r.Status)
	} else {
		l.value(`,"responseStatus":`, retyped[metav1.Status](&l, r.Status))
	}
	l.value(`,"requestObject":`, r.RequestObject)
	l.value(`,"responseObject":`, r.ResponseObject)
	l.time(`,"requestReceivedTimestamp":`, r.Time)
	if r.StageTime != 0 {
		l.time(`,"stageTimestamp":`, r.StageTime)
	} else {
		l.raw(`,"stageTimestamp":null`)
	}
	l.value(`,"annotations":`, plainMap[string](&l, r.Annotations))
	l.value(`,"additionalFields":`, r.Additional)
	l.raw("}\n")
	return l.text, l.err
}

func (l *line) raw(text string) {
	l.text = append(l.text, text...)
}

func (l *line) always(key, text string) {
	l.raw(key)
	l.text = jsonscan.AppendString(l.text, text)
}

func (l *line) optional(key, text string) {
	if text != "" {
		l.always(key, text)
	}
}

func (l *line) value(key string, value record.JSON) {
	if value != "" {
		l.raw(key)
		l.raw(string(value))
	}
}

func (l *line) list(key string, items []string) {
	if len(items) == 0 {
		return
	}
	l.raw(key)
	l.always("[", items[0])
	for _, item := range items[1:] {
		l.always(",", item)
	}
	l.raw("]")
}

func (l *line) time(key string, micros int64) {
	l.raw(key)
	// Only this layout has a fast path. It leaves out the zeros at the end of a fraction, so the 1 keeps them.
	l.text = time.UnixMicro(micros).Add(time.Nanosecond).UTC().AppendFormat(append(l.text, '"'), time.RFC3339Nano)
	l.text = append(l.text[:len(l.text)-len("001Z")], `Z"`...)
}

// endObject makes an object of the members since start, each of which begins with a comma.
func (l *line) endObject(start int) {
	if len(l.text) == start {
		l.raw("{")
	}
	l.text[start] = '{'
	l.raw("}")
}

func (l *line) user(key string, u *record.User) {
	l.raw(key)
	defer l.endObject(len(l.text))
	l.optional(`,"username":`, u.Name)
	l.optional(`,"uid":`, u.UID)
	l.list(`,"groups":`, u.Groups)
	l.value(`,"extra":`, plainMap[authenticationv1.ExtraValue](l, u.Extra))
}

func (l *line) objectRef(o *record.ObjectRef) {
	l.raw(`,"objectRef":`)
	defer l.endObject(len(l.text))
	l.optional(`,"resource":`, o.Resource)
	l.optional(`,"namespace":`, o.Namespace)
	l.optional(`,"name":`, o.Name)
	l.optional(`,"uid":`, o.UID)
	l.optional(`,"apiGroup":`, o.APIGroup)
	l.optional(`,"apiVersion":`, o.APIVersion)
	l.optional(`,"resourceVersion":`, o.ResourceVersion)
	l.optional(`,"subresource":`, o.Subresource)
}

// plainMap returns the JSON of a map as the API serves it, which for nearly all is as they were stored.
func plainMap[V any](l *line, stored record.JSON) record.JSON {
	switch text := string(stored); {
	case text == "{}":
		return ""
	case strings.Contains(text, "null") || strings.Contains(text, `\u`):
		return retyped[map[string]V](l, stored)
	}
	return stored
}

// retyped passes a value through its type in the API.
func retyped[T any](l *line, stored record.JSON) record.JSON {
	var typed T
	var text []byte
	err := kjson.Unmarshal([]byte(stored), &typed)
	if err == nil {
		text, err = json.Marshal(&typed)
	}
	if err != nil && l.err == nil {
		l.err = err
	}
	return record.JSON(text)
}
