package v1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// The resources of checks.
const (
	ResourceAuditChecks          = "audit-checks"
	ResourceNamespaceAuditChecks = "namespace-audit-checks"
)

// The values of Check.Status.
const (
	CheckOK      = "ok"
	CheckWarning = "warning"
	CheckFailed  = "failed"
)

// +genclient
// +genclient:nonNamespaced
// +genclient:onlyVerbs=get,list
// +resourceName=audit-checks
// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// AuditCheck says whether one part of the installation works, such as the disk, or the sending of one cluster.
// "kubectl audits doctor" shows them.
type AuditCheck struct {
	metav1.TypeMeta `json:",inline"`
	// Standard object metadata. The name is the subject of the check, such as spool or gaps.prod.
	// +optional
	metav1.ObjectMeta `json:"metadata,omitempty"`

	Check `json:",inline"`
}

// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// AuditCheckList has all checks, as the replica that answers sees them. It is never paged.
type AuditCheckList struct {
	metav1.TypeMeta `json:",inline"`
	// Standard list metadata.
	// +optional
	metav1.ListMeta `json:"metadata,omitempty"`

	// The checks.
	Items []AuditCheck `json:"items"`
}

// +genclient
// +genclient:onlyVerbs=get,list
// +resourceName=namespace-audit-checks
// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// NamespaceAuditCheck says whether the trail of this namespace is arriving, and is whole.
type NamespaceAuditCheck struct {
	metav1.TypeMeta `json:",inline"`
	// Standard object metadata. The name is the subject of the check.
	// +optional
	metav1.ObjectMeta `json:"metadata,omitempty"`

	Check `json:",inline"`
}

// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// NamespaceAuditCheckList has all checks of a namespace. It is never paged.
type NamespaceAuditCheckList struct {
	metav1.TypeMeta `json:",inline"`
	// Standard list metadata.
	// +optional
	metav1.ListMeta `json:"metadata,omitempty"`

	// The checks.
	Items []NamespaceAuditCheck `json:"items"`
}

// Check is the outcome of a check.
type Check struct {
	// ok, warning or failed.
	Status string `json:"status"`
	// What was found.
	Message string `json:"message"`
	// What to do about it, unless the status is ok.
	// +optional
	Fix string `json:"fix,omitempty"`
}
