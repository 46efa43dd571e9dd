package v1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// +genclient
// +genclient:nonNamespaced
// +genclient:onlyVerbs=get,list
// +resourceName=audit-traces
// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// AuditTrace says who is behind one request, and what caused it. Get it by the name of a record.
// A list needs the selector objectRef.name, and says why each object of that name exists or went away.
type AuditTrace struct {
	metav1.TypeMeta `json:",inline"`
	// Standard object metadata, derived from the content.
	// +optional
	metav1.ObjectMeta `json:"metadata,omitempty"`

	Trace `json:",inline"`
}

// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// AuditTraceList has a trace for each object of one name. It is never paged.
type AuditTraceList struct {
	metav1.TypeMeta `json:",inline"`
	// Standard list metadata.
	// +optional
	metav1.ListMeta `json:"metadata,omitempty"`

	// The traces, newest first.
	Items []AuditTrace `json:"items"`
}

// +genclient
// +genclient:onlyVerbs=get,list
// +resourceName=namespace-audit-traces
// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// NamespaceAuditTrace is a trace that is worked out only from the records of namespace-audits.
type NamespaceAuditTrace struct {
	metav1.TypeMeta `json:",inline"`
	// Standard object metadata, derived from the content.
	// +optional
	metav1.ObjectMeta `json:"metadata,omitempty"`

	Trace `json:",inline"`
}

// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// NamespaceAuditTraceList has a trace for each object of one name. It is never paged.
type NamespaceAuditTraceList struct {
	metav1.TypeMeta `json:",inline"`
	// Standard list metadata.
	// +optional
	metav1.ListMeta `json:"metadata,omitempty"`

	// The traces, newest first.
	Items []NamespaceAuditTrace `json:"items"`
}

// The values of TraceStep.Question, and of the URL parameter "question".
const (
	QuestionWho = "who"
	QuestionWhy = "why"
)

// The values of TraceStep.Certainty.
const (
	CertaintyProven = "proven"
	CertaintyLikely = "likely"
	CertaintyGap    = "gap"
)

// Trace is the content of an AuditTrace.
type Trace struct {
	// The cluster that logged the request.
	Cluster string `json:"cluster"`
	// The target of the request.
	ObjectRef ObjectReference `json:"objectRef"`
	// The steps of each question, from the request backwards. The URL parameter question=who or
	// question=why asks for those of one.
	// +listType=atomic
	Steps []TraceStep `json:"steps"`
}

// TraceStep is one link from a request towards a person or a cause.
type TraceStep struct {
	// What the step helps to answer: who is behind the request, or why it was made.
	Question string `json:"question"`
	// What the step is about. For who: request, impersonation, credential, issue, approval, pod, shell,
	// use or act. For why: change or owner.
	Kind string `json:"kind"`
	// proven if the record shows it, likely if the record only suggests it, and gap if the log, or the part of it
	// that the caller may read, cannot tell.
	Certainty string `json:"certainty"`
	// How many credentials lie between the request and this step: 1 for the one that had the request's own issued.
	// +optional
	Depth int32 `json:"depth,omitempty"`
	// The step as a sentence.
	Summary string `json:"summary"`
	// The name of the record that shows it. For a gap, that of the record at which the trace ends.
	Record string `json:"record"`
	// When that record's request was received.
	Time metav1.MicroTime `json:"time"`
	// The user whom the step is about.
	// +optional
	User string `json:"user,omitempty"`
	// The credential that the step is about, as the selector "credential" takes it.
	// +optional
	Credential string `json:"credential,omitempty"`
	// The object that the step is about.
	// +optional
	ObjectRef *ObjectReference `json:"objectRef,omitempty"`
}
