package findings_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

// Each rule is also tried in hack/e2e, on a real cluster. The logs in testdata are from kube-apiserver 1.34,
// but for those of GKE and of providers' users, which follow the vendors' forms. Their right values are model-labelled.

var must = servertest.Must

const path = "/apis/kubeaudits.io/v1/audit-findings"

type server struct{ *servertest.Server }

type event = map[string]any

func TestFindings(t *testing.T) {
	s := server{servertest.Start(t)}
	t.Run("real logs", s.testRealLogs)
	t.Run("without responses", s.testWithoutResponses)
	t.Run("without the past", s.testWithoutThePast)
	t.Run("birth", s.testBirth)
	t.Run("platform", s.testPlatform)
	t.Run("when", s.testWhen)
	t.Run("too costly", s.testTooCostly)
	t.Run("late records", s.testLateRecords)
	t.Run("a burst across two lists", s.testBurstAcrossLists)
	t.Run("get", s.testGet)
}

func read(t *testing.T, name string) (events []event) {
	data, err := os.ReadFile("testdata/" + name)
	must(t, err)
	var text io.Reader = bytes.NewReader(data)
	if strings.HasSuffix(name, ".gz") {
		text, err = gzip.NewReader(text)
		must(t, err)
	}
	for decoder := json.NewDecoder(text); decoder.More(); {
		events = append(events, nil)
		must(t, decoder.Decode(&events[len(events)-1]))
	}
	return events
}

func (s server) post(t *testing.T, cluster string, events ...event) {
	t.Helper()
	var log bytes.Buffer
	for _, e := range events {
		must(t, json.NewEncoder(&log).Encode(e))
	}
	s.Ingest(t, cluster, log.Bytes())
}

func (s server) list(t *testing.T, selector, rules string) (list auditsv1.AuditFindingList) {
	t.Helper()
	parameters := url.Values{"fieldSelector": {selector}}
	if rules != "" {
		parameters.Set("rules", rules)
	}
	response := s.Get(t, path+"?"+parameters.Encode())
	if response.Code != http.StatusOK {
		t.Fatalf("%d: %s", response.Code, response.Body)
	}
	must(t, json.Unmarshal(response.Body, &list))
	return list
}

// want compares the findings above low, in any order.
func (s server) want(t *testing.T, cluster, rules string, want ...string) {
	t.Helper()
	var got []string
	for _, f := range s.list(t, "since=0,severity!=low,cluster="+cluster, rules).Items {
		line := f.Actor + " " + f.Rule + ": " + strings.Join(f.Details, "; ")
		if len(f.Notes) > 0 {
			line += " (unsure)"
		}
		got = append(got, line)
	}
	if diff := cmp.Diff(slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(got))); diff != "" {
		t.Errorf("%s (-want +got):\n%s", cluster, diff)
	}
}

const (
	isPrivileged = " privileged-workload: the container app is privileged"
	lifted       = " pod-security-lifted: removed the level of Pod Security, which was restricted"
	onCall       = "dana cluster-admin-granted: gave cluster-admin to olga; gave cluster-admin to pat; may do anything in the whole cluster"
)

var realLogs = map[string][]string{
	"borrowed-identities": {
		"dana as nobody admin-impersonated: acted as nobody in the groups system:masters, system:authenticated",
		"eli controller-account-used: runs as kube-system/clusterrole-aggregation-controller", "fay bootstrap-token: lets its holder log in as system:bootstrap:m4d3up",
	},
	"capability-spellings": {
		"dana dangerous-capability: the container app has the capability SYS_ADMIN", "eli dangerous-capability: the container app has the capability ALL",
		"fay dangerous-capability: the container app has the capability SYS_RAWIO",
	},
	"cluster-settings-edited": {
		"dana cloud-admin-mapped: gave system:masters to arn:aws:iam::111122223333:user/guest (unsure)",
		"dana cluster-settings-changed: changed data.mapUsers (unsure)", "eli cluster-settings-changed: changed data.Corefile (unsure)",
	},
	"gke-creates": {
		"dana@example.com host-path-volume: offers /etc of a node", "eli@example.com client-certificate-requested: asked to log in as guest",
		"fay@example.com permanent-token: holds a token of the service account default",
	},
	"helm-reads": {"dana" + isPrivileged, "gus secrets-dumped: asked for the Secrets of all namespaces"},
	"impersonating-proxy": {
		"dana via system:serviceaccount:access:proxy secrets-dumped: asked for the Secrets of all namespaces", "eli via system:serviceaccount:access:proxy" + isPrivileged,
	},
	"pod-security-lifted": {"eli pod-security-lifted: set Pod Security to privileged, which was restricted", "fay" + lifted, "gus" + lifted, "hal" + lifted, "ivy" + lifted},
	"powerful-bindings": {
		"dana sensitive-role-granted: gave cluster-admin to the service account store/default; may do anything in store",
		"eli cluster-admin-granted: gave platform-tools to the service account store/default; may do anything in the whole cluster",
		"fay wildcard-role: lets its holders change every resource of the core API group; lets its holders read every resource of the core API group; lets its holders use every resource of every API group",
	},
	"providers-robots":      nil,
	"revoked-and-reapplied": {onCall, "fay" + isPrivileged},
	"sensitive-roles": {
		"dana escalating-role: lets its holders bind roles that they do not hold; lets its holders give roles rights that they lack", "dana sensitive-role: lets its holders hand on their rights",
		"eli sensitive-role: lets its holders read Secrets", "fay sensitive-role: lets its holders run commands in pods", "gus sensitive-role: lets its holders call kubelets",
		"hal sensitive-role: lets its holders issue tokens of service accounts", "ivy escalating-role: lets its holders impersonate service accounts",
	},
	"ways-to-the-node": {"dana host-path-volume: offers / of a node", "eli" + isPrivileged},
}

