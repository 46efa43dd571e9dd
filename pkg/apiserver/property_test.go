package apiserver_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/labels"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

var selectorKeys = []string{
	"cluster", "auditID", "level", "stage", "verb", "scope", "result", "user.username", "user.uid", "user.groups",
	"impersonatedUser.username", "objectRef.apiGroup", "objectRef.resource", "objectRef.subresource", "objectRef.namespace",
	"objectRef.name", "nonResourceURL", "responseStatus.code", "sourceIPs", "userAgent", "metadata.name",
}

// question is a random request, and the filters that it stands for.
type question struct {
	*model
	namespace      string
	fields, labels []string
	parameters     url.Values
	filters        []func(*modelEvent) bool
}

func (m *model) ask(t *testing.T) *question {
	m.learnNames(t)
	q := &question{model: m, parameters: url.Values{}}
	for range 1 + m.random.IntN(2) {
		pick(m.random, []func(){q.addField, q.addField, q.addLabel, q.addParameter, q.addParameter, q.addUntil})()
	}
	if m.random.IntN(6) == 0 {
		q.namespace = pick(m.random, spaces[:2])
		q.where(func(e *modelEvent) bool {
			return e.Cluster == "global" && e.value("objectRef.namespace") == q.namespace
		})
	}
	return q
}

func (q *question) where(filter func(*modelEvent) bool) {
	q.filters = append(q.filters, filter)
}

func (q *question) addField() {
	key, negated := pick(q.random, selectorKeys), q.random.IntN(3) == 0
	value := pick(q.random, pick(q.random, q.events).values(key))
	matches := func(e *modelEvent) bool { return slices.Contains(e.values(key), value) }
	if key == "sourceIPs" && value != "" {
		value = pick(q.random, networks)
		matches = func(e *modelEvent) bool { return e.isFrom(value) }
	}
	q.fields = append(q.fields, key+map[bool]string{false: "=", true: "!="}[negated]+fields.EscapeValue(value))
	q.where(func(e *modelEvent) bool { return matches(e) != negated })
}

func (q *question) addUntil() {
	until := randomTime(q.random)
	q.fields = append(q.fields, "until="+until.Format(time.RFC3339Nano))
	q.where(func(e *modelEvent) bool { return e.RequestReceivedTimestamp.Time.Before(until) })
}

func (q *question) addLabel() {
	key := pick(q.random, slices.Sorted(maps.Keys(labelKeys)))
	a, b := pick(q.random, q.events).labels()[key], pick(q.random, q.events).labels()[key]
	bound := fmt.Sprint(pick(q.random, []int{4, 41, 42, 399}))
	term := pick(q.random, []string{
		key, "!" + key, key + "=" + a, key + "!=" + a, key + " in (" + a + "," + b + ")", key + " notin (" + a + "," + b + ")",
		key + ">" + bound, key + "<" + bound,
	})
	selector, err := labels.Parse(term)
	if err != nil {
		panic(err)
	}
	q.labels = append(q.labels, term)
	q.where(func(e *modelEvent) bool { return selector.Matches(labels.Set(e.labels())) })
}

