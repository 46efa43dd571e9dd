package plugin

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

// The built-in rules are tested in hack/e2e, on what a real cluster logs.

var times = regexp.MustCompile(`\d{4}-\S+Z`)

func (b *bench) findings(t *testing.T, args ...string) (table, notes string) {
	t.Helper()
	table, notes = b.run(t, append([]string{"findings", "--no-headers"}, args...)...)
	return times.ReplaceAllString(table, ""), notes
}

func draft(t *testing.T, content string) string {
	return "--rules-file=" + writeFile(t, filepath.Join(t.TempDir(), "draft.yaml"), content)
}

func (b *bench) testFindings(t *testing.T) {
	const privileged = `"requestObject":{"spec":{"containers":[{"securityContext":{"privileged":true}}]}}`
	stage := func(name string, code int) object {
		return request(fmt.Sprint("ann get ", code, " /pods/exec/a/p"), `"auditID":"one","stage":"`+name+`","requestReceivedTimestamp":"`+b.at(1)+`"`)
	}
	events := []object{
		request("ann create 403 /pods/exec/a/p"), stage("RequestReceived", 0), stage("ResponseStarted", 101), stage("ResponseComplete", 101),
		request("eve create 403 /pods/exec/a/p"), request("bob create 404 /pods/exec/b/q"),
		request("bob create 201 /pods//a/q", privileged), request("dry create 201 /pods//a/q", privileged, `"requestURI":"/?dryRun=All"`),
		request("eve delete 200 /events//a/x", `"requestURI":"/?dryRun=All"`), request("eve delete 200 /events//a/y"),
	}
	b.log(t, "found", events...)
	b.log(t, "found", events...)
	const high, succeeded = "high privileged-workload found bob pod a/q 1\n", "medium events-erased found eve events in a 2\nmedium pod-exec found ann pod a/p (1 refused) 2\n"
	for args, want := range map[string]string{
		"":                high + succeeded + "medium pod-exec found bob pod b/q (failed) 1\nmedium pod-exec found eve pod a/p (refused) 1",
		"--severity=high": high, "--limit=3": high + succeeded, "--rule=pod-exec --user=eve": "medium pod-exec found eve pod a/p (refused) 1", "-n=a": "",
	} {
		got, _ := b.findings(t, append(strings.Fields(args), "--cluster=found")...)
		wantLines(t, args, got, want)
	}
	start, _ := b.run(t, "search", "--cluster=found", "--code=101", "-o=jsonpath={.metadata.name}")
	if got, _ := b.findings(t, "--cluster=found", "--user=ann", "-o=wide"); !strings.Contains(got, strings.Fields(start)[1]) {
		t.Errorf("%q does not start from the first of %q", got, start)
	}
	got, _ := b.findings(t, "--cluster=found", draft(t, `
rules: [{name: pod-exec, severity: critical, description: Ours., filter: objectRef.subresource == "exec"}]
exceptions: [{rule: "*", filter: 'user.username in ["ann", "bob"]'}]
disabled: [events-erased]`))
	wantLines(t, "a draft", got, "critical pod-exec found eve pod a/p (refused) 1")
}

func (b *bench) testTimeOfFindings(t *testing.T) {
	shell := func(user, time string) object {
		return request(user+" get 101 /pods/exec/a/p", `"requestReceivedTimestamp":"`+time+`T00:00:00Z"`)
	}
	b.log(t, "old", shell("older", "2020-01-02"), shell("old", "2020-01-03"), shell("future", "2090-01-01"),
		request("ann create 201 /pods//a/p", `"level":"Metadata","requestReceivedTimestamp":"2020-01-10T00:00:00Z"`))
	got, notes := b.findings(t, "--cluster=old")
	wantLines(t, "no start", got+notes, `medium pod-exec old future pod a/p 1
		medium pod-exec old old pod a/p 1
		Warning: this covers the 7 days up to the newest record, since 2020-01-03T00:00:00Z; give a start time for more
		Warning: the changes in old were logged at level Metadata, which cannot feed 27 rules; see "kubectl audits findings --list-rules"`)
	got, notes = b.findings(t, "--cluster=old", "--since=2019-01-01", "--until=2020-01-03")
	wantLines(t, "a start", got+notes, "medium pod-exec old older pod a/p 1")
}