func (s server) testRealLogs(t *testing.T) {
	for name, want := range realLogs {
		s.post(t, name, read(t, name+".jsonl")...)
		s.want(t, name, "", want...)
	}
}

// At level Request, and with the one success code that GKE has, the same users are found.
func (s server) testWithoutResponses(t *testing.T) {
	for _, name := range []string{"powerful-bindings", "sensitive-roles", "ways-to-the-node", "capability-spellings", "pod-security-lifted"} {
		events := read(t, name+".jsonl")
		for _, e := range events {
			delete(e, "responseObject")
			e["level"], e["responseStatus"] = "Request", event{"code": 200}
		}
		s.post(t, "request-"+name, events...)
		// Nothing shows that gus's apply left out a label which it had set before.
		s.want(t, "request-"+name, "", slices.DeleteFunc(slices.Clone(realLogs[name]), func(line string) bool { return line == "gus"+lifted })...)
	}
}

func (s server) testWithoutThePast(t *testing.T) {
	s.post(t, "lifted-late", read(t, "pod-security-lifted.jsonl")[5:]...)
	const removed = " pod-security-lifted: removed the level of Pod Security (unsure)"
	s.want(t, "lifted-late", "", "eli pod-security-lifted: set Pod Security to privileged (unsure)", "fay"+removed, "ivy"+removed)

	reapplied := read(t, "revoked-and-reapplied.jsonl")[3]
	s.post(t, "reapplied-late", reapplied)
	s.want(t, "reapplied-late", "", "gus"+isPrivileged+" (unsure)")
	for i, patch := range []any{
		event{"metadata": event{"labels": event{"privileged": "true"}}},
		event{"spec": event{"template": event{"spec": event{"containers": []event{{"name": "app", "image": "other"}}}}}},
		[]event{{"op": "replace", "path": "/spec/template/spec/containers/0/image", "value": "other"}},
	} {
		reapplied["requestObject"] = patch
		s.post(t, fmt.Sprint("patched-late-", i), reapplied)
		s.want(t, fmt.Sprint("patched-late-", i), "")
	}
}

func (s server) testBirth(t *testing.T) {
	birth := read(t, "kubeadm-install.jsonl.gz")
	s.post(t, "birth", birth...)
	s.want(t, "birth", "", "kubernetes-admin host-path-volume: offers /var/lib/disk1 of a node",
		"kubernetes-admin api-service-changed: made it; is served by kube-audits/kube-audits")

	for name, change := range map[string]func(event){
		"other": func(e event) { e["user"] = event{"username": "mallory"} },
		"later": func(e event) {
			e["requestReceivedTimestamp"], e["stageTimestamp"] = "2026-12-24T09:09:19.000000Z", "2026-12-24T09:09:19.100000Z"
		},
	} {
		var events []event
		for _, e := range birth {
			e = maps.Clone(e)
			ref, _ := e["objectRef"].(event)
			if resource := fmt.Sprint(ref["resource"]); strings.HasSuffix(resource, "bindings") && strings.HasPrefix(fmt.Sprint(ref["name"]), "kubeadm:") {
				change(e)
			} else if resource != "namespaces" {
				continue
			}
			events = append(events, e)
		}
		s.post(t, "birth-"+name, events...)
		if found := s.list(t, "since=0,severity=critical,cluster=birth-"+name, "").Items; len(found) != 2 {
			t.Errorf("%s: the critical findings are %+v", name, found)
		}
	}
}

