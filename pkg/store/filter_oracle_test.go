package store_test

import (
	"encoding/json"
	"flag"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"testing"

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/types"
	"github.com/google/go-cmp/cmp"
	authenticationv1 "k8s.io/api/authentication/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	kjson "k8s.io/apimachinery/pkg/util/json"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/store"
)

var (
	filterSeed   = flag.Uint64("filter-seed", 1, "the seed of the random filters")
	filterRounds = flag.Int("filter-rounds", 150, "how many random filters to compare with cel-go")
)

const filterAPI = "/apis/kubeaudits.io/v1/"

func TestFiltersAgreeWithCEL(t *testing.T) {
	compareWithCEL(t, servertest.Start(t), *filterRounds, func(string, int) {})
}

// ClickHouse rewrites a condition for the shards, and in another way if it is on a subquery, as those of findings are.
func TestFiltersAndRulesAgreeWithCELOnShards(t *testing.T) {
	t.Parallel()
	dsn := enginetest.DSN("audits", enginetest.StartShards(t, 2, engine.Options{})...)
	server := servertest.Start(t, "--clickhouse-dsn", dsn, "--clickhouse-cluster", enginetest.ClusterName)
	records, err := store.Open(t.Context(), store.Config{DSN: dsn, Cluster: enginetest.ClusterName})
	servertest.Must(t, err)
	defer records.Close()
	compareWithCEL(t, server, *filterRounds/6, func(filter string, want int) {
		q, err := query.Parse(query.Request{Parameters: url.Values{"filter": {filter}}})
		servertest.Must(t, err)
		listed, listErr := records.Find(t.Context(), q, store.Slice{Limit: 500})
		watched, watchErr := records.Arrivals(t.Context(), []*query.Query{q}, store.Span{To: query.Forever}, 500)
		got := []int{len(listed), len(watched), foundRequests(t, server, filter), foundRequests(t, server, "true", filter)}
		if slices.Min(got) != want || slices.Max(got) != want || listErr != nil || watchErr != nil {
			t.Errorf("%s matches %d records, but a list, a watch, a rule and filtered findings have %v: %v, %v", filter, want, got, listErr, watchErr)
		}
	})
}

// foundRequests counts the requests in the findings of a rule.
func foundRequests(t *testing.T, server *servertest.Server, rule string, filters ...string) (count int) {
	t.Helper()
	rules, err := json.Marshal(map[string]any{"rules": []any{map[string]string{"name": "drawn", "severity": "low", "description": "Any.", "filter": rule}}})
	servertest.Must(t, err)
	response := server.Get(t, filterAPI+"audit-findings?"+url.Values{"rules": {string(rules)}, "filter": filters, "fieldSelector": {"since=0,rule=drawn"}}.Encode())
	var list auditsv1.AuditFindingList
	if err := json.Unmarshal(response.Body, &list); err != nil || response.Code != http.StatusOK {
		t.Fatalf("%s, %q: %d %s", rule, filters, response.Code, response.Body)
	}
	for _, finding := range list.Items {
		count += int(finding.Count)
	}
	return count
}

