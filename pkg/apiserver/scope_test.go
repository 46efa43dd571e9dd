package apiserver_test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

// wiretap stands before a ClickHouse node, and keeps what is sent to it.
type wiretap struct {
	mutex sync.Mutex
	sent  []*bytes.Buffer
}

func (w *wiretap) listen(t *testing.T, target string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	forward := func(client net.Conn) {
		defer client.Close()
		server, err := net.Dial("tcp", target)
		if err != nil {
			return
		}
		defer server.Close()
		go func() { _, _ = io.Copy(client, server) }()
		sent := new(bytes.Buffer)
		w.mutex.Lock()
		w.sent = append(w.sent, sent)
		w.mutex.Unlock()
		for piece := make([]byte, 64<<10); err == nil; {
			var n int
			n, err = client.Read(piece)
			w.mutex.Lock()
			sent.Write(piece[:n])
			w.mutex.Unlock()
			_, _ = server.Write(piece[:n])
		}
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go forward(client)
		}
	}()
	return listener.Addr().String()
}

var (
	readOfRecords = regexp.MustCompile("SELECT [ -~]*`audits`.(records|moving_)[ -~]*")
	// background is what the server reads whether or not anybody asks.
	background = regexp.MustCompile(`( -- for (feed|gaps|metrics)| WHERE time_us < 0)$`)
	varying    = regexp.MustCompile(`"(resourceVersion|continue)":"[^"]*"`)
)

// statements returns those that have read records since the last call.
func (w *wiretap) statements() (all []string) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	for _, sent := range w.sent {
		all = append(all, readOfRecords.FindAllString(sent.String(), -1)...)
		sent.Reset()
	}
	return slices.DeleteFunc(all, background.MatchString)
}

// Two stores differ only in records that a tenant may not see. The resources come from discovery, so a new one is covered.
func TestNothingOfATenantsRequestDependsOnHiddenRecords(t *testing.T) {
	t.Parallel()
	edit := func(n int, namespace, verb, key string) string {
		body := fmt.Sprintf(`{"apiVersion":"v1","kind":"ConfigMap","metadata":{"name":"web","namespace":%q},"data":{%q:"%d"}}`, namespace, key, n)
		return fmt.Sprintf(`{"auditID":"%d","level":"RequestResponse","stage":"ResponseComplete","verb":%q,"user":{"username":"dana","extra":{"authentication.kubernetes.io/credential-id":["JTI=1"]}},`+
			`"objectRef":{"resource":"configmaps","namespace":%q,"name":"web"},"responseStatus":{"code":200},"requestReceivedTimestamp":%q,"requestObject":%s,"responseObject":%[5]s}`+"\n",
			n, verb, namespace, baseTime.Add(time.Duration(n)*time.Hour+time.Microsecond).Format(time.RFC3339Nano), body)
	}
	const rule = `rules: [{name: word, severity: low, description: Any., filter: 'requestObject.sets("there")', threshold: {count: 1, within: 1h}},` +
		` {name: all, severity: low, description: Any., filter: 'true'}]`
	questions := []string{
		"", "limit=1", "fieldSelector=since=0", "fieldSelector=user.username=nobody", "fieldSelector=cluster=hidden", "fieldSelector=by=time", "fieldSelector=by=verb",
		"fieldSelector=text=there", "fieldSelector=credential=JTI%5C=1", "fieldSelector=cluster=global,objectRef.resource=configmaps,objectRef.name=web",
		"rules=" + url.QueryEscape(rule), "filter=" + url.QueryEscape(`requestObject.sets("there")`), "fieldSelector=subject=dana", "fieldSelector=subject=dana,cluster=hidden",
		"pageno=1&size=1&start_time=0&end_time=9999999999&cluster=*",
	}
	type outcome struct {
		Statements int
		Warnings   []string
		Body       string
	}
	var outcomes [2]map[string]outcome
	for i := range outcomes {
		node, tap := enginetest.Start(t, engine.Options{}), new(wiretap)
		s := servertest.Start(t, "--clickhouse-dsn", strings.Replace(enginetest.DSN("audits", node), node.Address(), tap.listen(t, node.Address()), 1),
			"--roles-file", "testdata/roles.yaml")
		before, _ := getJSON[metav1.List](t, s, audits)
		s.Ingest(t, "global", []byte(edit(1, "team", "create", "a")+edit(30, "team", "update", "b")))
		if i == 1 {
			s.Ingest(t, "global", append(simpleEvents(0, 3000), edit(2, "other", "update", "there")+edit(90, "other", "delete", "there")...))
			s.Ingest(t, "hidden", []byte(edit(3, "team", "update", "there")+edit(-900, "team", "create", "there")))
		}
		own, _ := getJSON[metav1.PartialObjectMetadataList](t, s, group+"/namespaces/team/namespace-audits")
		discovery, _ := getJSON[metav1.APIResourceList](t, s, group)
		var paths []string
		for _, resource := range discovery.APIResources {
			if path := group + "/namespaces/team/" + resource.Name; resource.Namespaced && slices.Contains(resource.Verbs, "list") {
				paths = append(paths, path+"/"+own.Items[0].Name)
				for _, question := range questions {
					paths = append(paths, path+"?"+question)
				}
				if slices.Contains(resource.Verbs, "watch") {
					paths = append(paths, path+"?watch=1&timeoutSeconds=2&resourceVersion="+before.ResourceVersion)
				}
			}
		}
		tap.statements()
		outcomes[i] = map[string]outcome{}
		watched := 0
		for _, path := range paths {
			response, statements := s.Get(t, path), tap.statements()
			for _, sql := range statements {
				if watched++; strings.Count(sql, "`audits`.") > min(strings.Count(sql, "cluster = 'global'"), strings.Count(sql, "namespace = 'team'")) {
					t.Errorf("%s reads outside its scope: %.2000s", path, sql)
				}
			}
			// How much a watch gets to do depends on the clock.
			if !strings.Contains(path, "watch=") {
				outcomes[i][path] = outcome{len(statements), response.Header["Warning"], varying.ReplaceAllString(string(response.Body), "")}
			}
		}
		if watched < len(paths)/2 {
			t.Fatalf("only %d statements were seen for %d requests", watched, len(paths))
		}
	}
	if rights := outcomes[1][group+"/namespaces/team/namespace-audit-rights?fieldSelector=subject=dana"].Body; !strings.Contains(rights, `"unused":["delete"]`) {
		t.Errorf("the rights are %s", rights)
	}
	if diff := cmp.Diff(outcomes[0], outcomes[1]); diff != "" {
		t.Errorf("(-without hidden records +with):\n%.5000s", diff)
	}
}

func TestARecordFromTheFutureMovesNoHistogram(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Ingest(t, "global", []byte(simpleEvent(0, time.Now().Add(-50*time.Minute), "")+simpleEvent(1, time.Now().Add(-time.Minute), "")+simpleEvent(2, time.Now().AddDate(10, 0, 0), "")))
	for selector, want := range map[string]int64{"by=time": 2, "by=time,since=1h": 2, "by=time,until=9999999999": 3} {
		list, _ := getJSON[auditsv1.AuditSummaryList](t, s, group+"/audit-summaries?fieldSelector="+selector)
		var count int64
		for _, bucket := range list.Items {
			count += bucket.Count
		}
		if count != want || want == 2 && list.Items[0].IntervalSeconds > 60 {
			t.Errorf("%s counts %d records, in buckets of %d s", selector, count, list.Items[0].IntervalSeconds)
		}
	}
}