var lastRequest = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)

// request takes "VERB RESOURCE/SUBRESOURCE/NAMESPACE/NAME", and a body in JSON. Each is an hour after the one before.
func request(user, what, body string) event {
	verb, target, _ := strings.Cut(what, " ")
	parts := strings.Split(target, "/")
	lastRequest = lastRequest.Add(time.Hour)
	e := event{
		"auditID": lastRequest.String(), "stage": "ResponseComplete", "level": "Request", "verb": verb, "requestURI": "/", "userAgent": "program", "user": event{"username": user},
		"objectRef":      event{"resource": parts[0], "subresource": parts[1], "namespace": parts[2], "name": parts[3]},
		"responseStatus": event{"code": 200}, "requestReceivedTimestamp": lastRequest.Format("2006-01-02T15:04:05.000000Z"),
	}
	if body != "" {
		e["requestObject"] = json.RawMessage(body)
	}
	return e
}

const privilegedSpec = `"spec":{"containers":[{"name":"app","securityContext":{"privileged":true}}]}`

func pod(metadata string) string {
	return `{"kind":"Pod","apiVersion":"v1","metadata":{"name":"p"` + metadata + `},` + privilegedSpec + `}`
}

func binding(subject string) string {
	return `{"kind":"ClusterRoleBinding","metadata":{"name":"b"},"roleRef":{"kind":"ClusterRole","name":"cluster-admin"},"subjects":[{"kind":"User","name":"` + subject + `"}]}`
}

func (s server) testPlatform(t *testing.T) {
	const replicaSets, granted = "system:serviceaccount:kube-system:replicaset-controller", " cluster-admin-granted: gave cluster-admin to mallory; may do anything in the whole cluster"
	s.post(t, "in-job",
		request(replicaSets, "create pods//shop/p", pod(`,"ownerReferences":[{"controller":true}]`)),
		request("system:node:n", "create pods//kube-system/p", pod("")), request("system:node:n", "watch secrets//kube-system/one", ""),
		request("eks:addon-manager", "create clusterrolebindings///b", binding("eks:addon-manager")), request("aksService", "get pods/exec/kube-system/p", ""),
		request("system:serviceaccount:cert-manager:controller", "list secrets///", ""))
	s.want(t, "in-job", "")
	s.post(t, "astray",
		request(replicaSets, "create pods//shop/p", pod("")), request("system:node:n", "create pods//shop/p", pod("")), request("system:node:n", "list secrets///", ""),
		request("eks:addon-manager", "create pods//shop/p", pod("")), request("aksService", "create clusterrolebindings///b", binding("mallory")),
		request("system:apiserver", "create clusterrolebindings///b", binding("mallory")), request("system:kube-scheduler", "get pods/exec/shop/p", ""))
	s.want(t, "astray", "", replicaSets+isPrivileged, "system:node:n"+isPrivileged, "system:node:n secrets-dumped: asked for the Secrets of all namespaces",
		"eks:addon-manager"+isPrivileged, "aksService"+granted, "system:apiserver"+granted, "system:kube-scheduler pod-exec: ran a command")
	s.want(t, "astray", `{actors: [{user: "system:*", is: platform}], exceptions: [{rule: "*", actor: platform}]}`)
}

func (s server) testWhen(t *testing.T) {
	sized := func(n int) string {
		return fmt.Sprintf(`{"kind":"Pool","apiVersion":"v1","metadata":{"name":"p"},"spec":{"size":%d}}`, n)
	}
	s.post(t, "when", request("ann", "create pools//a/p", sized(5)), request("bob", "update pools//a/p", sized(2)), request("cy", "update pools//a/p", sized(3)),
		request("di", "patch pools//a/p", `[{"op":"replace","path":"/spec/size","value":1}]`), request("ed", "update pools//a/q", sized(0)))
	s.want(t, "when", `rules:
- {name: shrunk, severity: high, description: d, filter: objectRef.resource == "pools", message: 'string(oldObject.spec.size) + " to " + string(object.spec.size)',
   when: request.operation == "UPDATE" && object.spec.size < oldObject.spec.size}
- {name: first, severity: high, description: d, filter: objectRef.resource == "pools", when: oldObject == null && request.userInfo.username != "bob"}`,
		"bob shrunk: 5 to 2", "di shrunk: 3 to 1", "ann first: ", "ed first:  (unsure)")
}

