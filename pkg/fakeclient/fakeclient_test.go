package fakeclient_test

import (
	"context"
	"fmt"
	"reflect"
	"testing"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/fakeclient"
)

func ExampleNew() {
	client := fakeclient.New(&auditsv1.KubernetesAudit{
		ObjectMeta: metav1.ObjectMeta{Name: "one"},
		Event:      auditsv1.Event{Verb: "delete"},
	})
	record, err := client.AuditsV1().KubernetesAudits().Get(context.Background(), "one", metav1.GetOptions{})
	fmt.Println(record.Verb, err)
	// Output: delete <nil>
}

func TestEveryResourceIsListed(t *testing.T) {
	global, inTeam := metav1.ObjectMeta{Name: "one"}, metav1.ObjectMeta{Name: "one", Namespace: "team"}
	api := fakeclient.New(
		&auditsv1.KubernetesAuditList{Items: []auditsv1.KubernetesAudit{{ObjectMeta: global}}},
		&auditsv1.NamespaceAudit{ObjectMeta: inTeam},
		&auditsv1.AuditSummary{ObjectMeta: global},
		&auditsv1.NamespaceAuditSummary{ObjectMeta: inTeam},
	).AuditsV1()
	want := func(count int) func(runtime.Object, error) {
		return func(list runtime.Object, err error) {
			t.Helper()
			if err != nil || meta.LenList(list) != count {
				t.Errorf("%T has %d items, not %d; error %v", list, meta.LenList(list), count, err)
			}
		}
	}
	ctx, all := t.Context(), metav1.ListOptions{}
	want(1)(api.KubernetesAudits().List(ctx, all))
	want(1)(api.NamespaceAudits("team").List(ctx, all))
	want(0)(api.NamespaceAudits("other").List(ctx, all))
	want(1)(api.AuditSummaries().List(ctx, all))
	want(1)(api.NamespaceAuditSummaries("team").List(ctx, all))
}

func TestEveryKindOfTheGroupCanBeAdded(t *testing.T) {
	scheme := runtime.NewScheme()
	if err := auditsv1.AddToScheme(scheme); err != nil {
		t.Fatal(err)
	}
	kinds := scheme.KnownTypes(auditsv1.SchemeGroupVersion)
	for kind, goType := range kinds {
		if kinds[kind+"List"] == nil {
			continue
		}
		if err := fakeclient.Add(fakeclient.New(), reflect.New(goType).Interface().(runtime.Object)); err != nil {
			t.Error(err)
		}
	}
}

func TestAddReachesAWatch(t *testing.T) {
	client := fakeclient.New()
	watch, err := client.AuditsV1().KubernetesAudits().Watch(t.Context(), metav1.ListOptions{})
	if err != nil {
		t.Fatal(err)
	}
	if err := fakeclient.Add(client, &auditsv1.KubernetesAudit{ObjectMeta: metav1.ObjectMeta{Name: "new"}}); err != nil {
		t.Fatal(err)
	}
	watch.Stop()
	if record, ok := (<-watch.ResultChan()).Object.(*auditsv1.KubernetesAudit); !ok || record.Name != "new" {
		t.Errorf("the watch gave %v", record)
	}
}

func TestAddRefuses(t *testing.T) {
	for name, objects := range map[string][]runtime.Object{
		"another type": {&metav1.Status{}},
		"a name twice": {&auditsv1.AuditSummary{}, &auditsv1.AuditSummary{}},
	} {
		if fakeclient.Add(fakeclient.New(), objects...) == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}

func TestChangesAndFindings(t *testing.T) {
	whole, own, all := metav1.ObjectMeta{Name: "one"}, metav1.ObjectMeta{Name: "one", Namespace: "shop"}, metav1.ListOptions{}
	client := fakeclient.AuditsV1(fakeclient.New(&auditsv1.AuditChange{ObjectMeta: whole}, &auditsv1.NamespaceAuditChange{ObjectMeta: own},
		&auditsv1.AuditFinding{ObjectMeta: whole}, &auditsv1.NamespaceAuditFinding{ObjectMeta: own}))
	wantOne := func(list runtime.Object, err error) {
		if err != nil || meta.LenList(list) != 1 {
			t.Errorf("got %+v and %v, want one item", list, err)
		}
	}
	wantOne(client.AuditChanges().List(t.Context(), all))
	wantOne(client.NamespaceAuditChanges("shop").List(t.Context(), all))
	wantOne(client.AuditFindings().List(t.Context(), all))
	wantOne(client.NamespaceAuditFindings("shop").List(t.Context(), all))
}
