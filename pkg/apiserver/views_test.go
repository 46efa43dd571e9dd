package apiserver_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

var viewValues = [][]string{
	{"cluster", "global", "prod", "test"}, {"objectRef.namespace", "", "team-0", "team-1", "web"}, {"verb", "get", "delete"},
	{"user.username", "alice", "bob", "system:node:a"}, {"responseStatus.code", "200", "403"},
}

func randomTerms(random *rand.Rand, count int) string {
	var terms []string
	for range count {
		row := viewValues[random.IntN(len(viewValues))]
		terms = append(terms, row[0]+[]string{"=", "=", "!="}[random.IntN(3)]+row[1+random.IntN(len(row)-1)])
	}
	return strings.Join(terms, ",")
}

func matchesAny(set fields.Set, selectors ...string) bool {
	return slices.ContainsFunc(selectors, func(s string) bool { return fields.ParseSelectorOrDie(s).Matches(set) })
}

// viewServer is a server with a views file.
type viewServer struct {
	*servertest.Server
	file string
	sent int
}

func (s *viewServer) write(t *testing.T, views map[string][]string) {
	var list []any
	for namespace, selectors := range views {
		list = append(list, map[string]any{"namespace": namespace, "select": selectors})
	}
	data, err := json.Marshal(map[string]any{"views": list})
	must(t, err)
	must(t, os.WriteFile(s.file+".new", data, 0o600))
	must(t, os.Rename(s.file+".new", s.file))
}

// event is a request about an object. More fields start with a comma.
func (s *viewServer) event(set fields.Set, name, more string) []byte {
	s.sent++
	return fmt.Appendf(nil, `{"auditID":%q,"level":"RequestResponse","stage":"ResponseComplete","verb":%q,"user":{"username":%q},"responseStatus":{"code":%s},`+
		`"objectRef":{"resource":%q,"namespace":%q,"name":%[1]q},"requestReceivedTimestamp":%[7]q%[8]s}`+"\n", name, set["verb"], set["user.username"], set["responseStatus.code"],
		set["objectRef.resource"], set["objectRef.namespace"], baseTime.Add(time.Duration(s.sent)*time.Second).Format(time.RFC3339), more)
}

// viewAnswer has what tells the objects of each kind of answer.
type viewAnswer struct {
	Metadata metav1.ListMeta
	Items    []struct {
		Metadata  metav1.ObjectMeta
		ObjectRef struct{ Name string }
		Value     string
	}
}

// objects returns the names of the objects in all pages of an answer.
func (s *viewServer) objects(t *testing.T, namespace, resource string, parameters url.Values) (names []string) {
	t.Helper()
	for {
		answer, _ := getJSON[viewAnswer](t, s.Server, group+"/namespaces/"+namespace+"/"+resource+"?"+parameters.Encode())
		for _, item := range answer.Items {
			if names = append(names, item.ObjectRef.Name+item.Value); !parameters.Has("pageno") && item.Metadata.Namespace != namespace {
				t.Errorf("an item of %s in %s has the namespace %q", resource, namespace, item.Metadata.Namespace)
			}
		}
		if parameters.Set("continue", answer.Metadata.Continue); answer.Metadata.Continue == "" {
			return names
		}
	}
}

func TestViews(t *testing.T) {
	t.Parallel()
	random, views := rand.New(rand.NewPCG(15, 3)), map[string][]string{}
	for n := range 12 {
		for range 1 + random.IntN(3) {
			views[fmt.Sprint("team-", n)] = append(views[fmt.Sprint("team-", n)], randomTerms(random, 1+random.IntN(3)))
		}
	}
	views["editors"], views["changing"] = []string{"cluster=edits,user.username=alice"}, []string{"cluster=wide", "cluster=narrow"}
	s := &viewServer{file: filepath.Join(t.TempDir(), "views.yaml")}
	s.write(t, views)
	s.Server = servertest.Start(t, "--views-file", s.file)

	t.Run("random views agree with a plain filter", func(t *testing.T) { s.checkRandom(t, random, views) })
	t.Run("a diff draws on no hidden record", s.checkDiff)
	t.Run("narrowing reaches watches and tokens", s.checkNarrowing)
}

