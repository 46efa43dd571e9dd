package apiserver_test

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/dynamic/dynamicinformer"
	"k8s.io/client-go/tools/cache"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

func startWatch(t *testing.T, s *servertest.Server, options metav1.ListOptions) watch.Interface {
	t.Helper()
	w, err := s.Clientset.AuditsV1().KubernetesAudits().Watch(t.Context(), options)
	must(t, err)
	t.Cleanup(w.Stop)
	return w
}

func next(t *testing.T, w watch.Interface) watch.Event {
	t.Helper()
	select {
	case event, ok := <-w.ResultChan():
		if !ok {
			t.Fatal("the watch ended")
		}
		return event
	case <-time.After(time.Minute):
		t.Fatal("no event came")
		panic("unreachable")
	}
}

// receive returns the numbers of the next records, and the version to resume from after each.
func receive(t *testing.T, w watch.Interface, count int) (numbers []int, versions []string) {
	t.Helper()
	for range count {
		event := next(t, w)
		if namespaced, ok := event.Object.(*auditsv1.NamespaceAudit); ok {
			event.Object = (*auditsv1.KubernetesAudit)(namespaced)
		}
		item, ok := event.Object.(*auditsv1.KubernetesAudit)
		if !ok || event.Type != watch.Added {
			t.Fatalf("got %s %+v", event.Type, event.Object)
		}
		n, err := strconv.Atoi(string(item.AuditID))
		must(t, err)
		numbers, versions = append(numbers, n), append(versions, item.ResourceVersion)
	}
	return numbers, versions
}

// expect takes any order, since records that are posted together arrive on several shards.
func expect(t *testing.T, w watch.Interface, want ...int) {
	t.Helper()
	got, _ := receive(t, w, len(want))
	if slices.Sort(got); !slices.Equal(got, want) {
		t.Fatalf("(-want +got):\n%s", cmp.Diff(want, got))
	}
}

func span(from, count int) (numbers []int) {
	for n := range count {
		numbers = append(numbers, from+n)
	}
	return numbers
}

func versionNow(t *testing.T, s *servertest.Server) string {
	t.Helper()
	list, _ := getJSON[auditsv1.KubernetesAuditList](t, s, audits+"?limit=1")
	return list.ResourceVersion
}

func TestWatchFollowsArrivalAcrossReplicas(t *testing.T) {
	onEachLayout(t, func(t *testing.T, nodes installation) {
		a, b := nodes.serve(t), nodes.serve(t)
		nodes.stopMerges(t)
		a.Ingest(t, "global", simpleEvents(100, 2))
		listed := versionNow(t, a)
		a.Ingest(t, "global", simpleEvents(102, 1))

		all := startWatch(t, b, metav1.ListOptions{ResourceVersion: listed})
		selected := startWatch(t, b, metav1.ListOptions{ResourceVersion: listed, FieldSelector: "user.username!=u102", LabelSelector: "namespace=even"})
		tenant, err := b.Clientset.AuditsV1().NamespaceAudits("odd").Watch(t.Context(), metav1.ListOptions{ResourceVersion: listed})
		must(t, err)
		defer tenant.Stop()
		expect(t, all, 102)

		// Repeats show nothing, and late events show.
		a.Ingest(t, "global", simpleEvents(100, 3))
		a.Ingest(t, "east", simpleEvents(1, 1))
		b.Ingest(t, "global", simpleEvents(2, 2))
		expect(t, all, 1, 2, 3)
		expect(t, selected, 2)
		expect(t, tenant, 3)

		// This takes several steps, and is resumed in the middle of one insert.
		a.Ingest(t, "global", simpleEvents(1000, 5000))
		numbers, versions := receive(t, all, 5000)
		if !slices.Equal(slices.Sorted(slices.Values(numbers)), span(1000, 5000)) {
			t.Fatal("the watch did not show each record once")
		}
		expect(t, startWatch(t, a, metav1.ListOptions{ResourceVersion: versions[1233]}), slices.Sorted(slices.Values(numbers[1234:]))...)

		// A continue token moves between replicas too.
		first, _ := getJSON[auditsv1.KubernetesAuditList](t, a, audits+"?limit=1")
		second, _ := getJSON[auditsv1.KubernetesAuditList](t, b, audits+"?limit=1&continue="+first.Continue)
		if second.Items[0].AuditID != "5998" {
			t.Errorf("the second page starts with %s", second.Items[0].AuditID)
		}
	})
}

// An insert is stamped before it is visible. A later one must not carry the position past it.
func TestASlowInsertIsNotPassedOver(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	nodes := installation{node}
	a, b := nodes.serve(t), nodes.serve(t)
	node.Exec(t, "ALTER TABLE audits.records ADD CONSTRAINT slow CHECK sleepEachRow(1.5) = 0")
	w := startWatch(t, b, metav1.ListOptions{ResourceVersion: versionNow(t, b)})
	posted := make(chan error)
	go func() {
		_, err := a.Try(t.Context(), http.MethodPost, "/ingest/global", strings.NewReader(string(simpleEvents(0, 2))))
		posted <- err
	}()
	eventually(t, "the slow insert runs", func() bool {
		return node.Count(t, "SELECT count() FROM system.processes WHERE query_kind = 'Insert'") > 0
	})
	b.Ingest(t, "global", simpleEvents(2, 1))
	if got := len(everything(t, b)); got != 3 {
		t.Errorf("after its 200, a list has %d records", got)
	}
	must(t, <-posted)
	expect(t, w, 0, 1, 2)
}

