package plugin

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	typed "kubeaudits.io/kube-audits/pkg/generated/clientset/versioned/typed/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/timeline"
)

const rbacGroup = " rbac.authorization.k8s.io/"

func (b *bench) changes(t *testing.T, args ...string) []auditsv1.AuditChange {
	t.Helper()
	out, _ := b.run(t, append([]string{"changes", "-o=json"}, args...)...)
	var list auditsv1.AuditChangeList
	servertest.Must(t, json.Unmarshal([]byte(out), &list))
	return list.Items
}

func (b *bench) testSummaries(t *testing.T) {
	const deploy, secret, node = " apps/deployments//shop/w", " /secrets//shop/w", " /nodes///w"
	pod := func(containers string) string {
		return `"spec":{"template":{"spec":{"containers":[` + containers + `]}}}`
	}
	binding := func(subjects string) string {
		return `"roleRef":{"kind":"ClusterRole","name":"edit"},"subjects":[` + subjects + `]`
	}
	const ann, ci = `{"kind":"User","name":"ann"}`, `{"kind":"ServiceAccount","namespace":"shop","name":"ci"}`
	// A test with no object before is of one that is older than the trail.
	tests := []struct{ verb, target, before, patch, after, want string }{
		{"patch", deploy, pod(`{"name":"a","image":"x:1"}`), "", pod(`{"name":"a","image":"x:2"}`), "changed the image of deployment shop/w from x:1 to x:2"},
		{"patch", deploy, "", `{` + pod(`{"name":"a","image":"x:2"}`) + `}`, pod(`{"name":"a","image":"x:2"}`), "set the image of deployment shop/w to x:2"},
		{"update", deploy, "", "", pod(`{"name":"a","image":"x:2"}`), "updated deployment shop/w"},
		{"update", deploy, `"spec":{"replicas":2}`, "", `"spec":{"replicas":5,"paused":true}`, "scaled deployment shop/w from 2 to 5; paused the rollout"},
		{"patch", deploy, pod(`{"name":"a","env":[{"name":"A","value":"1"},{"name":"B"}]}`), "", pod(`{"name":"a","env":[{"name":"A","value":"2"},{"name":"C"},{"name":"D"}]}`),
			"changed the variable A of deployment shop/w from 1 to 2; removed the variable B; added the variable C; added the variable D"},
		{"patch", deploy, pod(`{"name":"a"}`), "", pod(`{"name":"a"},{"name":"b","image":"y"}`), "added the container b to deployment shop/w, which runs y"},
		{"update", deploy, `"a":1,"b":1,"c":1,"d":1,"e":1,"f":1,"g":1,"h":1`, "", `"a":2`,
			"changed a of deployment shop/w from 1 to 2; removed b (1); removed c (1); removed d (1); removed e (1); removed f (1); and 2 more"},
		// A write that the log lacks has changed b.
		{"patch", deploy, `"a":1,"b":1`, `{"a":2}`, `"a":2,"b":2`, "changed a of deployment shop/w from 1 to 2"},
		{"patch", deploy, `"apiVersion":"apps/v1beta1","a":1`, `{"a":2}`, `"apiVersion":"apps/v1","a":2`, "set a of deployment shop/w to 2"},
		{"patch", deploy, `"a":[{"port":80},{"port":1}]`, "", `"a":[{"port":81},{"port":1}]`, "changed a.0.port of deployment shop/w from 80 to 81"},
		{"patch", deploy, `"a":[{"name":"x"},{"name":"y"}]`, "", `"a":[{"name":"y"},{"name":"x"}]`, "changed the order of a of deployment shop/w"},
		{"patch", deploy, `"a":"1"`, "", `"a":"2; deleted all"`, `changed a of deployment shop/w from 1 to "2; deleted all"`},
		{"patch", deploy, "", `{"metadata":{"labels":{"a":"1","b":null}}}`, `"metadata":{"name":"w","labels":{"a":"1"}}`, "set the label a=1 of deployment shop/w; removed the label b"},
		{"patch", deploy, "", `[{"op":"test","path":"/x"},{"op":"replace","path":"/spec/replicas","value":3}]`, `"spec":{"replicas":3}`, "scaled deployment shop/w to 3"},
		{"patch", deploy, `"spec":{}`, "", `"spec":{"template":{"metadata":{"annotations":{"kubectl.kubernetes.io/restartedAt":"t"}}}}`, "restarted deployment shop/w"},
		{"patch", node, `"spec":{}`, "", `"spec":{"unschedulable":true}`, "cordoned node w"},
		{"patch", node, "", `{"spec":{"unschedulable":null}}`, `"spec":{}`, "uncordoned node w"},
		{"create", secret, "", "", `"data":{"a":"eA==","b":"eA=="}`, "created secret shop/w with the keys a and b"},
		{"patch", secret, `"data":{"a":"eA==","b":"eA=="}`, `{"data":{"a":"eQ==","b":null,"c":"eQ=="}}`, `"data":{"a":"eQ==","c":"eQ=="}`,
			"removed the key b from secret shop/w; added the key c; set the key a"},
		{"create", rbacGroup + "clusterrolebindings///w", "", "", binding(ann + "," + ci), "granted clusterrole edit to user ann and serviceaccount shop/ci with clusterrolebinding w"},
		{"update", rbacGroup + "rolebindings//shop/w", binding(ann), "", binding(ci),
			"granted clusterrole edit to serviceaccount shop/ci with rolebinding shop/w; revoked clusterrole edit from user ann"},
		{"delete", rbacGroup + "rolebindings//shop/w", binding(ann), "", `"kind":"Status","apiVersion":"v1"`, "deleted rolebinding shop/w, which granted clusterrole edit to user ann"},
		{"delete", " /namespaces//w/w", "", "", `"spec":{}`, "deleted namespace w"},
		{"deletecollection", " networking.k8s.io/ingresses//shop/", "", "", `"items":[{}]`, "deleted 1 ingress in shop"},
	}
	for i, test := range tests {
		var events []object
		if test.before != "" {
			events = append(events, request("setup create 201"+test.target, answer(1, "", test.before)))
		}
		sent := `"requestObject":` + cmp.Or(test.patch, "{"+test.after+"}")
		events = append(events, request(fmt.Sprint("user", i, " ", test.verb, " 200", test.target), answer(2, "", test.after), sent))
		b.log(t, fmt.Sprint("summary-", i), events...)
	}
	got := map[string]string{}
	for _, change := range b.changes(t, "--limit=0", "--filter=cluster.startsWith('summary-')") {
		got[change.User.Username] = change.Summary
	}
	for i, test := range tests {
		if summary := got[fmt.Sprint("user", i)]; summary != test.want {
			t.Errorf("got %q, want %q", summary, test.want)
		}
	}
}

