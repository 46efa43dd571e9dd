package store_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

const (
	filterFullEvent = `"level":"RequestResponse","stage":"Panic","requestURI":"/api/v1/x?y","userAgent":"curl","sourceIPs":["10.0.0.1"],` +
		`"user":{"username":"system:a","uid":"u1","groups":["g1"],"extra":{"k":["v1"]}},"authenticationMetadata":{"m":1},"future":2,` +
		`"impersonatedUser":{"username":"b","uid":"u2","groups":["g2"],"extra":{"k":["v2"]}},"annotations":{"a/b":"c"},` +
		`"objectRef":{"apiGroup":"g","apiVersion":"v9","resource":"pods","subresource":"s","namespace":"shop","uid":"u3","resourceVersion":"7"},` +
		`"responseStatus":{"code":409,"status":"Failure","reason":"Conflict","message":"no","details":{"name":"n"}},` +
		`"requestObject":{"big":123456789012345678901234567890,"text":"1234567890123456789012","spec":{"containers":[{},{"securityContext":{"privileged":true}}]}},` +
		`"responseObject":{"metadata":{"name":"web-x"}}`
	filterPrivileged = `requestObject.spec.containers.exists(c, c.securityContext.privileged == true)`
)

func filterEvent(id, verb, fields string) []byte {
	return fmt.Appendf(nil, `{"auditID":%q,"verb":%q,"requestReceivedTimestamp":%q,%s}`+"\n", id, verb, filterStart.Format(time.RFC3339), fields)
}

func TestFilters(t *testing.T) {
	server := servertest.Start(t)
	server.Ingest(t, "global", filterEvent("full", "create", filterFullEvent))
	server.Ingest(t, "other", filterEvent("bare", "get", `"requestURI":"/metrics?a"`))

	t.Run("fields", func(t *testing.T) { testFilterFields(t, server) })
	t.Run("documented examples", func(t *testing.T) {
		page, err := os.ReadFile("../../docs/filters.md")
		servertest.Must(t, err)
		_, examples, _ := strings.Cut(string(page), "## Examples")
		examples, _, _ = strings.Cut(examples, "##")
		found := regexp.MustCompile("`(.*)`").FindAllStringSubmatch(examples, -1)
		if len(found) == 0 {
			t.Fatal("the page has no examples")
		}
		for _, example := range found {
			filteredIDs(t, server, "audit-summaries", strings.ReplaceAll(example[1], `\|`, "|"))
		}
	})
	t.Run("every way of reading", func(t *testing.T) { testFilteredReads(t, server) })
}

