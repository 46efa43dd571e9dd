package v1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// The resources of rights.
const (
	ResourceAuditRights          = "audit-rights"
	ResourceNamespaceAuditRights = "namespace-audit-rights"
)

// +genclient
// +genclient:nonNamespaced
// +genclient:onlyVerbs=list
// +resourceName=audit-rights
// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// AuditRight is what one binding of the host cluster allows a subject on one resource, and the trail shows no use of.
// Name the subject with a field selector, as in --field-selector subject=alice,since=30d. The list has only
// the bindings and roles that the caller may read in the host cluster.
type AuditRight struct {
	metav1.TypeMeta `json:",inline"`
	// Standard object metadata, derived from the content.
	// +optional
	metav1.ObjectMeta `json:"metadata,omitempty"`

	Right `json:",inline"`
}

// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// AuditRightList is the answer for one subject. It is never paged.
type AuditRightList struct {
	metav1.TypeMeta `json:",inline"`
	// Standard list metadata.
	// +optional
	metav1.ListMeta `json:"metadata,omitempty"`

	// Which requests were compared, and what the answer cannot vouch for. Each is sent as a warning too.
	Caveats []string `json:"caveats"`
	// The rights, by binding and then by resource.
	Items []AuditRight `json:"items"`
}

// +genclient
// +genclient:onlyVerbs=list
// +resourceName=namespace-audit-rights
// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// NamespaceAuditRight is what one RoleBinding of this namespace allows a subject on one resource, and the
// namespace's trail shows no use of. Name the subject with a field selector, as in --field-selector subject=alice.
type NamespaceAuditRight struct {
	metav1.TypeMeta `json:",inline"`
	// Standard object metadata, derived from the content.
	// +optional
	metav1.ObjectMeta `json:"metadata,omitempty"`

	Right `json:",inline"`
}

// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// NamespaceAuditRightList is the answer for one subject. It is never paged.
type NamespaceAuditRightList struct {
	metav1.TypeMeta `json:",inline"`
	// Standard list metadata.
	// +optional
	metav1.ListMeta `json:"metadata,omitempty"`

	// Which requests were compared, and what the answer cannot vouch for. Each is sent as a warning too.
	Caveats []string `json:"caveats"`
	// The rights, by binding and then by resource.
	Items []NamespaceAuditRight `json:"items"`
}

// Right has the verbs that one binding allows on one resource, without those that were used.
type Right struct {
	// The name of the host cluster.
	Cluster string `json:"cluster"`
	// The RoleBinding or ClusterRoleBinding.
	Binding ObjectReference `json:"binding"`
	// The Role or ClusterRole that it binds.
	Role ObjectReference `json:"role"`
	// The group through which the subject has the binding. Its other members may need the right.
	// +optional
	Group string `json:"group,omitempty"`
	// What the verbs are allowed on: RESOURCE.GROUP, followed by a name if the rule has one, or a path.
	Resource string `json:"resource"`
	// The verbs that no recorded request needed.
	// +optional
	Unused []string `json:"unused,omitempty"`
	// The verbs that were used, but that a wildcard allows on or with more than was used.
	// +optional
	Wide []string `json:"wide,omitempty"`
	// The verbs whose use would not be in the records that were compared, such as escalate, which is never logged.
	// +optional
	Unknown []string `json:"unknown,omitempty"`
}
