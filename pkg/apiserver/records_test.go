package apiserver_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/validation"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

type object = map[string]any

// canonical drops the fields that are not the event's own, and sorts the rest.
func canonical(t *testing.T, events []object) (out []string) {
	for _, event := range events {
		for _, key := range []string{"kind", "apiVersion", "metadata", "cluster"} {
			delete(event, key)
		}
		data, err := json.Marshal(event)
		must(t, err)
		out = append(out, string(data))
	}
	slices.Sort(out)
	return out
}

func TestEventsComeBackEqual(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, "--redact=false")
	log := append(servertest.SampleLog(t), rareEvent...)
	s.Ingest(t, "global", log)
	s.Ingest(t, "global", log)
	var sent []object
	for line := range bytes.Lines(log) {
		sent = append(sent, nil)
		must(t, json.Unmarshal(line, &sent[len(sent)-1]))
	}
	list, _ := getJSON[struct{ Items []object }](t, s, audits)
	for _, item := range list.Items {
		name := item["metadata"].(object)["name"].(string)
		byName, _ := getJSON[object](t, s, audits+"/"+name)
		if len(validation.IsDNS1123Subdomain(name)) > 0 || !cmp.Equal(byName["metadata"], item["metadata"]) {
			t.Errorf("the name %s gives %v", name, byName["metadata"])
		}
	}
	if diff := cmp.Diff(canonical(t, sent), canonical(t, list.Items)); diff != "" || len(sent) != 75 {
		t.Errorf("%d events (-sent +listed):\n%s", len(sent), diff)
	}
}

func TestPagedAnswerHasTheDocumentedShape(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Ingest(t, "east", []byte(`{"auditID":"a","level":"RequestResponse","stage":"ResponseComplete","verb":"create","requestURI":"/p",`+
		`"user":{"username":"ops","groups":["g"]},"objectRef":{"resource":"pods"},"responseStatus":{"metadata":{},"code":201},"requestObject":{},`+
		`"responseObject":{"metadata":{"name":"job-x"}},"sourceIPs":["::1"],"requestReceivedTimestamp":"2022-03-01T09:00:01.12+01:00",`+
		`"stageTimestamp":"2022-03-01T08:00:02Z"}`+"\n"+`{"auditID":"b","verb":"get","requestReceivedTimestamp":"2022-03-01T08:00:01Z"}`))
	var want object
	must(t, json.Unmarshal([]byte(`{"apiVersion": "audit.k8s.io/v1", "kind": "EventList", "total_items": 2, "total_page": 1, "Items": [
		{"Annotations": null, "AuditID": "a", "Cluster": "east", "ImpersonatedUser": null, "Level": "RequestResponse",
		 "ObjectRef": {"APIGroup": "", "APIVersion": "", "Name": "", "Namespace": "", "Resource": "pods", "ResourceVersion": "", "Subresource": "", "UID": ""},
		 "ReferObject": "job-x", "RequestObject": {}, "RequestReceivedTimestamp": "2022-03-01T08:00:01.120000Z", "RequestURI": "/p",
		 "ResponseObject": {"metadata": {"name": "job-x"}}, "ResponseStatus": {"code": 201, "metadata": {}}, "SourceIPs": ["::1"],
		 "Stage": "ResponseComplete", "StageTimestamp": "2022-03-01T08:00:02.000000Z", "User": {"username": "ops", "groups": ["g"]},
		 "UserAgent": "", "Verb": "create"},
		{"Annotations": null, "AuditID": "b", "Cluster": "east", "ImpersonatedUser": null, "Level": "", "ObjectRef": null, "ReferObject": "",
		 "RequestObject": null, "RequestReceivedTimestamp": "2022-03-01T08:00:01.000000Z", "RequestURI": "", "ResponseObject": null,
		 "ResponseStatus": null, "SourceIPs": null, "Stage": "", "StageTimestamp": "", "User": {}, "UserAgent": "", "Verb": "get"}]}`), &want))
	const parameters = "?start_time=1646121601&end_time=1646121601&size=10&cluster=east&user_name=&colour%0D%0A=red&pageno="
	for _, path := range []string{"/v1/kubernetes-audits", audits} {
		got, header := getJSON[object](t, s, path+parameters+"1")
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s (-want +got):\n%s", path, diff)
		}
		if !strings.Contains(header.Get("Warning"), "colour") || header.Get("Content-Type") != "application/json" {
			t.Errorf("%s has the header %v", path, header)
		}
		if far, _ := getJSON[pagedAnswer](t, s, path+parameters+"9223372036854775807"); far.TotalItems != 2 || len(far.Items) != 0 {
			t.Errorf("past the end: %+v", far)
		}
	}
}

