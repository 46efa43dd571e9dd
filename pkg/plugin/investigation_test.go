package plugin

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

func TestInvestigation(t *testing.T) {
	t.Parallel()
	b := newSamples(t)
	t.Run("from the top finding to the stolen token", b.testStolenToken)
	t.Run("gaps", b.testGapsInTraces)
	t.Run("why", b.testWhy)
	t.Run("show", b.testShow)
	t.Run("new", b.testNew)
	t.Run("text and keys", b.testTextAndKeys)
	t.Run("refusals", b.testInvestigationRefusals)
	t.Run("mcp", b.testInvestigationTools)
}

var recordName = regexp.MustCompile(`\b[0-9a-v]{11}-[0-9a-v]{13}\b`)

func wantTexts(t *testing.T, got string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(got, text) {
			t.Errorf("%q is not in:\n%s", text, got)
		}
	}
}

// testStolenToken takes three steps, and each has only what the one before has printed.
func (b *bench) testStolenToken(t *testing.T) {
	findings, _ := b.run(t, "findings", "-o=wide")
	trace, notes := b.run(t, "trace", recordName.FindString(findings))
	wantTexts(t, trace, "bound to pod store/runner on node node-1", "may have been taken when bob@example.com ran in pod store/runner: cat /var/run/secrets/")
	next := regexp.MustCompile(`store:ci did with that credential: kubectl audits (.*)`).FindStringSubmatch(notes)
	if next == nil {
		t.Fatalf("the trace names no next step: %s", notes)
	}
	all, _ := b.run(t, strings.Fields(next[1])...)
	byAccount, _ := b.run(t, "search", "--serviceaccount=store/ci", "--limit=0")
	wantLines(t, "all that the token did", all, byAccount)
	wantTexts(t, all, "COMMAND", "cat /proc/1/environ (container checkout)", "node-tuner", "certificatesigningrequests/approval")

	for _, name := range slices.Compact(slices.Sorted(slices.Values(recordName.FindAllString(trace, -1)))) {
		if code := b.Get(t, "/apis/kubeaudits.io/v1/kubernetes-audits/"+name).Code; code != http.StatusOK {
			t.Errorf("the trace cites %s, which answers %d", name, code)
		}
	}
}

func (b *bench) newest(t *testing.T, args ...string) string {
	t.Helper()
	name, _ := b.run(t, append([]string{"search", "--limit=1", "-o=jsonpath={.metadata.name}"}, args...)...)
	return strings.TrimSpace(name)
}

// testGapsInTraces takes one link after another out of the sample.
func (b *bench) testGapsInTraces(t *testing.T) {
	story := []string{"search", "--cluster=global", "--since=2026-12-21", "--limit=0", "-o=jsonl"}
	for i, test := range []struct{ without, want, unwanted string }{
		{`objectRef.subresource == "token"`, "GAP: No record shows who had the token", "had the token 0"},
		{`objectRef.resource == "certificatesigningrequests" && objectRef.subresource == "status"`, "GAP: No record shows who had the certificate", "store:ci"},
		{`objectRef.subresource == "approval"`, "GAP: No record shows who approved it", "approved that"},
		{`objectRef.subresource == "exec"`, "bound to pod store/runner", "bob"},
	} {
		cluster := fmt.Sprint("gap-", i)
		log, _ := b.run(t, append(story, "--filter=!("+test.without+`) && verb != "watch" && (scope == "user" || !user.username.contains(":kube-") || objectRef.subresource == "status")`)...)
		b.Ingest(t, cluster, []byte(log))
		trace, _ := b.run(t, "trace", b.newest(t, "clusterrolebinding/metrics-sync", "--cluster="+cluster))
		if wantTexts(t, trace, test.want); strings.Contains(trace, test.unwanted) {
			t.Errorf("without %s, the trace still has %q:\n%s", test.without, test.unwanted, trace)
		}
	}
	// A tenant follows the token, and learns nothing of what it did outside the namespace.
	own, _ := b.run(t, "trace", "-n=store", b.newest(t, "daemonset/node-tuner", "--cluster=global", "--serviceaccount=store/ci"))
	if wantTexts(t, own, "bound to pod store/runner", "bob@example.com"); strings.Contains(own, "certificate") || strings.Contains(own, "curl") {
		t.Errorf("a tenant got:\n%s", own)
	}
	b.wantError(t, "there is no record", "trace", "-n=store", b.newest(t, "clusterrolebinding/metrics-sync", "--cluster=global"))
	impersonation, _ := b.run(t, "trace", b.newest(t, "--impersonated=bob"))
	wantTexts(t, impersonation, "admin@example.com logged in, and acted as bob")
}