// compareWithCEL checks summaries, and gives each random filter and the number of its matches to more.
func compareWithCEL(t *testing.T, server *servertest.Server, rounds int, more func(filter string, want int)) {
	dice := filterDice{rand.New(rand.NewPCG(*filterSeed, 0))}
	events := dice.events(200)
	server.Ingest(t, "global", events)
	list, err := server.Clientset.AuditsV1().KubernetesAudits().List(t.Context(), metav1.ListOptions{})
	servertest.Must(t, err)
	records := map[string]map[string]any{}
	for i := range list.Items {
		records[string(list.Items[i].AuditID)] = celVariables(t, &list.Items[i])
	}
	env, err := cel.NewEnv()
	servertest.Must(t, err)

	stored := decodeAll(t, events)
	var filters []string
	for _, pattern := range filterPatterns {
		filters = append(filters, "verb.matches("+strconv.Quote(pattern)+")")
	}
	filters = append(filters, `verb != "get" && responseStatus.code < 200.5`, `!(verb != "get" && sourceIPs.exists(ip, ip == "none"))`)
	for range rounds {
		// Only the negation tells false from an error.
		filters = append(filters, dice.of("", "!")+"("+dice.expression(dice.IntN(4), "")+")")
	}
	telling := 0
	for i, filter := range filters {
		want := evaluateCEL(t, env, filter, records)
		if diff := cmp.Diff(want, filteredIDs(t, server, "audit-summaries", filter)); diff != "" {
			t.Errorf("%s (-cel-go +SQL):\n%.400s", filter, diff)
		}
		if diff := cmp.Diff(want, matchedIDs(t, query.Request{Parameters: url.Values{"filter": {filter}}}, stored)); diff != "" {
			t.Errorf("%s (-cel-go +Go):\n%.400s", filter, diff)
		}
		if i >= len(filterPatterns) {
			more(filter, len(want))
		}
		if len(want) > 0 && len(want) < len(records) {
			telling++
		}
	}
	if telling < len(filters)/2 {
		t.Errorf("only %d of %d filters match some records and not others", telling, len(filters))
	}
}

// evaluateCEL returns the sorted IDs of the records for which cel-go finds the filter true.
func evaluateCEL(t *testing.T, env *cel.Env, filter string, records map[string]map[string]any) []string {
	t.Helper()
	parsed, issues := env.Parse(filter)
	servertest.Must(t, issues.Err())
	program, err := env.Program(parsed)
	servertest.Must(t, err)
	var ids []string
	for id, variables := range records {
		if result, _, _ := program.Eval(variables); result == types.True {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

// filteredIDs returns the sorted audit IDs that a list of summaries finds.
func filteredIDs(t *testing.T, server *servertest.Server, resource string, filters ...string) []string {
	t.Helper()
	response := server.Get(t, filterAPI+resource+"?"+url.Values{"filter": filters, "fieldSelector": {"by=auditID"}}.Encode())
	var list auditsv1.AuditSummaryList
	if err := json.Unmarshal(response.Body, &list); err != nil || response.Code != http.StatusOK {
		t.Fatalf("%q: %d %s", filters, response.Code, response.Body)
	}
	var ids []string
	for _, item := range list.Items {
		ids = append(ids, item.Value)
	}
	slices.Sort(ids)
	return ids
}

// celVariables presents a record, as the API serves it, in the way that docs/filters.md describes.
func celVariables(t *testing.T, r *auditsv1.KubernetesAudit) map[string]any {
	body := func(raw *runtime.RawExtension) (value any) {
		if raw != nil {
			servertest.Must(t, kjson.Unmarshal(raw.Raw, &value))
		}
		return value
	}
	user := func(u authenticationv1.UserInfo) map[string]any {
		extra := map[string]any{}
		for key, values := range u.Extra {
			extra[key] = []string(values)
		}
		return map[string]any{"username": u.Username, "uid": u.UID, "groups": u.Groups, "extra": extra}
	}
	object, status := orZero(r.ObjectRef), orZero(r.ResponseStatus)
	variables := map[string]any{
		"verb": r.Verb, "requestURI": r.RequestURI, "userAgent": r.UserAgent, "sourceIPs": r.SourceIPs, "result": r.Labels["result"],
		"user": user(r.User), "impersonatedUser": user(orZero(r.ImpersonatedUser)), "annotations": r.Event.Annotations,
		"objectRef":      map[string]any{"resource": object.Resource, "namespace": object.Namespace, "name": r.ObjectName(), "uid": string(object.UID)},
		"responseStatus": map[string]any{"code": status.Code, "message": status.Message},
		"requestObject":  body(r.RequestObject), "responseObject": body(r.ResponseObject),
		"requestReceivedTimestamp": r.RequestReceivedTimestamp.Time,
	}
	if duration, ok := r.Duration(); ok {
		variables["stageTimestamp"], variables["duration"] = r.StageTimestamp.Time, duration
	}
	return variables
}

func orZero[T any](pointer *T) (value T) {
	if pointer != nil {
		value = *pointer
	}
	return value
}