func (b *bench) testWhatIsAChange(t *testing.T) {
	dry := request("dry patch 200 /pods//a/p", `"requestURI":"/?dryRun=All"`, answer(9, "", `"n":9`))
	b.log(t, "kinds", slices.Concat([]object{
		request("first create 201 /pods//a/p", answer(1, "", `"n":1`)), request("read get 200 /pods//a/p"), request("denied delete 403 /pods//a/p"),
		request("early delete 0 /pods//a/p", `"stage":"RequestReceived"`), request("shell create 101 /pods/exec/a/p"),
		request("review create 201 authorization.k8s.io/subjectaccessreviews///"), request("path post 200 =/x"),
		request("system:lease update 200 coordination.k8s.io/leases//a/l"), request("system:event create 201 /events//a/e"), request("system:status patch 200 /nodes/status//n"),
	}, slices.Repeat([]object{dry}, 30), []object{
		request("second patch 200 /pods//a/p", `"requestURI":"/?fieldManager=dryRun=All"`, answer(2, "", `"n":2`)),
	})...)
	for args, want := range map[string]string{
		"": "second first", "--limit=2": "second first", "po": "second first", "leases": "lease", "--resource=leases,events": "event lease",
		"-l=resource=events": "event", "--subresource=status": "status", "--filter=objectRef.resource!='leases'": "second first", "--failed": "",
	} {
		var users []string
		for _, change := range b.changes(t, append(strings.Fields(args), "--cluster=kinds")...) {
			users = append(users, strings.TrimPrefix(change.User.Username, "system:"))
		}
		wantLines(t, args, strings.Join(users, " "), want)
	}
	b.log(t, "beats", request("ann update 200 coordination.k8s.io/leases//a/l"), request("bob patch 200 /nodes/status//n"), request("system:x create 201 example.com/events//a/e"),
		request("system:serviceaccount:a:b deletecollection 200 /events//a/"), request("system:serviceaccount:a:b create 201 /events//a/e"))
	if got := b.changes(t, "--cluster=beats"); len(got) != 4 || got[0].Verb != "deletecollection" {
		t.Errorf("what is no heartbeat was hidden, or one was not: %+v", got)
	}
	api := typed.New(b.Clientset.AuditsV1().RESTClient())
	page, err := api.AuditChanges().List(t.Context(), metav1.ListOptions{FieldSelector: "cluster=kinds", Limit: 2})
	servertest.Must(t, err)
	if len(page.Items) != 2 || !strings.Contains(page.Items[0].Diff, `- "n": 1`) {
		t.Errorf("dry runs made the page short, or were compared with: %+v", page.Items)
	}
	for user, want := range map[string]int{"system:lease": http.StatusOK, "dry": http.StatusNotFound, "read": http.StatusNotFound} {
		name, _ := b.run(t, "search", "--cluster=kinds", "--user="+user, "--limit=1", "-o=jsonpath={.metadata.name}")
		if got := b.Get(t, "/apis/kubeaudits.io/v1/audit-changes/"+strings.TrimSpace(name)); got.Code != want {
			t.Errorf("getting the change of %s gave %d: %s", user, got.Code, got.Body)
		}
	}
}

