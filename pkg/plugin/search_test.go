package plugin

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"sigs.k8s.io/yaml"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

func (b *bench) testSelectors(t *testing.T) {
	b.log(t, "select",
		request("ann create 201 apps/deployments//shop/web", `"sourceIPs":["10.1.2.3"]`, `"userAgent":"a,b=c"`),
		request("bob delete 403 apps/deployments//bank/web", `"user":{"username":"CN=bob,O=x","uid":"7","groups":["dev"]}`),
		request("system:serviceaccount:shop:ci get 101 /pods/exec/shop/job", `"stage":"ResponseStarted"`, `"level":"Metadata"`),
		request("ann get 404 example.com/policies//shop/p", `"impersonatedUser":{"username":"bob"}`),
		request("ann get 200 =/metrics?x"),
		request("ann list 200 metrics.k8s.io/pods//shop/"),
	)
	tests := map[string]string{
		"deploy": "10", "Deployment": "10", "deployments.apps": "10", "deployments.v1.apps": "10", "deploy/web -N bank": "1", "deploy web": "10",
		"po": "52", "pods.v1": "2", "pods.metrics": "5", "Policy": "3", "policies.example.com": "3", "--resource pods/exec,policy": "32",
		"--user CN=bob,O=x": "1", "--user CN=bob,O=x --serviceaccount shop/ci": "21", "--user-uid 7": "1", "--group dev": "1", "--group dev --group ops": "1",
		"--impersonated bob": "3", "--scope system": "2", "--verb CREATE,delete": "10", "--api-group apps": "10", "--subresource exec": "2",
		"--name web --name p": "310", "--path /metrics": "4", "--code 403,404": "31", "--source-ip 10.0.0.0/8": "0", "--user-agent a,b=c": "0",
		"--audit-id 4": "4", "--stage ResponseStarted": "2", "--level Metadata": "2", "--failed": "31", "--succeeded --user ann": "540",
		"--field-selector verb!=get -l code<400": "50", "--filter verb=='get' --filter responseStatus.code>101": "43",
		"--since " + b.at(1) + " --until " + b.at(3): "21", "--limit 2": "54", "-n shop": "",
	}
	for args, want := range tests {
		out, _ := b.run(t, append([]string{"search", "--cluster=select", "-o=jsonpath={.auditID}"}, strings.Fields(args)...)...)
		if got := strings.ReplaceAll(out, "\n", ""); got != want {
			t.Errorf("%s: got the events %q, want %q", args, got, want)
		}
	}
	out, _ := b.run(t, "search", "--cluster=select", "--since="+b.at(2))
	wantLines(t, "the table", out, `TIME CLUSTER USER VERB RESOURCE NAMESPACE OBJECT CODE
		`+b.at(5)+` select ann list pods.metrics.k8s.io shop <none> 200
		`+b.at(4)+` select ann get /metrics <none> <none> 200
		`+b.at(3)+` select ann as bob get policies.example.com shop p 404
		`+b.at(2)+` select system:serviceaccount:shop:ci get pods/exec shop job 101`)
}

func (b *bench) testRefusals(t *testing.T) {
	for args, want := range map[string]string{
		"search deploymnt": `"deploymnt" is unknown`, "search deploy.batch": "is unknown", "search a/b/c": "TYPE/NAME", "search deploy/": "TYPE/NAME",
		"search po --resource svc": "either", "search --since yesterday": "--since", "search --since 1h --until 2h": "earlier",
		"search --limit -1": "negative", "search -o xml": "not one of", "search -o jsonpath={.items[*]}": "leave out .items",
		"search --code 4xx,1": "not a response code", "search --scope robot": "not one of", "search --serviceaccount ci": "NAMESPACE/NAME",
		"search --field-selector max=3": "--limit", "search --filter vreb==1 -o csv": "column 1", "search -A -n shop": "contradict",
		"search --source-ip ::1 --source-ip ::2": "only once", "history deploy": "name one object", "top colour": "not one of",
		"top time user": "cannot be combined", "top user --interval 1m": "top time", "top --interval soon": "interval", "rbac": "name the subject",
		"findings --rule nope": ", privileged-workload, ", "findings --severity grave": "not one of", "findings --rules-file none": "no such file",
	} {
		b.wantError(t, want, strings.Fields(args)...)
	}
}