func testFilterFields(t *testing.T, server *servertest.Server) {
	tests := []struct{ filter, want string }{
		{`cluster == "global" && auditID == "full" && level == "RequestResponse" && stage == "Panic" && verb == "create" && scope == "system"`, "full"},
		{`result == "failure" && requestURI == "/api/v1/x?y" && userAgent == "curl" && sourceIPs[0] == "10.0.0.1" && annotations["a/b"] == "c"`, "full"},
		{`user.username == "system:a" && user.uid == "u1" && "g1" in user.groups && "v1" in user.extra.k`, "full"},
		{`impersonatedUser.username == "b" && impersonatedUser.uid == "u2" && "g2" in impersonatedUser.groups && "v2" in impersonatedUser.extra.k`, "full"},
		{`objectRef.apiGroup == "g" && objectRef.apiVersion == "v9" && objectRef.resource == "pods" && objectRef.subresource == "s"`, "full"},
		{`objectRef.namespace == "shop" && objectRef.name == "web-x" && objectRef.uid == "u3" && objectRef.resourceVersion == "7"`, "full"},
		{`responseStatus.code == 409 && responseStatus.status == "Failure" && responseStatus.reason == "Conflict" && responseStatus.details.name == "n"`, "full"},
		{`authenticationMetadata.m == 1 && additionalFields.future == 2.0`, "full"},
		{`requestObject.big > 1e29 && requestObject.text == "1234567890123456789012"`, "full"},
		{`has(objectRef.name) && has(user.groups) && has(user.extra) && has(responseStatus.code) && has(responseStatus.details)`, "full"},
		{`!has(objectRef.name) && !has(user.groups) && !has(user.extra) && !has(responseStatus.code) && !has(responseStatus.details)`, "bare"},
		{`nonResourceURL == "/metrics" && objectRef.name == "" && responseStatus.code == 0 && requestObject == null && size(annotations) == 0`, "bare"},
		{filterPrivileged, "full"},
		{`requestObject.spec.hostNetwork != true`, ""},
		{`!has(requestObject.spec.hostNetwork) || requestObject.spec.hostNetwork != true`, "full"},
		{`!(duration > duration("1s"))`, ""},
		{`verb == "') OR 1 --"`, ""},
		// The largest filters of their kinds that are documented to work.
		{`verb in [` + strings.Repeat(`"abc", `, 500) + `"get"]`, "bare"},
		{strings.Repeat(`requestObject.spec.replicas > 1 || `, 50) + `verb == "get"`, "bare"},
		{`verb.matches("^.{0,1000}[a-z]{3,900}$") && verb.matches("\\pL")`, "bare full"},
	}
	for _, test := range tests {
		if got := strings.Join(filteredIDs(t, server, "audit-summaries", test.filter), " "); got != test.want {
			t.Errorf("%.200s: got %q, want %q", test.filter, got, test.want)
		}
	}
	if got := filteredIDs(t, server, "audit-summaries", `verb != "get"`, `verb != "create"`); got != nil {
		t.Errorf("two filters must both hold, but got %q", got)
	}
}

func testFilteredReads(t *testing.T, server *servertest.Server) {
	var list auditsv1.KubernetesAuditList
	get := func(path, filter string) []string {
		response := server.Get(t, path+"&filter="+url.QueryEscape(filter))
		var ids []string
		for _, match := range regexp.MustCompile(`"auditID": ?"([^"]*)"`).FindAllSubmatch(response.Body, -1) {
			ids = append(ids, string(match[1]))
		}
		return ids
	}
	servertest.Must(t, json.Unmarshal(server.Get(t, filterAPI+"kubernetes-audits").Body, &list))
	server.Ingest(t, "other", filterEvent("twin", "create", filterFullEvent))
	server.Ingest(t, "global", filterEvent("neighbour", "get", `"objectRef":{"resource":"pods","namespace":"bank"}`))
	server.Ingest(t, "global", filterEvent("late", "get", `"objectRef":{"resource":"pods","namespace":"shop"}`))

	const widening = `true || cluster == "other" || objectRef.namespace == "bank"`
	watch := "?watch=1&timeoutSeconds=2&resourceVersion=" + list.ResourceVersion
	tests := []struct {
		path, filter string
		want         []string
	}{
		{"kubernetes-audits?fieldSelector=cluster=other", filterPrivileged, []string{"twin"}},
		{"kubernetes-audits" + watch, filterPrivileged, []string{"twin"}},
		{"namespaces/shop/namespace-audits" + watch, widening, []string{"late"}},
		{"namespaces/shop/namespace-audits?fieldSelector=verb=create", widening, []string{"full"}},
		{"namespaces/bank/namespace-audits?", widening, []string{"neighbour"}},
		{"namespaces/bank/namespace-audit-summaries?fieldSelector=by=auditID", widening, []string{"neighbour"}},
	}
	for _, test := range tests {
		if diff := cmp.Diff(test.want, get(filterAPI+test.path, test.filter)); diff != "" {
			t.Errorf("%s (-want +got):\n%s", test.path, diff)
		}
	}

	paged := fmt.Sprintf("/v1/kubernetes-audits?cluster=*&start_time=1&end_time=%d&size=10&pageno=1&filter=", time.Now().Unix())
	if body := server.Get(t, paged+url.QueryEscape(filterPrivileged)).Body; !regexp.MustCompile(`(?i)"total\w*": ?2\b`).Match(body) {
		t.Errorf("the paged API must count two records: %.500s", body)
	}
}