// testChangesAgreeWithHistory has lives of random writes, a few of which overlap.
func (b *bench) testChangesAgreeWithHistory(t *testing.T) {
	const w = " apps/deployments//shop/w"
	random := rand.New(rand.NewPCG(1, 2))
	var events []object
	for version := 1; version < 300; version += 2 {
		state := answer(version, "", fmt.Sprintf(`"spec":{"replicas":%d}`, random.IntN(9)))
		choices := [][]object{
			{request("u create 201"+w, state)}, {request("u update 200"+w, state)}, {request("u patch 200"+w, state)},
			{request("u patch 200"+w, state, `"requestURI":"/?dryRun=All"`)}, {request("u patch 200"+w, `"level":"Metadata"`)},
			{request("u patch 200"+w, `"level":"Request"`, `"requestObject":{"a":1}`)}, {request("u delete 200"+w, `"requestObject":{}`)},
			{request("u update 200 apps/deployments/status/shop/w", state)},
			{request("u update 200 apps/deployments/scale/shop/w", answer(version, "", `"kind":"Scale","spec":{"replicas":4}`))},
			{request("u deletecollection 200 apps/deployments//shop/"), request("u create 201"+w, state)},
			{request("slow patch 200"+w, answer(version+1, "", `"spec":{}`), `"stageTimestamp":"`+b.at(len(events)+2)+`"`), request("fast patch 200"+w, state)},
		}
		events = append(events, choices[random.IntN(len(choices))]...)
	}
	b.log(t, "random", events...)
	out, _ := b.run(t, "history", "deploy/w", "--cluster=random", "--limit=0", "-o=json")
	var histories []timeline.History
	servertest.Must(t, json.Unmarshal([]byte(out), &histories))
	told := map[string]string{}
	for _, entry := range histories[0].Changes {
		told[entry.Record] = fmt.Sprintln(entry.Action, entry.Notes, entry.Diff)
	}
	// The second list has few of the records that its changes start from.
	for args, least := range map[string]int{"": 100, "--user=slow": 5} {
		changes := b.changes(t, append(strings.Fields(args), "deploy/w", "--cluster=random", "--limit=0")...)
		if len(changes) < least {
			t.Errorf("%q gave only %d changes", args, len(changes))
		}
		for _, c := range changes {
			wantLines(t, c.Name, fmt.Sprintln(c.Action, c.Notes, c.Diff), told[c.Name])
		}
	}
}