func (b *bench) testLimits(t *testing.T) {
	b.log(t, "many", slices.Repeat([]object{request("ann get 200 =/x")}, 1200)...)
	tests := []struct {
		args  string
		lines int
		note  string
	}{
		{"", 100, "These are the newest 100, and more match. For all of them, use --limit 0."},
		{"--limit 1100", 1100, "These are the newest 1100, and more match. For all of them, use --limit 0."},
		{"--limit 1200", 1200, ""},
		{"--limit 0", 1200, ""},
		{"--since 1d", 1200, ""},
		{"--user nobody", 0, "Warning: unknown user \"nobody\": no record has it\nNo records match in all stored time in cluster many."},
		{"--since 2020-01-01 --until 2020-01-02", 0, "Warning: there is no such record in that range of time; all are later, and the newest is from " + b.at(1199) +
			"\nNo records match since 2020-01-01T00:00:00Z until 2020-01-02T00:00:00Z in cluster many."},
	}
	for _, test := range tests {
		out, note := b.run(t, append([]string{"search", "--cluster=many", "-o=name"}, strings.Fields(test.args)...)...)
		if lines := strings.Count(out, "\n"); lines != test.lines || strings.TrimSpace(note) != test.note {
			t.Errorf("%q: got %d lines and %q, want %d and %q", test.args, lines, note, test.lines, test.note)
		}
	}
}

func (b *bench) testHostileText(t *testing.T) {
	const user, quoted = "=张三\x1b[2J\u009b\u202e\x7f\r\nno", `"=张三\u001b[2J\u009b\u202e\u007f\r\nno"`
	b.log(t, "hostile", request("x create 201 /configmaps//shop/c", `"user":{"username":`+quoted+`}`, `"userAgent":"a; @SUM(1)"`, `"sourceIPs":[`+quoted+`]`,
		`"responseObject":{"metadata":{"name":"c"},"data":{`+quoted+`:`+quoted+`,"b":"one\n\u202etwo\n"}}`),
		request("x get 101 /pods/exec/shop/p", `"user":{"username":`+quoted+`}`, `"requestReceivedTimestamp":"`+b.at(-1)+`"`))
	outputs := map[string]string{}
	for _, args := range []string{
		"search", "search -o wide", "search -o json", "search -o yaml", "search -o jsonl", "search -o csv", "search -o jsonpath={.user.username}",
		"search -o go-template={{.user.username}}", "top user", "top user -o json", "top user -o yaml", "top user -o csv",
		"history cm/c", "history cm/c --no-diff", "history cm/c -o json", "history cm/c -o yaml", "rbac --user",
		"changes", "changes --diff", "changes -o json", "findings", "findings -o yaml",
	} {
		words := strings.Fields(args)
		if args == "rbac --user" {
			words = append(words, user)
		}
		out, notes := b.run(t, append(words, "--cluster=hostile")...)
		if outputs[args] = out; !strings.Contains(out, "张三") || strings.ContainsAny(out+notes, "\x1b\u009b\u202e\x7f") || strings.Contains(out, "\nno") {
			t.Errorf("%s printed %q", args, out+notes)
		}
	}

	var list auditsv1.KubernetesAuditList
	var record auditsv1.KubernetesAudit
	servertest.Must(t, json.Unmarshal([]byte(outputs["search -o json"]), &list))
	servertest.Must(t, yaml.Unmarshal([]byte(outputs["search -o yaml"]), &record))
	if list.Items[0].User.Username != user || record.User.Username != user {
		t.Errorf("escaping changed the name to %q in JSON and %q in YAML", list.Items[0].User.Username, record.User.Username)
	}
	sheet, marked := strings.CutPrefix(outputs["search -o csv"], byteOrderMark)
	rows, err := csv.NewReader(strings.NewReader(sheet)).ReadAll()
	servertest.Must(t, err)
	if !marked || !strings.HasPrefix(rows[1][slices.Index(rows[0], "user")], "'=张三") || rows[1][slices.Index(rows[0], "userAgent")] != "a;' @SUM(1)" {
		t.Errorf("the CSV is %q", outputs["search -o csv"])
	}
}

