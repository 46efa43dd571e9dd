// Package fakeclient fills the generated fake clientset, for the tests of programs that read records.
package fakeclient

import (
	"fmt"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/generated/clientset/versioned/fake"
	typedfake "kubeaudits.io/kube-audits/pkg/generated/clientset/versioned/typed/audits/v1/fake"
)

// New returns a fake clientset that holds the objects, and panics where Add would fail.
//
// Use it in place of fake.NewSimpleClientset, which guesses "kubernetesaudits" from the kind and so
// files its objects where the client never looks.
func New(objects ...runtime.Object) *fake.Clientset {
	client := fake.NewSimpleClientset()
	if err := Add(client, objects...); err != nil {
		panic(err)
	}
	return client
}

// AuditsV1 is client.AuditsV1() with the methods for changes, findings, traces and rights, which that interface lacks.
func AuditsV1(client *fake.Clientset) *typedfake.FakeAuditsV1 {
	return &typedfake.FakeAuditsV1{Fake: &client.Fake}
}

// Add stores records, summaries, changes, findings, traces, rights or lists of them, and sends them to open watches.
// Each needs a name of its own.
func Add(client *fake.Clientset, objects ...runtime.Object) error {
	for _, object := range objects {
		if err := add(client, object); err != nil {
			return err
		}
	}
	return nil
}

func add(client *fake.Clientset, object runtime.Object) error {
	var resource string
	switch object.(type) {
	case *auditsv1.KubernetesAudit:
		resource = auditsv1.ResourceKubernetesAudits
	case *auditsv1.NamespaceAudit:
		resource = auditsv1.ResourceNamespaceAudits
	case *auditsv1.AuditSummary:
		resource = auditsv1.ResourceAuditSummaries
	case *auditsv1.NamespaceAuditSummary:
		resource = auditsv1.ResourceNamespaceAuditSummaries
	case *auditsv1.AuditChange:
		resource = auditsv1.ResourceAuditChanges
	case *auditsv1.NamespaceAuditChange:
		resource = auditsv1.ResourceNamespaceAuditChanges
	case *auditsv1.AuditFinding:
		resource = auditsv1.ResourceAuditFindings
	case *auditsv1.NamespaceAuditFinding:
		resource = auditsv1.ResourceNamespaceAuditFindings
	case *auditsv1.AuditTrace:
		resource = auditsv1.ResourceAuditTraces
	case *auditsv1.NamespaceAuditTrace:
		resource = auditsv1.ResourceNamespaceAuditTraces
	case *auditsv1.AuditRight:
		resource = auditsv1.ResourceAuditRights
	case *auditsv1.NamespaceAuditRight:
		resource = auditsv1.ResourceNamespaceAuditRights
	case *auditsv1.AuditCheck:
		resource = auditsv1.ResourceAuditChecks
	case *auditsv1.NamespaceAuditCheck:
		resource = auditsv1.ResourceNamespaceAuditChecks
	default:
		if !meta.IsListType(object) {
			return fmt.Errorf("%T is not a resource of %s", object, auditsv1.GroupName)
		}
		return meta.EachListItem(object, func(item runtime.Object) error { return add(client, item) })
	}
	return client.Tracker().Create(auditsv1.SchemeGroupVersion.WithResource(resource), object, object.(metav1.Object).GetNamespace())
}