func (s *viewServer) checkRandom(t *testing.T, random *rand.Rand, views map[string][]string) {
	sets, posts := map[string]fields.Set{}, map[string][]byte{}
	for n := range 200 {
		name, set := fmt.Sprint("object-", n), fields.Set{"objectRef.resource": "secrets"}
		for _, row := range viewValues {
			set[row[0]] = row[1+random.IntN(len(row)-1)]
		}
		sets[name], posts[set["cluster"]] = set, append(posts[set["cluster"]], s.event(set, name, "")...)
	}
	for cluster, post := range posts {
		s.Ingest(t, cluster, post)
	}
	records := everything(t, s.Server)
	const everyRecord = "rules: [{name: all, severity: low, description: Any., filter: 'verb != \"\"'}]"

	for round := range 26 {
		namespace, selector := fmt.Sprint("team-", round%13), randomTerms(random, round/13*(1+random.IntN(2)))
		visible := func(name string) bool {
			return matchesAny(sets[name], "cluster=global,objectRef.namespace="+namespace) || matchesAny(sets[name], views[namespace]...)
		}
		var want, changed []string
		for name, set := range sets {
			if visible(name) && matchesAny(set, selector) {
				if want = append(want, name); matchesAny(set, "verb=delete,responseStatus.code=200") {
					changed = append(changed, name)
				}
			}
		}
		for _, test := range []struct {
			resource, terms, parameters string
			want                        []string
		}{
			{"namespace-audits", "metadata.namespace=" + namespace, "limit=70", want},
			{"namespace-audits", "metadata.namespace=web", "", nil},
			{"namespace-audits", "", "pageno=1&size=500&start_time=0&end_time=9999999999&cluster=*", want},
			{"namespace-audit-summaries", "by=objectRef.name", "", want},
			{"namespace-audit-changes", "", "", changed},
			{"namespace-audit-findings", "rule=all", "rules=" + url.QueryEscape(everyRecord), want},
		} {
			parameters, _ := url.ParseQuery(test.parameters)
			parameters.Set("fieldSelector", strings.Trim(selector+","+test.terms, ","))
			got := s.objects(t, namespace, test.resource, parameters)
			if diff := cmp.Diff(test.want, got, cmpopts.SortSlices(strings.Compare), cmpopts.EquateEmpty()); diff != "" {
				t.Errorf("%s?%s with the view %q (-want +got):\n%s", test.resource, parameters.Encode(), views[namespace], diff)
			}
		}
		for range 4 {
			record := records[random.IntN(len(records))]
			name, path := record.ObjectRef.Name, group+"/namespaces/"+namespace
			for resource, found := range map[string]bool{
				"/namespace-audits/": visible(name), "/namespace-audit-changes/": visible(name) && matchesAny(sets[name], "verb=delete,responseStatus.code=200"),
			} {
				if got := s.Get(t, path+resource+record.Name).Code; got != map[bool]int{true: http.StatusOK, false: http.StatusNotFound}[found] {
					t.Errorf("%s%v with the view %q gave %d", resource, sets[name], views[namespace], got)
				}
			}
		}
	}
}

func (s *viewServer) checkDiff(t *testing.T) {
	for _, edit := range [][2]string{{"alice", "first"}, {"bob", "hidden"}, {"alice", "last"}} {
		set := fields.Set{"verb": "update", "user.username": edit[0], "responseStatus.code": "200", "objectRef.resource": "configmaps", "objectRef.namespace": "web"}
		s.Ingest(t, "edits", s.event(set, "settings", fmt.Sprintf(`,"responseObject":{"kind":"ConfigMap","metadata":{"name":"settings"},"data":{"a":%q}}`, edit[1])))
	}
	for path, wantHidden := range map[string]bool{"/namespaces/editors/namespace-audit-changes": false, "/audit-changes": true} {
		answer := string(s.Get(t, group+path+"?fieldSelector=cluster%3Dedits,user.username%3Dalice").Body)
		if !strings.Contains(answer, "last") || strings.Contains(answer, "hidden") != wantHidden {
			t.Errorf("%s gave %s", path, answer)
		}
	}
}

func (s *viewServer) checkNarrowing(t *testing.T) {
	send := func(cluster, name string) {
		s.Ingest(t, cluster, s.event(fields.Set{"verb": "get", "user.username": "alice", "responseStatus.code": "200", "objectRef.resource": "pods"}, name, ""))
	}
	send("narrow", "kept")
	send("wide", "dropped")
	send("narrow", "newest")
	api := s.Clientset.AuditsV1().NamespaceAudits("changing")
	first, err := api.List(t.Context(), metav1.ListOptions{Limit: 1})
	must(t, err)
	watch := func() <-chan any {
		w, err := api.Watch(t.Context(), metav1.ListOptions{ResourceVersion: first.ResourceVersion})
		must(t, err)
		t.Cleanup(w.Stop)
		events := make(chan any, 10)
		go func() {
			defer close(events)
			for event := range w.ResultChan() {
				if record, ok := event.Object.(*auditsv1.NamespaceAudit); ok {
					events <- record.ObjectRef.Name
				} else {
					events <- apierrors.ReasonForError(apierrors.FromObject(event.Object))
				}
			}
		}()
		return events
	}
	open := watch()
	send("other", "hidden")
	send("wide", "before")
	if got := <-open; got != "before" {
		t.Fatalf("the watch gave %v", got)
	}

	s.write(t, map[string][]string{"changing": {"cluster=narrow"}})
	eventually(t, "the narrower view", func() bool { return len(s.objects(t, "changing", "namespace-audits", url.Values{})) == 2 })
	send("wide", "hidden")
	send("narrow", "after")
	if got := []any{<-open, <-open, <-watch()}; !cmp.Equal(got, []any{metav1.StatusReasonExpired, nil, "after"}) {
		t.Errorf("the open watch, its end and a resumed one gave %v", got)
	}
	if got := s.objects(t, "changing", "namespace-audits", url.Values{"continue": {first.Continue}}); !slices.Equal(got, []string{"kept"}) {
		t.Errorf("the old token gave %q", got)
	}

	must(t, os.WriteFile(s.file+".new", []byte(`views: [{namespace: changing, select: [""]}]`), 0o600))
	must(t, os.Rename(s.file+".new", s.file))
	eventually(t, "the metric of a bad file", func() bool {
		return strings.Contains(string(s.Get(t, "/metrics").Body), `kube_audits_config_file_valid{flag="views-file"} 0`)
	})
	if got := s.objects(t, "changing", "namespace-audits", url.Values{}); len(got) != 3 {
		t.Errorf("after a bad edit the view has %q", got)
	}
}