func (q *question) addParameter() {
	sameAs := func(key string) func(*modelEvent, string) bool {
		return func(e *modelEvent, value string) bool {
			return value == "all" || strings.EqualFold(e.value(key), value)
		}
	}
	results := map[string]string{"成功": "success", "失败": "failure", "Failed": "failure", "SUCCESS": "success"}
	parameter := pick(q.random, []struct {
		name    string
		values  []string
		matches func(*modelEvent, string) bool
	}{
		{"cluster", []string{"global", "east", "*", "o'brien"}, func(e *modelEvent, v string) bool { return v == "*" || v == e.Cluster }},
		{"scope", []string{"all", "User", "system"}, sameAs("scope")},
		{"user_name", awkward[4:], func(e *modelEvent, v string) bool { return e.User.Username == v }},
		{"resource_name", append([]string{"%", "_", `\`, ".", "EB", "\x00", "计", "Ä"}, awkward[4:]...), func(e *modelEvent, v string) bool {
			return strings.Contains(strings.ToLower(e.objectName), strings.ToLower(v))
		}},
		{"resourcce_type", []string{"PODS", "users", "ecrets", "p.ds"}, sameAs("objectRef.resource")},
		{"operation_type", []string{"login", "Delete", "not a label"}, sameAs("verb")},
		{"source_ip", networks, (*modelEvent).isFrom},
		{"response_status", slices.Sorted(maps.Keys(results)), func(e *modelEvent, v string) bool { return e.value("result") == results[v] }},
	})
	if q.parameters.Has(parameter.name) {
		return
	}
	values := append(some(q.random, parameter.values), pick(q.random, parameter.values))
	for _, value := range values {
		q.parameters.Add(parameter.name, " "+value)
	}
	q.where(func(e *modelEvent) bool {
		return slices.ContainsFunc(values, func(value string) bool { return parameter.matches(e, value) })
	})
}

// request returns the path of one of two twin resources, and the parameters.
func (q *question) request(clusterWide, namespaced string, moreFields ...string) (string, url.Values) {
	q.parameters.Set("fieldSelector", strings.Join(append(moreFields, q.fields...), ","))
	q.parameters.Set("labelSelector", strings.Join(q.labels, ","))
	if q.namespace != "" {
		return group + "/namespaces/" + q.namespace + "/" + namespaced, q.parameters
	}
	return group + "/" + clusterWide, q.parameters
}

func (q *question) matching() (events []*modelEvent) {
	for _, e := range q.events {
		if !slices.ContainsFunc(q.filters, func(filter func(*modelEvent) bool) bool { return !filter(e) }) {
			events = append(events, e)
		}
	}
	return events
}

func (q *question) numbers() []string {
	numbers := []string{}
	for _, e := range q.matching() {
		numbers = append(numbers, e.Annotations["n"])
	}
	return numbers
}

func TestRandomQueriesAgreeWithAFilterInMemory(t *testing.T) {
	onEachLayout(t, func(t *testing.T, nodes installation) {
		m := &model{server: nodes.serve(t), random: rand.New(rand.NewPCG(2026, uint64(len(nodes))))}
		m.add(t, 300)
		nodes.stopMerges(t)
		m.add(t, 150)
		m.add(t, 150)
		for round := range 120 / (2*len(nodes) - 1) {
			checkList(t, m.ask(t), round%25 == 0)
			checkPages(t, m.ask(t))
			checkSummary(t, m.ask(t))
		}
	})
}

func checkList(t *testing.T, q *question, insertBetweenPages bool) {
	t.Helper()
	bound, most := "since=0", len(q.events)
	switch q.random.IntN(4) {
	case 0:
		bound, most = "", 500
	case 1:
		most = 1 + q.random.IntN(60)
		bound = fmt.Sprint("max=", most)
	case 2:
		since := baseTime.Add(time.Duration(q.random.IntN(20)) * time.Hour)
		bound = ""
		q.parameters.Set("start_time", fmt.Sprint(since.UnixMilli()))
		q.where(func(e *modelEvent) bool { return !e.RequestReceivedTimestamp.Time.Before(since) })
	}
	want := q.numbers()
	want = want[:min(most, len(want))]
	path, parameters := q.request("kubernetes-audits", "namespace-audits", bound)
	parameters.Set("limit", fmt.Sprint(1+len(want)/(1+q.random.IntN(3))))
	if insertBetweenPages {
		parameters.Set("limit", fmt.Sprint(1+len(want)/3))
	}
	got := []string{}
	for _, item := range listAll(t, q.server, path, parameters, func() {
		if insertBetweenPages {
			q.add(t, 10)
		}
	}) {
		got = append(got, item.Event.Annotations["n"])
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s %q (-want +got):\n%s", path, parameters, diff)
	}
}

func checkPages(t *testing.T, q *question) {
	t.Helper()
	start, end := randomTime(q.random).Add(-20*time.Hour).Unix(), randomTime(q.random).Add(20*time.Hour).Unix()
	q.where(func(e *modelEvent) bool { at := e.RequestReceivedTimestamp.Unix(); return start <= at && at <= end })
	want := q.numbers()
	size := 1 + len(want)/(1+q.random.IntN(3))
	path, parameters := q.request("kubernetes-audits", "namespace-audits")
	if q.namespace == "" && q.random.IntN(2) == 0 {
		path = "/v1/kubernetes-audits"
	}
	pages := (len(want) + size - 1) / size
	got := []string{}
	for page := 1; page <= pages+1; page++ {
		answer, _ := getJSON[pagedAnswer](t, q.server,
			fmt.Sprintf("%s?%s&start_time=%d&end_time=%d&page_size=%d&page=%d", path, parameters.Encode(), start, end, size, page))
		if answer.TotalItems != len(want) || answer.TotalPage != pages || answer.Items == nil {
			t.Fatalf("%s %q: page %d has the totals %d and %d, not %d and %d", path, parameters, page, answer.TotalItems, answer.TotalPage, len(want), pages)
		}
		for _, item := range answer.Items {
			got = append(got, item.Annotations["n"])
		}
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s %q (-want +got):\n%s", path, parameters, diff)
	}
}

func checkSummary(t *testing.T, q *question) {
	t.Helper()
	type totals struct{ Count, Failures, First, Last int64 }
	groupable := selectorKeys[:len(selectorKeys)-1]
	a, b := pick(q.random, groupable), pick(q.random, groupable)
	want := map[[2]string]totals{}
	for _, e := range q.matching() {
		for _, first := range e.values(a) {
			for _, second := range e.values(b) {
				if a == b && first != second {
					continue
				}
				sum, at := want[[2]string{first, second}], e.RequestReceivedTimestamp.UnixMicro()
				sum.Count, sum.First, sum.Last = sum.Count+1, at, max(sum.Last, at)
				if e.value("result") == "failure" {
					sum.Failures++
				}
				want[[2]string{first, second}] = sum
			}
		}
	}
	path, parameters := q.request("audit-summaries", "namespace-audit-summaries", "by="+a, "by="+b, "max=10000")
	list, _ := getJSON[auditsv1.AuditSummaryList](t, q.server, path+"?"+parameters.Encode())
	got := map[[2]string]totals{}
	for i, g := range list.Items {
		got[[2]string{g.Values[a], g.Values[b]}] = totals{g.Count, g.Failures, g.FirstTime.UnixMicro(), g.LastTime.UnixMicro()}
		if i > 0 && g.Count > list.Items[i-1].Count {
			t.Errorf("%s %q: group %d is larger than the one before", path, parameters, i)
		}
	}
	if diff := cmp.Diff(want, got); diff != "" || len(got) != len(list.Items) {
		t.Fatalf("%s %q (-want +got):\n%s", path, parameters, diff)
	}
}
