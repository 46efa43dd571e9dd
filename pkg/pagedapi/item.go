package pagedapi

import (
	"encoding/json"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"kubeaudits.io/kube-audits/pkg/record"
)

// item is a record as the contract spells it: always these keys, in this letter case.
type item struct {
	Annotations              json.RawMessage
	AuditID                  string
	Cluster                  string
	ImpersonatedUser         *user
	Level                    string
	ObjectRef                *objectRef
	ReferObject              string
	RequestObject            json.RawMessage
	RequestReceivedTimestamp string
	RequestURI               string
	ResponseObject           json.RawMessage
	ResponseStatus           json.RawMessage
	SourceIPs                []string
	Stage                    string
	StageTimestamp           string
	User                     *user
	UserAgent                string
	Verb                     string
}

type objectRef struct {
	APIGroup, APIVersion, Resource, Subresource, Namespace, Name, UID, ResourceVersion string
}

type user struct {
	Username string          `json:"username,omitempty"`
	UID      string          `json:"uid,omitempty"`
	Groups   []string        `json:"groups,omitempty"`
	Extra    json.RawMessage `json:"extra,omitempty"`
}

func newItem(r *record.Record) *item {
	out := &item{
		Annotations: raw(r.Annotations), AuditID: r.AuditID, Cluster: r.Cluster, Level: r.Level, ReferObject: r.ObjectName,
		RequestObject: raw(r.RequestObject), RequestReceivedTimestamp: timestamp(r.Time), RequestURI: r.RequestURI,
		ResponseObject: raw(r.ResponseObject), ResponseStatus: raw(r.Status), SourceIPs: r.SourceIPs, Stage: r.Stage,
		StageTimestamp: timestamp(r.StageTime), User: newUser(r.User), UserAgent: r.UserAgent, Verb: r.Verb,
	}
	if r.HasImpersonated {
		out.ImpersonatedUser = newUser(r.Impersonated)
	}
	if r.HasObject {
		out.ObjectRef = (*objectRef)(&r.Object)
	}
	return out
}

func newUser(u record.User) *user {
	return &user{Username: u.Name, UID: u.UID, Groups: u.Groups, Extra: raw(u.Extra)}
}

// raw returns nil, which is written as null, for an absent value.
func raw(value record.JSON) json.RawMessage {
	if value == "" {
		return nil
	}
	return json.RawMessage(value)
}

func timestamp(micros int64) string {
	if micros == 0 {
		return ""
	}
	return time.UnixMicro(micros).UTC().Format(metav1.RFC3339Micro)
}
