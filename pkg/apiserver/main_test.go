package apiserver_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

const (
	group     = "/apis/kubeaudits.io/v1"
	audits    = group + "/kubernetes-audits"
	everyPage = "/v1/kubernetes-audits?start_time=0&end_time=9999999999&cluster=*"
)

var (
	must       = servertest.Must
	eventually = enginetest.Eventually
)

// installation is an external ClickHouse.
type installation []*enginetest.Node

// serve starts one more replica of the server.
func (nodes installation) serve(t *testing.T, args ...string) *servertest.Server {
	t.Helper()
	args = append(args, "--clickhouse-dsn", enginetest.DSN("audits", nodes...))
	if len(nodes) > 1 {
		args = append(args, "--clickhouse-cluster", enginetest.ClusterName)
	}
	return servertest.Start(t, args...)
}

// stopMerges keeps every copy of a record in the table.
func (nodes installation) stopMerges(t *testing.T) {
	for _, node := range nodes {
		node.Exec(t, "SYSTEM STOP MERGES audits.records")
	}
}

// onEachLayout runs a test on one node and on two shards.
func onEachLayout(t *testing.T, test func(*testing.T, installation)) {
	t.Parallel()
	t.Run("one node", func(t *testing.T) { test(t, installation{enginetest.Start(t, engine.Options{})}) })
	t.Run("two shards", func(t *testing.T) { test(t, enginetest.StartShards(t, 2, engine.Options{})) })
}

// getJSON decodes an answer that has to be 200.
func getJSON[T any](t *testing.T, s *servertest.Server, path string) (T, http.Header) {
	t.Helper()
	response := s.Get(t, path)
	if response.Code != http.StatusOK {
		t.Fatalf("%s: %d %s", path, response.Code, response.Body)
	}
	var value T
	must(t, json.Unmarshal(response.Body, &value))
	return value, response.Header
}

// listAll follows continue tokens, and calls between after each page but the last.
func listAll(t *testing.T, s *servertest.Server, path string, parameters url.Values, between func()) (items []auditsv1.KubernetesAudit) {
	t.Helper()
	defer parameters.Del("continue")
	for version := ""; ; between() {
		page, _ := getJSON[auditsv1.KubernetesAuditList](t, s, path+"?"+parameters.Encode())
		if version != "" && page.ResourceVersion != version {
			t.Errorf("the resourceVersion went from %s to %s", version, page.ResourceVersion)
		}
		items, version = append(items, page.Items...), page.ResourceVersion
		if page.Continue == "" {
			return items
		}
		parameters.Set("continue", page.Continue)
	}
}

func everything(t *testing.T, s *servertest.Server) []auditsv1.KubernetesAudit {
	t.Helper()
	return listAll(t, s, audits, url.Values{"fieldSelector": {"since=0"}}, func() {})
}

type pagedAnswer struct {
	Items      []struct{ Annotations map[string]string }
	TotalItems int `json:"total_items"`
	TotalPage  int `json:"total_page"`
}

func total(t *testing.T, s *servertest.Server) int {
	t.Helper()
	answer, _ := getJSON[pagedAnswer](t, s, everyPage+"&size=1&pageno=1")
	return answer.TotalItems
}

func statusOf(t *testing.T, response servertest.Response) metav1.Status {
	t.Helper()
	var status metav1.Status
	if err := json.Unmarshal(response.Body, &status); err != nil || status.Kind != "Status" || int(status.Code) != response.Code {
		t.Fatalf("the answer is no Status: %d %.300s", response.Code, response.Body)
	}
	return status
}

var baseTime = time.Date(2026, 3, 1, 23, 0, 0, 0, time.UTC)

// simpleEvents returns JSON lines of events whose audit IDs are their numbers, a millisecond apart.
func simpleEvents(from, count int) []byte {
	var lines bytes.Buffer
	for n := from; n < from+count; n++ {
		lines.WriteString(simpleEvent(n, baseTime.Add(time.Duration(n)*time.Millisecond), ""))
	}
	return lines.Bytes()
}

// simpleEvent is in the namespace "even" or "odd". More fields start with a comma.
func simpleEvent(n int, at time.Time, more string) string {
	return fmt.Sprintf(`{"auditID":"%d","level":"Metadata","stage":"ResponseComplete","verb":"get","user":{"username":"u%[1]d"},`+
		`"objectRef":{"resource":"pods","namespace":%q},"requestReceivedTimestamp":%q%s}`+"\n",
		n, []string{"even", "odd"}[n%2], at.Format(time.RFC3339Nano), more)
}
