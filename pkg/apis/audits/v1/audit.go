package v1

import (
	authenticationv1 "k8s.io/api/authentication/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
)

// +genclient
// +genclient:nonNamespaced
// +genclient:onlyVerbs=get,list,watch
// +resourceName=kubernetes-audits
// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// KubernetesAudit is one stage of one request to the API server of any connected cluster.
// A list holds the newest 500 matches unless it has a start time, as in
// --field-selector since=24h,user.username=alice.
type KubernetesAudit struct {
	metav1.TypeMeta `json:",inline"`
	// Standard object metadata, derived from the content.
	// +optional
	metav1.ObjectMeta `json:"metadata,omitempty"`

	Event `json:",inline"`
}

// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// KubernetesAuditList is a page of records.
type KubernetesAuditList struct {
	metav1.TypeMeta `json:",inline"`
	// Standard list metadata.
	// +optional
	metav1.ListMeta `json:"metadata,omitempty"`

	// The records, newest first.
	Items []KubernetesAudit `json:"items"`
}

// +genclient
// +genclient:onlyVerbs=get,list,watch
// +resourceName=namespace-audits
// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// NamespaceAudit is a record of the host cluster whose target is in this namespace.
// It takes the same selectors as KubernetesAudit.
type NamespaceAudit struct {
	metav1.TypeMeta `json:",inline"`
	// Standard object metadata, derived from the content.
	// +optional
	metav1.ObjectMeta `json:"metadata,omitempty"`

	Event `json:",inline"`
}

// +k8s:deepcopy-gen:interfaces=k8s.io/apimachinery/pkg/runtime.Object

// NamespaceAuditList is a page of records.
type NamespaceAuditList struct {
	metav1.TypeMeta `json:",inline"`
	// Standard list metadata.
	// +optional
	metav1.ListMeta `json:"metadata,omitempty"`

	// The records, newest first.
	Items []NamespaceAudit `json:"items"`
}

// Event is the content of a record: its cluster, and the fields of an audit.k8s.io/v1 Event.
type Event struct {
	// The cluster that logged the event.
	Cluster string `json:"cluster"`
	// How much the audit policy kept: Metadata, Request or RequestResponse.
	Level string `json:"level"`
	// The ID of the request. A client can set it, so it need not be unique.
	AuditID types.UID `json:"auditID"`
	// When in the request's life the event was made: RequestReceived, ResponseStarted,
	// ResponseComplete or Panic.
	Stage string `json:"stage"`
	// The path and query that the client sent.
	RequestURI string `json:"requestURI"`
	// The Kubernetes verb, or the lower-case HTTP method of a non-resource request.
	Verb string `json:"verb"`
	// Who was authenticated. Empty if authentication failed.
	User authenticationv1.UserInfo `json:"user"`
	// Whom the user acted as.
	// +optional
	ImpersonatedUser *authenticationv1.UserInfo `json:"impersonatedUser,omitempty"`
	// Details of how the request was authenticated, as logged.
	// +optional
	AuthenticationMetadata *runtime.RawExtension `json:"authenticationMetadata,omitempty"`
	// Where the request came from, then the proxies that it passed. A client can set all but the last.
	// +optional
	// +listType=atomic
	SourceIPs []string `json:"sourceIPs,omitempty"`
	// What the client called itself.
	// +optional
	UserAgent string `json:"userAgent,omitempty"`
	// The target of the request. Absent for non-resource requests.
	// +optional
	ObjectRef *ObjectReference `json:"objectRef,omitempty"`
	// The outcome. A success usually has only a code.
	// +optional
	ResponseStatus *metav1.Status `json:"responseStatus,omitempty"`
	// The body of the request, at level Request and above. A JSON patch is an array.
	// +optional
	RequestObject *runtime.RawExtension `json:"requestObject,omitempty"`
	// The body of the response, at level RequestResponse.
	// +optional
	ResponseObject *runtime.RawExtension `json:"responseObject,omitempty"`
	// When the API server received the request. Lists are ordered by it.
	RequestReceivedTimestamp metav1.MicroTime `json:"requestReceivedTimestamp"`
	// When the request reached this stage.
	// +optional
	StageTimestamp metav1.MicroTime `json:"stageTimestamp"`
	// What authentication, authorization and admission noted about the request.
	// These are not metadata.annotations.
	// +optional
	Annotations map[string]string `json:"annotations,omitempty"`
	// The top-level fields of the event that this version has no name for, as logged.
	// +optional
	AdditionalFields *runtime.RawExtension `json:"additionalFields,omitempty"`
}

// ObjectReference names the target of a request.
type ObjectReference struct {
	// The resource, in the plural, such as deployments.
	// +optional
	Resource string `json:"resource,omitempty"`
	// The namespace. Empty for cluster-scoped targets.
	// +optional
	Namespace string `json:"namespace,omitempty"`
	// The name. Empty for lists, and for a create with generateName.
	// +optional
	Name string `json:"name,omitempty"`
	// The UID, where the request carried one.
	// +optional
	UID types.UID `json:"uid,omitempty"`
	// The API group. Empty for the core group.
	// +optional
	APIGroup string `json:"apiGroup,omitempty"`
	// The version of the API group.
	// +optional
	APIVersion string `json:"apiVersion,omitempty"`
	// The resource version, where the request carried one.
	// +optional
	ResourceVersion string `json:"resourceVersion,omitempty"`
	// The subresource, such as status or exec.
	// +optional
	Subresource string `json:"subresource,omitempty"`
}