func (b *bench) steps(t *testing.T, args ...string) string {
	t.Helper()
	out, _ := b.run(t, append([]string{"why", "-o=json"}, args...)...)
	var list auditsv1.AuditTraceList
	servertest.Must(t, json.Unmarshal([]byte(out), &list))
	var text strings.Builder
	for _, trace := range list.Items {
		for _, step := range trace.Steps {
			text.WriteString(step.Certainty + " " + accountPrefix.ReplaceAllString(step.Summary, "") + "\n")
		}
	}
	return regexp.MustCompile(`(checkout|migrate)-[-0-9a-z]+`).ReplaceAllString(text.String(), "$1-X")
}

func (b *bench) testWhy(t *testing.T) {
	pod := func(args ...string) string {
		name, _ := b.run(t, append([]string{"changes", "pods", "--cluster=global", "--subresource=", "--limit=1", "-o=jsonpath={.objectRef.name}"}, args...)...)
		return "pod/" + strings.TrimSpace(name)
	}
	wantLines(t, "a pod", b.steps(t, pod("--verb=create", "--text=checkout"), "-n=store"), `proven replicaset-controller created pod store/checkout-X
		proven The pod store/checkout-X belongs to replicaset store/checkout-X.
		likely Likely because deployment-controller scaled replicaset store/checkout-X from 2 to 5; changed the annotation deployment.kubernetes.io/desired-replicas from 2 to 5; changed the annotation deployment.kubernetes.io/max-replicas from 3 to 7
		proven The replicaset store/checkout-X belongs to deployment store/checkout.
		likely Likely because alice@example.com scaled deployment store/checkout from 2 to 5`)
	wantLines(t, "a collected pod", b.steps(t, pod("--verb=delete", "--text=migrate"), "--cluster=global"), `proven generic-garbage-collector deleted pod store/migrate-X
		proven The pod store/migrate-X belongs to job store/migrate.
		likely Likely because bob@example.com deleted job store/migrate`)
	wantLines(t, "a collection", b.steps(t, "ds/agent", "--cluster=global"), `proven namespace-controller deleted all daemonsets in trial
		likely Likely because carol@example.com marked namespace trial for deletion`)
}

func (b *bench) testShow(t *testing.T) {
	const w = " apps/deployments//shop/w"
	b.log(t, "show", request("ann create 201"+w, answer(1, "", `"spec":{"replicas":1,"a":1}`)),
		request("bob patch 200 apps/deployments/scale/shop/w", answer(2, "", `"kind":"Scale","spec":{"replicas":4}`)),
		request("cat patch 200"+w, `"level":"Request"`, `"requestObject":{"spec":{"a":2}}`),
		request("dan deletecollection 200 apps/deployments//shop/"))
	for second, want := range map[int][]string{
		0: {"ann created deployment shop/w", "spec:\n  a: 1\n  replicas: 1\n"},
		1: {"replicas: 4\n", "from later answers"},
		2: {"  a: 1\n", "# It lacks the result of a later write: cat set spec.a of deployment shop/w to 2"},
		3: {"dan deleted deployment shop/w with its collection", "It no longer existed"},
	} {
		out, _ := b.run(t, "show", "deploy/w", "--cluster=show", "--at="+b.at(second))
		wantTexts(t, out, want...)
	}
	b.wantError(t, "no write to deploy/w is recorded until", "show", "deploy/w", "--cluster=show", "--at="+b.at(-1))
}

func (b *bench) testNew(t *testing.T) {
	from := func(address, agent, credential string) string {
		return fmt.Sprintf(`"sourceIPs":[%q],"userAgent":%q,"user":{"username":"ann","extra":{"authentication.kubernetes.io/credential-id":[%q]}}`, address, agent, credential)
	}
	usual := request("ann get 200 /pods//a/p", from("10.0.0.1", "k", "JTI=1"))
	b.log(t, "new", request("old get 200 /pods//a/p"), usual, usual, usual,
		request("ann list 403 /secrets//a/", from("10.0.0.2", "curl", "JTI=2")), request("bob get 200 /pods//a/p"), request("old get 200 /pods//a/p"))
	out, _ := b.run(t, "new", "--cluster=new", "--since="+b.at(3), "--no-headers")
	const news = "credential ann 1 1 JTI=2\naddress ann 1 1 10.0.0.2\nclient ann 1 1 curl\nrequest ann 1 1 list secrets"
	times := regexp.MustCompile(`\S+Z\b`)
	wantLines(t, "new", times.ReplaceAllString(out, ""), "user bob 1 0\n"+news)
	out, _ = b.run(t, "new", "--cluster=new", "--since="+b.at(3), "--baseline=2s", "--no-headers")
	wantLines(t, "a short baseline", times.ReplaceAllString(out, ""), "user bob 1 0\nuser old 1 0\n"+news)
	_, notes := b.run(t, "new", "--cluster=new", "--since="+b.at(0))
	wantTexts(t, notes, "has no such record, so every group by user.username is new")
}