func (b *bench) testTenantsDiff(t *testing.T) {
	b.log(t, "elsewhere-too", request("root create 201 /configmaps//own/w", answer(1, "", `"data":{"a":"hidden"}`)))
	b.log(t, "global", request("root create 201 /namespaces///own", answer(1, "", `"spec":{"a":"hidden"}`)),
		request("ann patch 200 /namespaces//own/own", answer(2, "", `"spec":{}`)), request("ann patch 200 /configmaps//own/w", answer(2, "", `"data":{}`)))
	all, _ := b.run(t, "changes", "-N=own", "--cluster=global", "--diff")
	own, _ := b.run(t, "changes", "-n=own", "--diff")
	if strings.Count(all, "hidden") != 2 || strings.Contains(own, "hidden") || strings.Count(own, "no earlier copy") != 2 {
		t.Errorf("an auditor got:\n%s\nand a tenant:\n%s", all, own)
	}
}

var statementCounts = regexp.MustCompile(`kube_audits_query_duration_seconds_count\{operation="(?:find|fetch|earlier)".*\} (\d+)`)

func (b *bench) testStatementsOfAPage(t *testing.T) {
	var events []object
	for i := range 100 {
		events = append(events, request(fmt.Sprint("u", i/50, " update 200 /pods//a/p", i%50), answer(i+1, "", fmt.Sprint(`"a":`, i))))
	}
	b.log(t, "page", events...)
	statements := func() (sum int) {
		for _, match := range statementCounts.FindAllSubmatch(b.Get(t, "/metrics").Body, -1) {
			n, _ := strconv.Atoi(string(match[1]))
			sum += n
		}
		return sum
	}
	before := statements()
	changes := b.changes(t, "--cluster=page", "--user=u1", "--limit=50")
	if n := statements() - before; n > 5 || len(changes) != 50 || !strings.Contains(changes[49].Diff, "- a: 0") {
		t.Errorf("%d changes took %d statements", len(changes), n)
	}
}

func (b *bench) testFollowingChanges(t *testing.T) {
	create := request("ann create 201 /pods//followed/w", answer(1, "", `"spec":{"replicas":1}`))
	b.log(t, "global", create)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	reader, writer := io.Pipe()
	go func() {
		writer.CloseWithError(b.execute(ctx, writer, io.Discard, "changes", "-n=followed", "-f", "-o=jsonpath={.kind} {.summary}"))
	}()
	lines := bufio.NewScanner(reader)
	lines.Scan()
	wantLines(t, "the stored", lines.Text(), "NamespaceAuditChange created pod followed/w")
	b.log(t, "global", create, request("ann delete 200 /pods//followed/w", `"requestObject":{"dryRun":["All"]}`),
		request("ann patch 200 /pods//followed/w", answer(2, "", `"spec":{"replicas":2}`)))
	lines.Scan()
	wantLines(t, "the new", lines.Text(), "NamespaceAuditChange changed spec.replicas of pod followed/w from 1 to 2")
	cancel()
	if lines.Scan() || lines.Err() != nil {
		t.Errorf("then came %q and %v", lines.Text(), lines.Err())
	}
}