func (b *bench) testThresholds(t *testing.T) {
	const count, within = 4, 6
	random := rand.New(rand.NewPCG(3, 4))
	var events []object
	seconds := map[string][]int{}
	for second := range 300 {
		user := fmt.Sprint("u", random.IntN(1+second%5))
		events, seconds[user] = append(events, request(fmt.Sprint(user, " get 200 /pods//a/p", second))), append(seconds[user], second)
	}
	b.log(t, "bursts", events...)
	want := map[string]int64{}
	for user, all := range seconds {
		inBurst := map[int]bool{}
		for i := range max(0, len(all)-count+1) {
			for j := i; j < i+count && all[i+count-1]-all[i] <= within; j++ {
				inBurst[j], want[user] = true, 0
			}
		}
		if len(inBurst) > 0 {
			want[user] = int64(len(inBurst))
		}
	}
	out, _ := b.run(t, "findings", "--cluster=bursts", "-o=json",
		draft(t, fmt.Sprintf(`rules: [{name: r, severity: low, description: d, filter: "true", threshold: {count: %d, within: %ds}}]`, count, within)))
	var list auditsv1.AuditFindingList
	servertest.Must(t, json.Unmarshal([]byte(out), &list))
	got := map[string]int64{}
	for _, f := range list.Items {
		got[f.User.Username] = f.Count
	}
	if diff := cmp.Diff(want, got); diff != "" || len(want) < 2 || len(want) == len(seconds) {
		t.Errorf("requests in bursts, of %v (-want +got):\n%s", want, diff)
	}
}

func (b *bench) testSets(t *testing.T) {
	bodies := []string{
		`{"a":[{"b":{"on":true}}]}`, `{"a":{"\u006fn":true}}`, `[{"value":true,"op":"add","path":"/a/on"}]`, `[{"op":"add","path":"/a","value":{"on":true}}]`,
		`[{"op":"copy","from":"/b","path":"/a/on"}]`, `{"on":false}`, `{"on":["x\"","y"]}`, `[{"op":"add","path":"/on/-","value":"y"}]`,
		`{"on":null}`, `{"upon":true,"text":"{\"on\":true}","b\"on":true}`, `[{"op":"test","path":"/on","value":true},{"op":"remove","path":"/on"}]`, `null`,
	}
	var lines bytes.Buffer
	for i, body := range bodies {
		fmt.Fprintf(&lines, `{"auditID":"%x","verb":"patch","stage":"Panic","user":{},"requestURI":"/","requestReceivedTimestamp":%q,"requestObject":%s}`+"\n", i, b.at(-i), body)
	}
	b.Ingest(t, "sets", lines.Bytes())
	for arguments, want := range map[string]string{`"on", true`: "01234", `"on"`: "01234567", `"on", ["z", "y"]`: "467", `"on", "x"`: "4"} {
		out, _ := b.run(t, "search", "--cluster=sets", "-o=jsonpath={.auditID}", "--filter=requestObject.sets("+arguments+")")
		wantLines(t, arguments, strings.ReplaceAll(out, "\n", ""), want)
	}
	for _, filter := range []string{`verb.sets("a")`, `requestObject.sets(verb)`, `requestObject.sets("a", 1)`, `requestObject.sets("a", [])`, `requestObject.sets("a/b")`} {
		b.wantError(t, "column", "search", "--filter="+filter)
	}
}

func (b *bench) testRulesFile(t *testing.T, path string) {
	b.log(t, "reload", request("ann get 200 /pods//a/p"))
	await := func(path, text string) {
		t.Helper()
		for deadline := time.Now().Add(time.Minute); !bytes.Contains(b.Get(t, path).Body, []byte(text)); time.Sleep(100 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("%s never had %s", path, text)
			}
		}
	}
	const list, metric = "/apis/kubeaudits.io/v1/audit-findings?fieldSelector=cluster%3Dreload,rule%3Dours", `kube_audits_config_file_valid{flag="rules-file"} `
	writeFile(t, path, `rules: [{name: ours, severity: low, description: d, filter: verb == "get"}]`)
	await(list, `"rule":"ours"`)
	writeFile(t, path, `rules: [{name: ours}]`)
	await("/metrics", metric+"0")
	await(list, `"rule":"ours"`)
	writeFile(t, path, "")
	await("/metrics", metric+"1")
	await(list, "is not one of")
}
