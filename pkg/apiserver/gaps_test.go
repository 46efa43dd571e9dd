package apiserver_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

const gapsAPI = "/apis/kubeaudits.io/v1/"

// everyMinute returns an event for each minute from one time to another, both included.
func everyMinute(from, to time.Time) (log []byte) {
	for at := from; !at.After(to); at = at.Add(time.Minute) {
		log = fmt.Appendf(log, `{"level":"Metadata","auditID":"%d","stage":"ResponseComplete","verb":"get","user":{"username":"alice"},`+
			`"objectRef":{"resource":"pods","namespace":"shop"},"requestReceivedTimestamp":%q}`+"\n", at.Unix(), at.UTC().Format(time.RFC3339))
	}
	return log
}

// warningsOf returns the warnings of a list that hold a word.
func warningsOf(t *testing.T, s *servertest.Server, path, word string) (found []string) {
	t.Helper()
	response := s.Get(t, gapsAPI+path)
	if response.Code != http.StatusOK {
		t.Fatalf("%s answered %d: %s", path, response.Code, response.Body)
	}
	for _, header := range response.Header.Values("Warning") {
		if strings.Contains(header, word) {
			found = append(found, strings.TrimSuffix(strings.TrimPrefix(header, `299 - "`), `"`))
		}
	}
	return found
}

func TestGapsArePartOfTheAnswer(t *testing.T) {
	dir := t.TempDir()
	views := filepath.Join(dir, "views.yaml")
	servertest.Must(t, os.WriteFile(views, []byte(`views: [{namespace: viewer, select: ["cluster=prod"]}]`), 0o600))
	flags := []string{"--data-dir", dir, "--views-file", views}
	s := servertest.Start(t, flags...)
	lists := []string{"kubernetes-audits?", "kubernetes-audits?pageno=1&size=20&cluster=*&start_time=1&end_time=4000000000&", "audit-changes?", "audit-findings?", "audit-summaries?fieldSelector=by%3Dverb"}
	for _, path := range append(lists, "namespaces/shop/namespace-audits") {
		if len(warningsOf(t, s, path, "docs/connecting.md")) != 1 {
			t.Errorf("%s does not say that nothing has arrived", path)
		}
	}

	now := time.Now().Truncate(time.Second)
	from, to := now.Add(-3*time.Hour), now.Add(-2*time.Hour)
	holed := append(everyMinute(now.Add(-4*time.Hour), from), everyMinute(to, now)...)
	s.Ingest(t, "prod", holed)
	s.Ingest(t, "imported?spool=false", holed)
	s.Ingest(t, "global", everyMinute(now.Add(-4*time.Hour), now))
	gap := []string{fmt.Sprintf("the trail has a gap: cluster prod has no records from %s to %s (1h0m0s)", from.UTC().Format(time.RFC3339), to.UTC().Format(time.RFC3339))}
	want := map[string][]string{
		"kubernetes-audits?fieldSelector=since%3D1h":                         nil,
		"kubernetes-audits?limit=5":                                          nil,
		"kubernetes-audits?fieldSelector=cluster%3Dglobal":                   nil,
		"kubernetes-audits?fieldSelector=cluster!%3Dprod,since%3D5h":         nil,
		"kubernetes-audits?filter=" + url.QueryEscape(`cluster == "global"`): nil,
		"kubernetes-audits?fieldSelector=cluster%3Dprod,verb%3Ddelete":       gap,
		"namespaces/shop/namespace-audits":                                   nil,
		"namespaces/shop/namespace-audits?fieldSelector=cluster%3Dprod":      nil,
		"namespace-audits?fieldSelector=cluster%3Dprod":                      nil,
		"namespaces/viewer/namespace-audits":                                 gap,
	}
	for _, path := range lists {
		want[strings.Replace(path, "audits?", "audits?labelSelector=verb%3Ddelete&", 1)] = gap
	}
	check := func(when string) {
		t.Helper()
		for path, warnings := range want {
			if diff := cmp.Diff(warnings, warningsOf(t, s, path, "gap")); diff != "" {
				t.Errorf("%s, %s (-want +got):\n%s", when, path, diff)
			}
		}
		var histogram auditsv1.AuditSummaryList
		servertest.Must(t, json.Unmarshal(s.Get(t, gapsAPI+"audit-summaries?fieldSelector=by%3Dtime,since%3D5h,interval%3D10m").Body, &histogram))
		var marked int64
		for _, bucket := range histogram.Items {
			marked += bucket.GapSeconds
		}
		if wanted := int64(3600 * len(want["audit-changes?"])); marked != wanted {
			t.Errorf("%s, the histogram marks %d s, not %d", when, marked, wanted)
		}
	}
	check("at first")
	if body := s.Get(t, gapsAPI+"namespaces/shop/namespace-audit-checks").Body; strings.Contains(string(body), "prod") || !strings.Contains(string(body), "gaps.global") {
		t.Errorf("a tenant's checks are %s", body)
	}
	s.Stop()
	s = servertest.Start(t, flags...)
	check("after a restart")

	s.Ingest(t, "prod?spool=false", everyMinute(from, to))
	for path := range want {
		want[path] = nil
	}
	check("once filled")
}

