package v1

import (
	authenticationv1 "k8s.io/api/authentication/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// +genclient
// +genclient:nonNamespaced
// +genclient:onlyVerbs=list
// +resourceName=audit-findings
// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// AuditFinding is the requests of one user to one object in one cluster that match one rule. Rules are
// evaluated when asked, on the records that the selectors match; rule and severity are selectors too.
// With no start time a list covers the 7 days up to the newest of those records.
type AuditFinding struct {
	metav1.TypeMeta `json:",inline"`
	// Standard object metadata, derived from the content.
	// +optional
	metav1.ObjectMeta `json:"metadata,omitempty"`

	Finding `json:",inline"`
}

// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// AuditFindingList is the answer to one question. It is never paged.
type AuditFindingList struct {
	metav1.TypeMeta `json:",inline"`
	// Standard list metadata.
	// +optional
	metav1.ListMeta `json:"metadata,omitempty"`

	// True if there are more findings than were returned.
	// +optional
	Truncated bool `json:"truncated,omitempty"`
	// What could not be judged, and why. Each is also sent as a warning.
	// +optional
	// +listType=atomic
	Omissions []string `json:"omissions,omitempty"`
	// The findings: the most severe first, then those that succeeded, then the newest.
	Items []AuditFinding `json:"items"`
}

// +genclient
// +genclient:onlyVerbs=list
// +resourceName=namespace-audit-findings
// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// NamespaceAuditFinding is a finding among the host cluster's records of this namespace.
type NamespaceAuditFinding struct {
	metav1.TypeMeta `json:",inline"`
	// Standard object metadata, derived from the content.
	// +optional
	metav1.ObjectMeta `json:"metadata,omitempty"`

	Finding `json:",inline"`
}

// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// NamespaceAuditFindingList is the answer to one question. It is never paged.
type NamespaceAuditFindingList struct {
	metav1.TypeMeta `json:",inline"`
	// Standard list metadata.
	// +optional
	metav1.ListMeta `json:"metadata,omitempty"`

	// True if there are more findings than were returned.
	// +optional
	Truncated bool `json:"truncated,omitempty"`
	// What could not be judged, and why. Each is also sent as a warning.
	// +optional
	// +listType=atomic
	Omissions []string `json:"omissions,omitempty"`
	// The findings: the most severe first, then those that succeeded, then the newest.
	Items []NamespaceAuditFinding `json:"items"`
}

// The values of Finding.Outcome.
const (
	OutcomeSucceeded = "succeeded"
	OutcomeRefused   = "refused"
	OutcomeFailed    = "failed"
)

// Finding is the content of an AuditFinding.
type Finding struct {
	// The name of the rule.
	Rule string `json:"rule"`
	// The severity of the rule: low, medium, high or critical.
	Severity string `json:"severity"`
	// What the rule looks for, and why that matters.
	Description string `json:"description"`
	// The rule's technique in MITRE ATT&CK, such as T1611.
	// +optional
	Technique string `json:"technique,omitempty"`
	// The cluster that logged the requests.
	Cluster string `json:"cluster"`
	// Who was authenticated, even if they acted as someone else. Only the username is set.
	User authenticationv1.UserInfo `json:"user"`
	// Whom the user acted as. Only the username is set.
	// +optional
	ImpersonatedUser *authenticationv1.UserInfo `json:"impersonatedUser,omitempty"`
	// Everyone whom the log shows behind the requests, the one who is responsible first, as in "dana via proxy".
	// +optional
	Actor string `json:"actor,omitempty"`
	// What the actor is: person, workload or platform.
	// +optional
	ActorKind string `json:"actorKind,omitempty"`
	// What the requests granted, opened or ran, in at most ten short phrases. If any succeeded, it is about those.
	// +optional
	// +listType=atomic
	Details []string `json:"details,omitempty"`
	// What the log could not tell, such as the object before a request.
	// +optional
	// +listType=atomic
	Notes []string `json:"notes,omitempty"`
	// The object. For a rule with a threshold, which counts over all objects, it has what they all share.
	ObjectRef ObjectReference `json:"objectRef"`
	// Whether any of the requests went through: succeeded if one did, else refused if one was, else failed.
	Outcome string `json:"outcome"`
	// The number of requests. One that was logged at several stages counts once.
	Count int64 `json:"count"`
	// How many of them authentication, authorization or admission refused with code 401 or 403.
	Refused int64 `json:"refused"`
	// How many of them failed with another code.
	Failed int64 `json:"failed"`
	// When the oldest request was received.
	FirstTime metav1.MicroTime `json:"firstTime"`
	// When the newest request was received.
	LastTime metav1.MicroTime `json:"lastTime"`
	// The name of a record to start from: the first request that succeeded, or else the first.
	Record string `json:"record"`
	// The names of the records of the newest 20 requests, oldest first.
	// +optional
	// +listType=atomic
	Records []string `json:"records,omitempty"`
}
