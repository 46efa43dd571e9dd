package v1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
)

// GroupName is the API group.
const GroupName = "kubeaudits.io"

// The resources of the group. Their hyphens cannot be guessed from the kinds.
const (
	ResourceKubernetesAudits        = "kubernetes-audits"
	ResourceNamespaceAudits         = "namespace-audits"
	ResourceAuditSummaries          = "audit-summaries"
	ResourceNamespaceAuditSummaries = "namespace-audit-summaries"
	ResourceAuditChanges            = "audit-changes"
	ResourceNamespaceAuditChanges   = "namespace-audit-changes"
	ResourceAuditFindings           = "audit-findings"
	ResourceNamespaceAuditFindings  = "namespace-audit-findings"
	ResourceAuditTraces             = "audit-traces"
	ResourceNamespaceAuditTraces    = "namespace-audit-traces"
	ResourceConsoles                = "consoles"
)

// ConsoleName is the name of the one Console.
const ConsoleName = "main"

// Annotations that the server adds to an event's own annotations when it does not store just what it was sent.
const (
	// AnnotationRedacted is "true" on a record in which values were masked.
	AnnotationRedacted = GroupName + "/redacted"
	// AnnotationBodiesDropped gives the reason why a record lost its request and response bodies.
	AnnotationBodiesDropped = GroupName + "/bodies-dropped"
	// AnnotationInferred names the fields that the source lacked, and what each was worked out from.
	AnnotationInferred = GroupName + "/inferred"
	// AnnotationNotUnderstood names the fields of the source that could not be read.
	AnnotationNotUnderstood = GroupName + "/not-understood"
)

// AnnotationView is "true" in the metadata of the records and changes that are read in a namespace with a view.
// Those may be of other clusters and namespaces.
const AnnotationView = GroupName + "/view"

var (
	// SchemeGroupVersion is the group and version of these types.
	SchemeGroupVersion = schema.GroupVersion{Group: GroupName, Version: "v1"}
	// SchemeBuilder collects the functions that register these types.
	SchemeBuilder = runtime.NewSchemeBuilder(addKnownTypes)
	// AddToScheme registers these types with a scheme.
	AddToScheme = SchemeBuilder.AddToScheme
)

// Resource qualifies a resource name with the group.
func Resource(resource string) schema.GroupResource {
	return SchemeGroupVersion.WithResource(resource).GroupResource()
}

func addKnownTypes(scheme *runtime.Scheme) error {
	scheme.AddKnownTypes(SchemeGroupVersion,
		&KubernetesAudit{}, &KubernetesAuditList{},
		&NamespaceAudit{}, &NamespaceAuditList{},
		&AuditSummary{}, &AuditSummaryList{},
		&NamespaceAuditSummary{}, &NamespaceAuditSummaryList{},
		&AuditChange{}, &AuditChangeList{},
		&NamespaceAuditChange{}, &NamespaceAuditChangeList{},
		&AuditFinding{}, &AuditFindingList{},
		&NamespaceAuditFinding{}, &NamespaceAuditFindingList{},
		&AuditCheck{}, &AuditCheckList{},
		&NamespaceAuditCheck{}, &NamespaceAuditCheckList{},
		&AuditTrace{}, &AuditTraceList{},
		&NamespaceAuditTrace{}, &NamespaceAuditTraceList{},
		&AuditRight{}, &AuditRightList{},
		&NamespaceAuditRight{}, &NamespaceAuditRightList{},
		&Console{},
	)
	metav1.AddToGroupVersion(scheme, SchemeGroupVersion)
	return nil
}