func (b *bench) testTextAndKeys(t *testing.T) {
	b.log(t, "text",
		request("body create 201 /pods//a/p", `"requestObject":{"args":["Needle","say \"hi\"","a\u0026b","Größe"]}`, `"annotations":{"k8s.io/removed-release":"1.40"}`),
		request("shell get 101 /pods/exec/a/p", `"requestURI":"/api/v1/namespaces/a/pods/p/exec?command=cat&command=%2Fetc%2Fshadow"`),
		request("x get 200 /pods//a/p", `"auditID":"0badcafe-1111-4111-8111-111111111111"`,
			`"user":{"username":"extra","groups":["needles"],"extra":{"scopes":["a","b"],"authentication.kubernetes.io/credential-id":["JTI=abc"]}}`))
	for flag, want := range map[string]string{
		"--text=needle": "extra body", "--text=needle hi": "body", `--text="hi"`: "body", "--text=a&b": "body", "--text=GRÖßE": "body", "--text=/etc/shadow": "shell",
		"--text=pods/p/exec": "shell", "--text=0badcafe": "extra", "--text=absent": "", "--text=19": "", "--field-selector=text!=needle": "shell",
		"--credential=JTI=abc": "extra", "--credential=abc": "extra", "--credential=ab": "", "--field-selector=credential=": "shell body",
		"--field-selector=extra:scopes=b": "extra", "--field-selector=annotation:k8s.io/removed-release=1.40": "body",
	} {
		out, _ := b.run(t, "search", "--cluster=text", "-o=jsonpath={.user.username}", flag)
		wantLines(t, flag, strings.Join(strings.Fields(out), " "), want)
	}
	for dimension, want := range map[string]string{"credential": ",2 JTI=abc,1", "extra:scopes": ",2 a,1 b,1", "annotation:k8s.io/removed-release": ",2 1.40,1"} {
		out, _ := b.run(t, "top", dimension, "--cluster=text", "-o=csv", "--no-headers")
		wantLines(t, dimension, strings.Join(regexp.MustCompile(`(?m)^[^,]*,\d+`).FindAllString(strings.ReplaceAll(out, `"`, ""), -1), " "), want)
	}
	_, notes := b.run(t, "top", "extra:Scopes", "--cluster=text")
	wantTexts(t, notes, `None of these records has the extra "Scopes"`)
}

func (b *bench) testInvestigationRefusals(t *testing.T) {
	for args, want := range map[string]string{
		"trace": "name one record", "trace web": "is not the name of a record", "trace 1j3bic39h40-6hqlj7qok7191": "there is no record",
		"why pods": "name one object", "show deploy/web --at=noon": "--at:", "new --baseline=month": "--baseline:", "top annotation:": "annotation:KEY",
		"search --text=": "it needs a word", "rbac --user=bob --unused": "a standalone server has no host cluster",
	} {
		b.wantError(t, want, strings.Fields(args)...)
	}
}

func (b *bench) testInvestigationTools(t *testing.T) {
	session := b.connectMCP(t)
	for _, test := range []struct{ tool, arguments, want string }{
		{"trace", `"record":"` + b.newest(t, "clusterrolebinding/metrics-sync", "--cluster=global") + `"`, `"certainty":"likely"`},
		{"why", `"object":"pod/runner","tenantNamespace":"store"`, "alice@example.com created pod store/runner"},
		{"show", `"object":"configmap/settings","cluster":"global","namespace":"store"`, `\"currency\":\"EUR\"`},
		{"new", `"cluster":"new","since":"` + b.at(3) + `"`, `"value":"10.0.0.2"`},
		{"search", `"text":"environ","cluster":"global"`, `"command":"cat /proc/1/environ (container checkout)","extra":"authentication.kubernetes.io/credential-id: JTI=`},
		{"changes", `"cluster":"global","resource":"pods","verbs":["create"]`, `"rows":[{"change":"created pod store/runner"`},
	} {
		result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: test.tool, Arguments: json.RawMessage("{" + test.arguments + "}")})
		servertest.Must(t, err)
		wantTexts(t, result.Content[0].(*mcp.TextContent).Text, test.want)
	}
}
