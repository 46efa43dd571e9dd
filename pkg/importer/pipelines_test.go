package importer_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/importer"
)

func recordsOf(t *testing.T, server *servertest.Server, cluster string) []auditsv1.KubernetesAudit {
	t.Helper()
	list, err := server.Clientset.AuditsV1().KubernetesAudits().List(t.Context(), metav1.ListOptions{FieldSelector: "cluster=" + cluster})
	servertest.Must(t, err)
	return list.Items
}

// facts returns what the records of a cluster say, by topic.
func facts(t *testing.T, server *servertest.Server, cluster string) map[string]string {
	t.Helper()
	said := map[string]string{}
	for _, r := range recordsOf(t, server, cluster) {
		if r.ObjectRef == nil || r.ResponseStatus == nil {
			t.Fatalf("%s has a hollow record: %+v", cluster, r)
		}
		var body struct{ Subjects, RoleRef any }
		if r.RequestObject != nil {
			servertest.Must(t, json.Unmarshal(r.RequestObject.Raw, &body))
		}
		o := r.ObjectRef
		said["request"] += fmt.Sprintln(r.RequestReceivedTimestamp.Unix(), r.User.Username, r.ImpersonatedUser, r.SourceIPs, r.Verb, o.APIGroup, o.Resource, o.Subresource, o.Namespace)
		said["name"] += o.Name + "\n"
		said["code"] += fmt.Sprintln(r.ResponseStatus.Code)
		said["groups"] += fmt.Sprintf("%q\n", r.User.Groups)
		said["body"] += fmt.Sprintln(body)
		said["decision"] += r.Event.Annotations["authorization.k8s.io/decision"] + "\n"
	}
	return said
}

// Each file of testdata/pipelines holds the events of two.jsonl, or as much of them as its format carries.
func testPipelines(t *testing.T, server *servertest.Server) {
	lacks := map[string][]string{
		"kibana.csv": {"body"}, "oracle-oke.jsonl": {"groups", "body", "decision", "name"}, "elastic-gke.jsonl": {"groups", "code"},
		"ocsf-eks.jsonl": {"decision"},
	}
	read := func(name, cluster string) string {
		out, err := run(t, server, "", "--cluster", cluster, "testdata/pipelines/"+name)
		if err != nil {
			t.Errorf("%s: %s %v", name, out, err)
		}
		return out
	}
	read("two.jsonl", "two")
	files, err := os.ReadDir("testdata/pipelines")
	servertest.Must(t, err)
	for _, file := range files {
		name := file.Name()
		read(name, name)
		out := read(name, name)
		want, got := facts(t, server, "two"), facts(t, server, name)
		if name == "elastic-gke.jsonl" && got["code"] != "403\n200\n" {
			t.Errorf("%s has the codes %q", name, got["code"])
		}
		for _, topic := range lacks[name] {
			got[topic] = want[topic]
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
		if strings.HasPrefix(name, "clusters-") {
			if apart := read(name, "-"); !strings.Contains(out, `"blue" and "green"`) || !strings.Contains(apart, "clusters blue (1), green (1)") {
				t.Errorf("%s: %s%s", name, out, apart)
			}
		}
	}
}

func testChosenFields(t *testing.T, server *servertest.Server) {
	input := `{"where":{"site":"north"},"load":{"entry":` + strings.TrimSpace(event("chosen")) + "}}\n"
	if out, err := run(t, server, input, "-"); err == nil || !strings.Contains(out, "--event-field") {
		t.Errorf("the refusal does not point to the flag: %s %v", out, err)
	}
	flags := []string{"--event-field", "load.entry", "--cluster-field", "where.site", "-"}
	var shown strings.Builder
	command := importer.NewCommand()
	command.SetArgs(append(flags, "--dry-run"))
	command.SetIn(strings.NewReader(input))
	command.SetOut(&shown)
	command.SetErr(&shown)
	servertest.Must(t, command.ExecuteContext(t.Context()))
	for _, want := range []string{"Recognised: load.entry", "north (1 event)", "1 lack a code", `"auditID": "chosen"`, "1 would be imported"} {
		if !strings.Contains(shown.String(), want) {
			t.Errorf("the dry run does not say %s:\n%s", want, &shown)
		}
	}
	if out, err := run(t, server, input, flags...); err != nil || len(stored(t, server, "north")) != 1 {
		t.Error(out, err)
	}
}

// No CANARY in testdata/masking may be stored, and every KEPT must.
func testMasks(t *testing.T, server *servertest.Server) {
	files, err := filepath.Glob("testdata/masking/*")
	servertest.Must(t, err)
	for _, file := range files {
		cluster := filepath.Base(file)
		out, err := run(t, server, "", "--cluster", cluster, file)
		records := recordsOf(t, server, cluster)
		if err != nil || len(records) == 0 {
			t.Fatal(out, err)
		}
		for r := range slices.Values(records) {
			if text, _ := json.Marshal(r); strings.Contains(string(text), "CANARY") || !strings.Contains(string(text), "KEPT") {
				t.Errorf("%s", text)
			}
		}
	}
}
