package v1

import (
	"encoding/json"
	"time"
)

// Target returns objectRef, which is empty for a request that has none.
func (e *Event) Target() ObjectReference {
	if e.ObjectRef == nil {
		return ObjectReference{}
	}
	return *e.ObjectRef
}

// ObjectName returns the name of the target as searches and tables know it: that of objectRef or,
// for a create with generateName, the one in the response body.
func (e *Event) ObjectName() string {
	if e.ObjectRef == nil {
		return ""
	}
	if e.ObjectRef.Name != "" || e.Verb != "create" || e.ResponseObject == nil {
		return e.ObjectRef.Name
	}
	var body struct {
		Metadata struct {
			Name string `json:"name"`
		} `json:"metadata"`
	}
	if json.Unmarshal(e.ResponseObject.Raw, &body) != nil {
		return ""
	}
	return body.Metadata.Name
}

// Duration returns how long the request had run at this stage, and whether that is known.
func (e *Event) Duration() (time.Duration, bool) {
	if e.StageTimestamp.IsZero() {
		return 0, false
	}
	return e.StageTimestamp.Sub(e.RequestReceivedTimestamp.Time), true
}
