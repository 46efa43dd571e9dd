package v1

import (
	authenticationv1 "k8s.io/api/authentication/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
)

// +genclient
// +genclient:nonNamespaced
// +genclient:onlyVerbs=get,list,watch
// +resourceName=audit-changes
// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// AuditChange is one request that changed an object in any connected cluster. It has the name of its
// record in kubernetes-audits, and takes the same selectors. What programs write to Leases, Events,
// endpoints and a status is left out unless a selector names it. The selector direct=true also leaves out
// what only follows from another change.
type AuditChange struct {
	metav1.TypeMeta `json:",inline"`
	// Standard object metadata, derived from the content.
	// +optional
	metav1.ObjectMeta `json:"metadata,omitempty"`

	Change `json:",inline"`
}

// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// AuditChangeList is a page of changes.
type AuditChangeList struct {
	metav1.TypeMeta `json:",inline"`
	// Standard list metadata.
	// +optional
	metav1.ListMeta `json:"metadata,omitempty"`

	// The changes, newest first.
	Items []AuditChange `json:"items"`
}

// +genclient
// +genclient:onlyVerbs=get,list,watch
// +resourceName=namespace-audit-changes
// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// NamespaceAuditChange is one request that changed an object in this namespace of the host cluster.
// It is worked out only from the records of namespace-audits.
type NamespaceAuditChange struct {
	metav1.TypeMeta `json:",inline"`
	// Standard object metadata, derived from the content.
	// +optional
	metav1.ObjectMeta `json:"metadata,omitempty"`

	Change `json:",inline"`
}

// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// NamespaceAuditChangeList is a page of changes.
type NamespaceAuditChangeList struct {
	metav1.TypeMeta `json:",inline"`
	// Standard list metadata.
	// +optional
	metav1.ListMeta `json:"metadata,omitempty"`

	// The changes, newest first.
	Items []NamespaceAuditChange `json:"items"`
}

// Change is the content of an AuditChange. The fields that a record has too are named as they are there.
type Change struct {
	// When the API server received the request.
	RequestReceivedTimestamp metav1.MicroTime `json:"requestReceivedTimestamp"`
	// The cluster that logged the request.
	Cluster string `json:"cluster"`
	// Who was authenticated.
	User authenticationv1.UserInfo `json:"user"`
	// Whom the user acted as.
	// +optional
	ImpersonatedUser *authenticationv1.UserInfo `json:"impersonatedUser,omitempty"`
	// Where the request came from, then the proxies that it passed.
	// +optional
	// +listType=atomic
	SourceIPs []string `json:"sourceIPs,omitempty"`
	// What the client called itself.
	// +optional
	UserAgent string `json:"userAgent,omitempty"`
	// The Kubernetes verb.
	Verb string `json:"verb"`
	// The object. A name that the API server generated is filled in, if the log has it.
	ObjectRef ObjectReference `json:"objectRef"`
	// The resourceVersion of the object afterwards, if the log has it. It orders requests that ran at once.
	// +optional
	ObjectVersion string `json:"objectVersion,omitempty"`
	// What happened to the object, in the words of "kubectl audits history", such as created,
	// patched or scaled from 2 to 5.
	Action string `json:"action"`
	// The change as a sentence. It says only what the log shows.
	Summary string `json:"summary"`
	// What to know in order to read the diff, or why there is none.
	// +optional
	// +listType=atomic
	Notes []string `json:"notes,omitempty"`
	// A unified diff of the object's YAML against its last logged copy, without what others did. Each hunk starts with @@ and its path.
	// +optional
	Diff string `json:"diff,omitempty"`
	// The body that was sent, where no diff can show its effect.
	// +optional
	Request *runtime.RawExtension `json:"request,omitempty"`
	// The object afterwards. Only the selector state=true fills it in.
	// +optional
	State *ObjectState `json:"state,omitempty"`
}

// ObjectState is an object as it stood at some time, as far as the log shows it.
type ObjectState struct {
	// True if the object had been deleted.
	// +optional
	Deleted bool `json:"deleted,omitempty"`
	// The last logged copy, if there is one. Of a deleted object, the last before its deletion.
	// +optional
	Object *runtime.RawExtension `json:"object,omitempty"`
	// The name of the record that has the copy.
	// +optional
	Record string `json:"record,omitempty"`
	// What the log cannot vouch for.
	// +optional
	// +listType=atomic
	Caveats []string `json:"caveats,omitempty"`
}
