package v1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// +genclient
// +genclient:nonNamespaced
// +genclient:onlyVerbs=list
// +resourceName=audit-summaries
// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// AuditSummary counts one group of the records of all clusters. Choose the grouping with a
// field selector, as in --field-selector by=user.username,since=1h.
type AuditSummary struct {
	metav1.TypeMeta `json:",inline"`
	// Standard object metadata, derived from the content.
	// +optional
	metav1.ObjectMeta `json:"metadata,omitempty"`

	Group `json:",inline"`
}

// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// AuditSummaryList is the answer to one question. It is never paged.
type AuditSummaryList struct {
	metav1.TypeMeta `json:",inline"`
	// Standard list metadata.
	// +optional
	metav1.ListMeta `json:"metadata,omitempty"`

	// True if there are more groups than were returned. The counts of those returned are exact.
	// +optional
	Truncated bool `json:"truncated,omitempty"`
	// The groups: the largest first, or the oldest first when grouped by time.
	Items []AuditSummary `json:"items"`
}

// +genclient
// +genclient:onlyVerbs=list
// +resourceName=namespace-audit-summaries
// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// NamespaceAuditSummary counts one group of the host cluster's records of this namespace.
type NamespaceAuditSummary struct {
	metav1.TypeMeta `json:",inline"`
	// Standard object metadata, derived from the content.
	// +optional
	metav1.ObjectMeta `json:"metadata,omitempty"`

	Group `json:",inline"`
}

// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// NamespaceAuditSummaryList is the answer to one question. It is never paged.
type NamespaceAuditSummaryList struct {
	metav1.TypeMeta `json:",inline"`
	// Standard list metadata.
	// +optional
	metav1.ListMeta `json:"metadata,omitempty"`

	// True if there are more groups than were returned. The counts of those returned are exact.
	// +optional
	Truncated bool `json:"truncated,omitempty"`
	// The groups: the largest first, or the oldest first when grouped by time.
	Items []NamespaceAuditSummary `json:"items"`
}

// Group is the content of a summary.
type Group struct {
	// What the records have in common: a field's value, or the start of a time bucket in RFC 3339.
	// With several "by" keys, their values joined by spaces.
	Value string `json:"value"`
	// The value of each "by" key.
	Values map[string]string `json:"values"`
	// The number of records or, with the selector count=requests, of requests. A request that was logged
	// at several stages has a record for each.
	Count int64 `json:"count"`
	// The number of records whose result is failure.
	Failures int64 `json:"failures"`
	// When the oldest request was received. Absent for an empty time bucket.
	// +optional
	FirstTime *metav1.MicroTime `json:"firstTime,omitempty"`
	// When the newest request was received. Absent for an empty time bucket.
	// +optional
	LastTime *metav1.MicroTime `json:"lastTime,omitempty"`
	// The width of the bucket in seconds, when grouped by time.
	// +optional
	IntervalSeconds int64 `json:"intervalSeconds,omitempty"`
	// For how many seconds of the bucket the trail of a selected cluster has a gap, when grouped by time.
	// The count then lacks whatever happened in those seconds.
	// +optional
	GapSeconds int64 `json:"gapSeconds,omitempty"`
}