// testExport relies on names coming from the content: a line that lost anything would be a new record.
func (b *bench) testExport(t *testing.T) {
	before, _ := b.run(t, "search", "--cluster=global", "--limit=0", "-o=name")
	lines, _ := b.run(t, "search", "--cluster=global", "--limit=0", "-o=jsonl")
	if n := strings.Count(before, "\n"); n == 0 || strings.Count(lines, `{"kind":"Event","apiVersion":"audit.k8s.io/v1",`) != n {
		t.Fatalf("%d records gave:\n%.500s", n, lines)
	}
	b.Ingest(t, "global", []byte(lines))
	after, _ := b.run(t, "search", "--cluster=global", "--limit=0", "-o=name")
	if diff := cmp.Diff(before, after); diff != "" {
		t.Errorf("importing the export changed the trail:\n%s", diff)
	}
}

func (b *bench) testTop(t *testing.T) {
	b.log(t, "top", request("张三 get 200 /pods/log/a/p"), request("张三 get 403 /pods/log/a/p"),
		request("bob list 200 /nodes///", `"requestReceivedTimestamp":"`+b.at(3)+`"`))
	half, failed := strings.Repeat("█", 15), strings.Repeat("░", 15)
	out, _ := b.run(t, "top", "user", "resources", "--cluster=top")
	want := "USER   RESOURCE   RECORDS   FAILED   LAST                   (░ failed)\n" +
		"张三   pods/log   2         1        " + b.at(1) + "   " + half + failed + "\n" +
		"bob    nodes      1         0        " + b.at(3) + "   " + half + "\n"
	if diff := cmp.Diff(want, out); diff != "" {
		t.Errorf("top (-want +got):\n%s", diff)
	}
	out, _ = b.run(t, "top", "--cluster=top", "--no-headers")
	wantLines(t, "the histogram", out, b.at(0)+" 1 0 "+half+half+"\n"+b.at(1)+" 1 1 "+failed+failed+"\n"+b.at(2)+" 0 0\n"+b.at(3)+" 1 0 "+half+half)
	_, note := b.run(t, "top", "code", "--cluster=top", "--limit=1")
	wantLines(t, "a cut", note, "These are the 1 largest groups; --limit shows more.")
	out, note = b.run(t, "top", "--since=2020-01-01", "--until=2020-01-02")
	wantLines(t, "an empty histogram", out+note, "No records match since 2020-01-01T00:00:00Z until 2020-01-02T00:00:00Z.")
}

func (b *bench) testCompletion(t *testing.T) {
	b.log(t, "complete", request("system:serviceaccount:shop:ci get 200 apps/deployments//shop/web"), request("x get 404 apps/deployments//shop/w$(id)"))
	for args, want := range map[string]string{
		"history deploy/w": "deploy/web", "history deploy w": "web", "search dep": "deployments", "rbac --serviceaccount sh": "shop/ci",
		"search --code 4": "404", "search -n s": "shop",
	} {
		words := strings.Fields(args)
		out, _ := b.run(t, slices.Concat([]string{"__complete", words[0], "--cluster=complete"}, words[1:])...)
		wantLines(t, args, out, want+"\n:4")
	}
}

func (b *bench) testRequests(t *testing.T) {
	stage := func(name string, code int) object {
		return request(fmt.Sprint("ann watch ", code, " /pods///"), `"auditID":"a","stage":"`+name+`","requestReceivedTimestamp":"`+b.at(0)+`"`)
	}
	b.log(t, "stages", stage("RequestReceived", 0), stage("ResponseStarted", 200), stage("ResponseComplete", 200), request("ann get 404 /pods///", `"auditID":"a"`))
	for args, want := range map[string]string{
		"":           "ann,4,1\nThese records are of several stages, and a request counts once for each that was logged. --requests counts it once.",
		"--requests": "ann,2,1", "--verb=get": "ann,1,1",
	} {
		out, note := b.run(t, append([]string{"top", "user", "--cluster=stages", "-o=csv", "--no-headers"}, strings.Fields(args)...)...)
		wantLines(t, args, out[:len("ann,0,0")]+"\n"+note, want)
	}
}
