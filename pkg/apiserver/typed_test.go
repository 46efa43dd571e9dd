package apiserver_test

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

// In typed.jsonl, dana deletes configmaps/prices and is refused secrets/db, and lee deletes pods/web.
func TestWhatPeopleType(t *testing.T) {
	t.Parallel()
	views := filepath.Join(t.TempDir(), "views.yaml")
	must(t, os.WriteFile(views, []byte(`views: [{namespace: team, select: ["cluster=prod,objectRef.resource!=secret"]}]`), 0o600))
	s := servertest.Start(t, "--views-file", views)
	events, err := os.ReadFile("testdata/typed.jsonl")
	must(t, err)
	s.Ingest(t, "prod", events)
	s.Ingest(t, "test", []byte(`{"auditID":"a","verb":"get","user":{"username":"CN=a,O=b"},"requestReceivedTimestamp":"2026-03-02T10:00:00Z"}`))

	const (
		api   = "/apis/kubeaudits.io/v1/"
		list  = api + "kubernetes-audits?fieldSelector="
		paged = "/v1/kubernetes-audits?size=10&pageno=1&"
		ever  = paged + "start_time=1&end_time=4000000000&"
	)
	for _, test := range []struct{ path, want, warning string }{
		{list + "verb=DELETE", "prices web", ""},
		{list + "verb!=DELETE", "db", ""},
		{list + "objectRef.resource=pod", "web", ""},
		{list + "objectRef.resource=cm,level=metadata", "prices", ""},
		{list + "objectRef.resource=Secret.v1", "db", ""},
		{list + "objectRef.resource=pods/exec", "", ""},
		{list + `&filter=objectRef.resource+in+["cm","Pod"]`, "prices web", ""},
		{list + "since=20260303", "", "the last before it is from 2026-03-02T10:00"},
		{list + "until=20260303", "prices db web", ""},
		{list + "until=20260301", "", "all are later"},
		{list + "since=24", "prices db web", `"24" is read as Unix time`},
		{list + "since=0", "prices db web", ""},
		{list + "cluster=prdo", "", `unknown cluster "prdo": no record has it; the nearest is "prod"`},
		{list + "cluster=elsewhere", "", "there are records of prod, test"},
		{list + "user.username=Dana", "", `the nearest is "dana"`},
		{list + "objectRef.resource=secrts", "", `the nearest is "secrets"`},
		{list + "cluster=test,objectRef.namespace=store", "", "it is in prod"},
		{api + "audit-changes?fieldSelector=cluster=prdo", "", `"prod"`},
		{api + "audit-summaries?fieldSelector=by=verb,cluster=prdo", "", `"prod"`},
		{ever + "cluster=prdo", "", `"prod"`},
		{ever + "cluster=prod&resource_type=pod", "web", ""},
		{ever + "cluster=prod&operation_type=get,delete", "prices db web", ""},
		{ever + "cluster=prod&user_name=dana,lee", "", "comma"},
		{paged + "cluster=prod&start_time=20260302&end_time=20260302", "prices db web", ""},
		{api + "namespaces/store/namespace-audits", "", "-N"},
		{api + "namespaces/team/namespace-audits", "prices web", ""},
		// A tenant's hints come from what the tenant may see.
		{api + "namespaces/team/namespace-audits?fieldSelector=cluster=tets", "", `no record has it; there are records of prod"`},
	} {
		response := s.Get(t, test.path)
		var got []string
		for _, name := range []string{"prices", "db", "web"} {
			if strings.Contains(string(response.Body), "/"+name+`"`) {
				got = append(got, name)
			}
		}
		warnings := strings.ReplaceAll(strings.Join(response.Header["Warning"], "\n"), `\"`, `"`)
		if response.Code != http.StatusOK || strings.Join(got, " ") != test.want || !strings.Contains(warnings, test.warning) || test.warning == "" && strings.Contains(warnings, "record") {
			t.Errorf("%s: %d with %q and the warnings %s", test.path, response.Code, got, warnings)
		}
	}
}