func TestAShortSilenceIsAGapIfTheServerWasDown(t *testing.T) {
	dir, now := t.TempDir(), time.Now().Truncate(time.Second)
	sample, err := os.ReadFile(filepath.Join("..", "internal", "answers", "gaps", "testdata", "gaps-1.json"))
	servertest.Must(t, err)
	// The sample is of a server that was stopped just after its last record. This moves it to two minutes ago.
	moved := strings.ReplaceAll(string(sample), "1798106400000000", fmt.Sprint(now.Add(-2*time.Minute).UnixMicro()))
	servertest.Must(t, os.WriteFile(filepath.Join(dir, "gaps.json"), []byte(moved), 0o600))
	servertest.Must(t, os.Chtimes(filepath.Join(dir, "gaps.json"), now, now.Add(-2*time.Minute)))
	s := servertest.Start(t, "--data-dir", dir)
	if got := warningsOf(t, s, "kubernetes-audits", "has sent nothing since"); len(got) != 1 {
		t.Errorf("the open gap gives %q", got)
	}
	s.Ingest(t, "global", everyMinute(now, now))
	if got := warningsOf(t, s, "kubernetes-audits", "(2m0s), and kube-audits was down"); len(got) != 1 {
		t.Errorf("the closed gap gives %q", got)
	}
}

func TestWhatIsListedCanBeGot(t *testing.T) {
	s := servertest.Start(t)
	s.Ingest(t, "global", everyMinute(time.Now().Add(-time.Minute), time.Now()))
	for _, path := range []string{
		"audit-summaries?fieldSelector=by%3Duser.username", "audit-summaries?fieldSelector=by%3Dtime",
		"namespaces/shop/namespace-audit-summaries?fieldSelector=by%3Dverb", "audit-checks", "namespaces/shop/namespace-audit-checks",
	} {
		var list auditsv1.AuditSummaryList
		if servertest.Must(t, json.Unmarshal(s.Get(t, gapsAPI+path).Body, &list)); len(list.Items) == 0 {
			t.Errorf("%s is empty", path)
		}
		resource, _, _ := strings.Cut(path, "?")
		for _, item := range list.Items {
			var got auditsv1.AuditSummary
			servertest.Must(t, json.Unmarshal(s.Get(t, gapsAPI+resource+"/"+item.Name).Body, &got))
			if got.Name != item.Name || !cmp.Equal(got.Group, item.Group) {
				t.Errorf("%s listed %+v, and gave %+v", path, item, got)
			}
			if code := s.Get(t, gapsAPI+"namespaces/other/namespace-audit-summaries/"+item.Name).Code; code != http.StatusNotFound {
				t.Errorf("another namespace answers %d for %s", code, item.Name)
			}
		}
	}
}