func TestListsAreBoundedAndSaySo(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Ingest(t, "global", simpleEvents(0, 6000))
	for _, test := range []struct {
		parameters, warning string
		items               int
		continues           bool
	}{
		{"", "newest 500", 500, false},
		{"limit=500", "newest 500", 500, false},
		{"limit=499", "", 499, true},
		{"fieldSelector=max=700", "newest 700", 700, false},
		{"fieldSelector=user.username=u7", "", 1, false},
		{"fieldSelector=until=" + baseTime.Add(500*time.Millisecond).Format(time.RFC3339Nano), "", 500, false},
		{"fieldSelector=since=0,objectRef.namespace=odd", "", 3000, false},
		{"fieldSelector=since=0", "metadata.continue", 5000, true},
	} {
		list, header := getJSON[auditsv1.KubernetesAuditList](t, s, audits+"?"+test.parameters)
		warning := header.Get("Warning")
		if len(list.Items) != test.items || (list.Continue != "") != test.continues ||
			!strings.Contains(warning, test.warning) || (warning == "") != (test.warning == "") {
			t.Errorf("%s: %d items, continue %q, warning %q", test.parameters, len(list.Items), list.Continue, warning)
		}
	}

	// Deep pages cross several search windows.
	for _, page := range []int{1, 2, 1500, 3000} {
		answer, _ := getJSON[struct{ Items []struct{ AuditID string } }](t, s, fmt.Sprint(everyPage, "&size=2&pageno=", page))
		if got, want := fmt.Sprint(answer.Items), fmt.Sprintf("[{%d} {%d}]", 6001-2*page, 6000-2*page); got != want {
			t.Errorf("page %d is %s, not %s", page, got, want)
		}
	}
}

func TestLargeRecordsArePagedByBytes(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	for n := range 5 {
		s.Ingest(t, "global", []byte(simpleEvent(n, baseTime, `,"requestObject":{"blob":"`+strings.Repeat("x", 5<<20)+`"}`)))
	}
	pages := 1
	if items := listAll(t, s, audits, url.Values{}, func() { pages++ }); len(items) != 5 || pages != 3 {
		t.Errorf("%d records in %d pages", len(items), pages)
	}
	if answer, _ := getJSON[pagedAnswer](t, s, everyPage+"&size=5&pageno=1"); len(answer.Items) != 5 {
		t.Errorf("the numbered page has %d records", len(answer.Items))
	}
}

func TestBadRequestsNameTheCause(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Ingest(t, "global", simpleEvents(0, 4))
	first, _ := getJSON[auditsv1.KubernetesAuditList](t, s, audits+"?limit=1")
	token, odd := first.Continue, first.Items[0].Name
	for _, test := range []struct {
		path string
		code int
		says string
	}{
		{audits + "?fieldSelector=who=me", 400, "user.username"},
		{audits + "?labelSelector=verb+within+(a)", 400, "within"},
		{audits + "?user_name=100%", 400, "malformed"},
		{everyPage + "&size=1&pageno=1&user_name=a;b", 400, "malformed"},
		{audits + "?continue=nonsense", 400, "continue token"},
		{audits + "?continue=" + token[:20] + token[21:22] + token[20:21] + "A" + token[23:], 400, "continue token"},
		{audits + "?fieldSelector=verb=get&continue=" + token, 400, "another list"},
		{group + "/namespaces/even/namespace-audits?continue=" + token, 400, "another list"},
		{audits + "?resourceVersion=abc", 400, "resourceVersion"},
		{audits + "?resourceVersion=5&resourceVersionMatch=Exact", 410, "list again"},
		{audits + "/no-such-name", 404, "no-such-name"},
		{group + "/namespaces/even/namespace-audits/" + odd, 404, odd},
		{group + "/namespaces/even/kubernetes-audits?start_time=0&end_time=9999999999&page_size=1&page=1", 404, ""},
		{"/v1/kubernetes-audits", 400, "start_time"},
		{everyPage + "&size=1&pageno=1&watch=true", 400, "watch"},
		{group + "/audit-summaries", 400, "by=user.username"},
	} {
		if status := statusOf(t, s.Get(t, test.path, "Accept", "application/json")); int(status.Code) != test.code || !strings.Contains(status.Message, test.says) {
			t.Errorf("%s: %d %s", test.path, status.Code, status.Message)
		}
	}
	for _, method := range []string{http.MethodPost, http.MethodDelete} {
		if response, err := s.Try(t.Context(), method, audits, nil); err != nil || response.Code != http.StatusMethodNotAllowed {
			t.Errorf("%s: %d, %v", method, response.Code, err)
		}
	}
}