func (s server) testTooCostly(t *testing.T) {
	zeros := "[" + strings.Repeat("0,", 1_400_000) + "0]"
	s.post(t, "costly", request("ann", "patch deployments//a/plain", zeros), request("bob", "create pods//a/p", `{"padding":`+zeros+`,`+privilegedSpec+`}`),
		request("cy", "create pods//a/q", pod("")))
	const gaveUp = " too-costly-to-judge: the rule "
	s.want(t, "costly", "disabled: [debug-pod]", "bob"+gaveUp+"privileged-workload gave up on it", "cy"+isPrivileged)

	const loop = "[1,2,3,4,5,6,7,8,9,10].all(x, %s)"
	endless := "true"
	for range 8 {
		endless = fmt.Sprintf(loop, endless)
	}
	rules := `{disabled: [privileged-workload, privileged-workload-changed, debug-pod], rules: [{name: sets, severity: critical, description: d, filter: 'verb == "patch" && requestObject.sets("a")'},
		{name: endless, severity: critical, description: d, filter: objectRef.name == "q", when: "` + endless + `"}]}`
	s.want(t, "costly", rules, "ann"+gaveUp+"sets gave up on it", "cy"+gaveUp+"endless gave up on it")
	if list := s.list(t, "cluster=costly,severity=critical", rules); len(list.Omissions) != 1 {
		t.Errorf("a list without that rule names %q", list.Omissions)
	}
	if list := s.list(t, "cluster=costly,rule=too-costly-to-judge", rules); len(list.Items) != 2 {
		t.Errorf("a list of that rule has %+v", list.Items)
	}
}

// A list keeps what it has judged, and a record that arrives late must undo that.
func (s server) testLateRecords(t *testing.T) {
	events := read(t, "revoked-and-reapplied.jsonl")
	s.post(t, "late", events[1], events[3])
	s.want(t, "late", "", "eli cluster-admin-granted: gave cluster-admin to olga; may do anything in the whole cluster (unsure)", "gus"+isPrivileged+" (unsure)")
	s.post(t, "late", events[0], events[2])
	for range 2 {
		s.want(t, "late", "", realLogs["revoked-and-reapplied"]...)
	}
	s.post(t, "late", request("ann", "create pods//a/p", pod("")))
	s.want(t, "late", "", onCall, "fay"+isPrivileged, "ann"+isPrivileged)
	if list := s.list(t, "cluster=late,since=0,until=2026-12-01", ""); len(list.Items) != 1 {
		t.Errorf("a part of the time has %+v", list.Items)
	}
}

func (s server) testBurstAcrossLists(t *testing.T) {
	const rules = `rules: [{name: r, severity: high, description: d, filter: verb == "get", threshold: {count: 3, within: 2h}}]`
	s.post(t, "burst", request("ann", "get pods//a/p", ""), request("ann", "get pods//a/p", ""))
	s.want(t, "burst", rules)
	s.post(t, "burst", request("ann", "get pods//a/p", ""))
	if found := s.list(t, "since=0,severity!=low,cluster=burst", rules).Items; len(found) != 1 || found[0].Count != 3 {
		t.Errorf("the findings are %+v", found)
	}
}

func (s server) testGet(t *testing.T) {
	s.post(t, "get", request("ann", "create pods//a/p", pod("")))
	s.post(t, "get", read(t, "ways-to-the-node.jsonl")...)
	listed := s.list(t, "cluster=get,since=0", "").Items
	for _, want := range listed {
		var got auditsv1.AuditFinding
		must(t, json.Unmarshal(s.Get(t, path+"/"+want.Name).Body, &got))
		byField := s.list(t, "since=0,metadata.name="+want.Name, "").Items
		if diff := cmp.Diff(want.Finding, got.Finding) + cmp.Diff([]auditsv1.AuditFinding{want}, byField); diff != "" || len(listed) != 3 {
			t.Errorf("%s of %d: %s", want.Name, len(listed), diff)
		}
	}
	for _, name := range []string{"x", "no-rule-0123456789abcdef", "pod-exec-0123456789abcdef"} {
		if code := s.Get(t, path+"/"+name).Code; code != http.StatusNotFound {
			t.Errorf("%s answered %d", name, code)
		}
	}
	if code := s.Get(t, "/apis/kubeaudits.io/v1/namespaces/a/namespace-audit-findings/"+listed[0].Name).Code; code != http.StatusNotFound {
		t.Errorf("a tenant's get of another cluster's finding answered %d", code)
	}
}
