// Package record defines one audit record, and how an event becomes one: decoding, redaction and identity.
package record

import (
	"strings"
	"time"
)

// The values of Record.Scope and Record.Result.
const (
	ScopeUser     = "user"
	ScopeSystem   = "system"
	ResultSuccess = "success"
	ResultFailure = "failure"
)

// JSON is one compact, valid JSON value in UTF-8, or empty if the field is absent or null.
type JSON string

// Record is one stage of one request, as it is stored. Every string is valid UTF-8.
//
// The JSON tags are the format of the disk spool, not of any API: add to them, never change them.
type Record struct {
	Key
	Cluster string `json:"cluster"`
	// StageTime is in Unix microseconds, or 0 if the event has none.
	StageTime  int64    `json:"stageTime,omitempty"`
	Level      string   `json:"level,omitempty"`
	AuditID    string   `json:"auditID,omitempty"`
	Stage      string   `json:"stage,omitempty"`
	RequestURI string   `json:"requestURI,omitempty"`
	Verb       string   `json:"verb,omitempty"`
	UserAgent  string   `json:"userAgent,omitempty"`
	SourceIPs  []string `json:"sourceIPs,omitempty"`

	User            User      `json:"user"`
	Impersonated    User      `json:"impersonated,omitzero"`
	HasImpersonated bool      `json:"hasImpersonated,omitempty"`
	Object          ObjectRef `json:"object,omitzero"`
	HasObject       bool      `json:"hasObject,omitempty"`
	// ObjectName is Object.Name or, for a create with an objectRef that has none, the
	// metadata.name of the response body.
	ObjectName string `json:"objectName,omitempty"`

	// Status is responseStatus, which unmarshals into a metav1.Status.
	Status JSON `json:"status,omitempty"`
	// Code is the code in Status, or 0.
	Code int32 `json:"code,omitempty"`
	// Result is ResultSuccess, ResultFailure or empty.
	Result string `json:"result,omitempty"`

	RequestObject  JSON `json:"requestObject,omitempty"`
	ResponseObject JSON `json:"responseObject,omitempty"`
	// Annotations is an object whose values are strings.
	Annotations            JSON `json:"annotations,omitempty"`
	AuthenticationMetadata JSON `json:"authenticationMetadata,omitempty"`
	// Additional is an object of the top-level fields that have no place above.
	Additional JSON `json:"additional,omitempty"`

	// Repair and Restored are set on the way to the store, which does not keep them. A restored record keeps its key.
	Repair   Repair `json:"repair,omitzero"`
	Restored bool   `json:"restored,omitempty"`

	// Arrival is the record's place in the order of arrival. The store sets it on what it returns.
	Arrival int64 `json:"-"`
}

// Repair says that a log pipeline had changed the event. An earlier release may have stored it as it was then.
type Repair struct {
	// Time is that of the record that such a release made, in Unix microseconds. It is 0 without a repair.
	Time int64 `json:"time"`
	// Bodies is set if such a release may have dropped the bodies.
	Bodies bool `json:"bodies,omitempty"`
}

// User is an authenticated or impersonated identity.
type User struct {
	Name   string   `json:"name,omitempty"`
	UID    string   `json:"uid,omitempty"`
	Groups []string `json:"groups,omitempty"`
	// Extra is an object whose values are arrays of strings.
	Extra JSON `json:"extra,omitempty"`
}

// ObjectRef is the target of a request, as logged.
type ObjectRef struct {
	APIGroup        string `json:"apiGroup,omitempty"`
	APIVersion      string `json:"apiVersion,omitempty"`
	Resource        string `json:"resource,omitempty"`
	Subresource     string `json:"subresource,omitempty"`
	Namespace       string `json:"namespace,omitempty"`
	Name            string `json:"name,omitempty"`
	UID             string `json:"uid,omitempty"`
	ResourceVersion string `json:"resourceVersion,omitempty"`
}

// Scope tells the requests of system components from those of people.
func (r *Record) Scope() string {
	if strings.HasPrefix(r.User.Name, "system:") {
		return ScopeSystem
	}
	return ScopeUser
}

// Received returns when the API server received the request.
func (r *Record) Received() time.Time {
	return time.UnixMicro(r.Time).UTC()
}

// Size estimates the bytes that the record takes in memory, or as JSON.
func (r *Record) Size() int {
	const fixed = 640
	n := fixed + len(r.Level) + len(r.AuditID) + len(r.Stage) + len(r.RequestURI) + len(r.Verb) + len(r.UserAgent) +
		r.User.size() + r.Impersonated.size() + r.Object.size() + len(r.Status) + len(r.RequestObject) +
		len(r.ResponseObject) + len(r.Annotations) + len(r.AuthenticationMetadata) + len(r.Additional)
	return n + listSize(r.SourceIPs)
}

func (u *User) size() int {
	return len(u.Name) + len(u.UID) + len(u.Extra) + listSize(u.Groups)
}

func (o *ObjectRef) size() int {
	return len(o.APIGroup) + len(o.APIVersion) + len(o.Resource) + len(o.Subresource) + len(o.Namespace) +
		len(o.Name) + len(o.UID) + len(o.ResourceVersion)
}

func listSize(list []string) int {
	const stringHeader = 16
	n := 0
	for _, s := range list {
		n += stringHeader + len(s)
	}
	return n
}