func TestContinueTokenPinsAges(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	now := time.Now()
	s.Ingest(t, "global", []byte(simpleEvent(0, now, "")+simpleEvent(1, now.Add(time.Hour), "")))
	// The age is just long enough for the first page to reach the older event, however slow the machine is.
	for margin := 100 * time.Millisecond; ; margin *= 2 {
		age := time.Since(now) + margin
		path := fmt.Sprintf("%s?limit=1&fieldSelector=since=%dms", audits, age.Milliseconds())
		first, _ := getJSON[auditsv1.KubernetesAuditList](t, s, path)
		if first.Continue == "" && margin < time.Minute {
			continue
		}
		time.Sleep(margin)
		if second, _ := getJSON[auditsv1.KubernetesAuditList](t, s, path+"&continue="+first.Continue); len(second.Items) != 1 || second.Items[0].AuditID != "0" {
			t.Errorf("the second page has %+v", second.Items)
		}
		return
	}
}

func TestTableCellsAreSafeAndNeverEmpty(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Ingest(t, "global", append(simpleEvents(0, 1), simpleEvent(1, baseTime.Add(time.Second), `,"userAgent":"a\u001b[2J\nb"`)...))
	var table metav1.Table
	must(t, json.Unmarshal(s.Get(t, audits+"?limit=1", "Accept", "application/json;as=Table;g=meta.k8s.io;v=v1").Body, &table))
	want := []any{"2026-03-01T23:00:01Z", "global", "u1", "get", "pods", "odd", "<none>", "<none>", "<none>", "ResponseComplete", "<none>", "<none>", `a\x1b[2J\nb`, "<none>"}
	if diff := cmp.Diff(want, table.Rows[0].Cells[1:]); diff != "" || table.Continue == "" || table.ResourceVersion == "" || table.Rows[0].Object.Raw == nil {
		t.Errorf("%+v\n%s", table.ListMeta, diff)
	}
}

func TestHistogramHasItsEmptyBuckets(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Ingest(t, "global", []byte(simpleEvent(0, baseTime, "")+simpleEvent(1, baseTime.Add(59*time.Minute), "")+simpleEvent(2, baseTime.Add(3*time.Hour), "")))
	for selector, want := range map[string]string{
		"interval=1h": "23:00=2 00:00=0 01:00=0 02:00=1",
		"interval=1h,since=2026-03-01T22:30:00Z,until=2026-03-02T01:00:00Z": "22:00=0 23:00=2 00:00=0",
		"interval=1h,max=2":           "01:00=0 02:00=1 cut",
		"max=4":                       "23:00=2 00:00=0 01:00=0 02:00=1",
		"interval=1h,verb=delete":     "",
		"interval=1d,since=0,until=0": "",
	} {
		list, header := getJSON[auditsv1.AuditSummaryList](t, s, group+"/audit-summaries?fieldSelector=by=time,"+selector)
		var got []string
		for _, bucket := range list.Items {
			got = append(got, fmt.Sprintf("%s=%d", bucket.Value[11:16], bucket.Count))
		}
		if list.Truncated && header.Get("Warning") != "" {
			got = append(got, "cut")
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, want %q", selector, got, want)
		}
	}
	if list, header := getJSON[auditsv1.AuditSummaryList](t, s, group+"/audit-summaries?fieldSelector=by=user.username,max=2"); len(list.Items) != 2 || !list.Truncated || header.Get("Warning") == "" {
		t.Errorf("a cut ranking is not announced: %+v", list)
	}
}