func TestListThenWatchUnderLoadShowsEachRecordOnce(t *testing.T) {
	onEachLayout(t, func(t *testing.T, nodes installation) {
		replicas := []*servertest.Server{nodes.serve(t), nodes.serve(t)}
		const posts, size = 12, 10
		done := make(chan error)
		for i, replica := range replicas {
			go func() {
				var err error
				for post := 0; post < posts && err == nil; post++ {
					_, err = replica.Try(t.Context(), http.MethodPost, "/ingest/global", strings.NewReader(string(simpleEvents((2*post+i)*size, size))))
				}
				done <- err
			}()
		}
		var lists []auditsv1.KubernetesAuditList
		for range 8 {
			list, _ := getJSON[auditsv1.KubernetesAuditList](t, replicas[0], audits)
			lists = append(lists, list)
			time.Sleep(40 * time.Millisecond)
		}
		must(t, <-done)
		must(t, <-done)
		for _, list := range lists {
			rest := slices.DeleteFunc(span(0, 2*posts*size), func(n int) bool {
				return slices.ContainsFunc(list.Items, func(item auditsv1.KubernetesAudit) bool { return string(item.AuditID) == fmt.Sprint(n) })
			})
			expect(t, startWatch(t, replicas[1], metav1.ListOptions{ResourceVersion: list.ResourceVersion}), rest...)
		}
	})
}

func TestWatchProtocol(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Ingest(t, "global", simpleEvents(0, 600))

	for _, version := range []string{"1", "18446744073709551615"} {
		event := next(t, startWatch(t, s, metav1.ListOptions{ResourceVersion: version}))
		if status, ok := event.Object.(*metav1.Status); !ok || status.Code != http.StatusGone {
			t.Errorf("from version %s: %+v", version, event)
		}
	}

	plain := startWatch(t, s, metav1.ListOptions{FieldSelector: "max=2"})
	expect(t, plain, 598, 599)
	yes := true
	streamed := startWatch(t, s, metav1.ListOptions{
		FieldSelector: "since=0", SendInitialEvents: &yes, AllowWatchBookmarks: true, ResourceVersionMatch: metav1.ResourceVersionMatchNotOlderThan,
	})
	expect(t, streamed, span(0, 600)...)
	end, later := next(t, streamed), next(t, streamed)
	endMark, laterMark := end.Object.(metav1.Object), later.Object.(metav1.Object)
	if end.Type != watch.Bookmark || endMark.GetAnnotations()[metav1.InitialEventsAnnotationKey] != "true" ||
		later.Type != watch.Bookmark || laterMark.GetResourceVersion() <= endMark.GetResourceVersion() {
		t.Errorf("after the initial events came %+v and %+v", end, later)
	}

	client, err := dynamic.NewForConfigAndClient(s.Config, s.HTTP)
	must(t, err)
	informer := dynamicinformer.NewDynamicSharedInformerFactory(client, 0).ForResource(auditsv1.SchemeGroupVersion.WithResource("kubernetes-audits")).Informer()
	go informer.RunWithContext(t.Context())
	eventually(t, "the informer has synced", cache.InformerSynced(informer.HasSynced))
	s.Ingest(t, "global", simpleEvents(600, 1))
	eventually(t, "the informer has the default list and the new record", func() bool { return len(informer.GetStore().List()) == 501 })
	expect(t, plain, 600)
}

func TestWatchersShareOnePollerAndAStuckOneHoldsUpNone(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	s := installation{node}.serve(t)
	version := versionNow(t, s)

	// This one never reads, and has a connection to itself.
	stuck, err := servertest.Connect(t, s.Kubeconfig).HTTP.Get(s.Config.Host + audits + "?" + url.Values{"watch": {"1"}, "resourceVersion": {version}}.Encode())
	must(t, err)
	defer stuck.Body.Close()
	const watchers = 200
	var watches []watch.Interface
	for n := range watchers {
		watches = append(watches, startWatch(t, s, metav1.ListOptions{ResourceVersion: version, FieldSelector: fmt.Sprint("user.username=u", n)}))
	}
	s.Ingest(t, "east", simpleEvents(0, watchers))
	for n, w := range watches {
		expect(t, w, n)
	}
	for n := range 8 {
		s.Ingest(t, "global", []byte(simpleEvent(1000+n, baseTime, `,"requestObject":{"blob":"`+strings.Repeat("x", 2<<20)+`"}`)))
	}

	selects := func() int { return node.Count(t, "SELECT sum(value) FROM system.events WHERE event = 'SelectQuery'") }
	before, start := selects(), time.Now()
	s.Ingest(t, "global", simpleEvents(0, watchers))
	for n, w := range watches {
		expect(t, w, n)
	}
	// One poller makes at most four queries a round, five times a second.
	if got, most := selects()-before, 30+int(25*time.Since(start).Seconds()); got > most {
		t.Errorf("%d watchers caused %d queries, more than %d", watchers, got, most)
	}
}
