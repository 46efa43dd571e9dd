package actors_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	account = "system:serviceaccount:"
	proxy   = account + "access:proxy"
	file    = `actors: [{user: ci-lead, is: person}, {user: "ci-*", is: workload}, {user: "*ü*.bot", is: platform}, {user: "` + account + `desk:*", is: person}]`
)

var cases = []struct {
	user, as, extra string
	kind            actors.Kind
	text            string
}{
	{user: "dana", kind: actors.Person},
	{user: "", kind: actors.Person},
	{user: "system:admin", kind: actors.Person},
	{user: "system:anonymous", kind: actors.Person},
	{user: "masterclient", kind: actors.Person},
	{user: "system:kube-scheduler", kind: actors.Platform},
	{user: "system:node:n1", kind: actors.Platform},
	{user: "nodeclient", kind: actors.Platform},
	{user: "aksService", kind: actors.Platform},
	{user: "eks:addon-manager", kind: actors.Platform},
	{user: "service-1@container-engine-robot.iam.gserviceaccount.com", kind: actors.Platform},
	{user: account + "kube-system:job-controller", kind: actors.Platform},
	{user: account + "kube-system:made-up-controller", kind: actors.Workload},
	{user: account + "shop:job-controller", kind: actors.Workload},
	{user: "deploy@demo.iam.gserviceaccount.com", kind: actors.Workload},
	{user: "ci-lead", kind: actors.Person},
	{user: "ci-7", kind: actors.Workload},
	{user: "grün\n.bot", kind: actors.Platform},
	{user: "grünxbot", kind: actors.Person},
	{user: account + "desk:olga", kind: actors.Person},
	{user: proxy, as: "dana", kind: actors.Person, text: "dana via " + proxy},
	{user: "dana", as: "system:kube-scheduler", kind: actors.Person, text: "dana as system:kube-scheduler"},
	{user: proxy, as: "system:apiserver", kind: actors.Workload, text: proxy + " as system:apiserver"},
	{user: "aksService", as: proxy, kind: actors.Workload, text: "aksService as " + proxy},
	{user: "admins", extra: `{"sessionName":["eli"]}`, kind: actors.Person, text: "eli via admins"},
	{user: "admins:eli", extra: `{"sessionName":["eli"]}`, kind: actors.Person},
	{user: "system:node:n2", extra: `{"sessionName":["i-0abc"]}`, kind: actors.Platform},
}

func TestWhoMadeARequest(t *testing.T) {
	loaded, err := rules.Load([]byte(file))
	servertest.Must(t, err)
	for _, c := range cases {
		got := rules.Actors(loaded).Of(&record.Record{User: record.User{Name: c.user, Extra: record.JSON(c.extra)}, Impersonated: record.User{Name: c.as}})
		if c.text == "" {
			c.text = c.user
		}
		if got.Kind != c.kind || got.String() != c.text {
			t.Errorf("got the %s %q, want the %s %q", got.Kind, got, c.kind, c.text)
		}
	}
}

// The file is as long, and its kinds change as often, as is allowed.
func TestTheSelectorAgrees(t *testing.T) {
	longest := strings.TrimSuffix(file, "]") + strings.Repeat(`, {user: "x*y*z", is: platform}, {user: "y*z", is: workload}`, 23) + "]"
	path := filepath.Join(t.TempDir(), "rules.yaml")
	servertest.Must(t, os.WriteFile(path, []byte(longest), 0o600))
	server := servertest.Start(t, "--rules-file", path)
	var log bytes.Buffer
	want := map[string][]string{}
	for i, c := range cases {
		id := fmt.Sprintf("%02d", i)
		fmt.Fprintf(&log, `{"auditID":%q,"stage":"ResponseComplete","level":"Metadata","verb":"get","user":{"username":%q},`+
			`"impersonatedUser":{"username":%q},"requestReceivedTimestamp":"2026-03-01T00:00:00.0000%[1]sZ"}`+"\n", id, c.user, c.as)
		for _, kind := range actors.Kinds {
			selector := map[bool]string{true: "actor=", false: "actor!="}[kind == c.kind] + string(kind)
			want[selector] = append(want[selector], id)
		}
	}
	server.Ingest(t, "global", log.Bytes())
	for selector, ids := range want {
		list, err := server.Clientset.AuditsV1().KubernetesAudits().List(t.Context(), metav1.ListOptions{FieldSelector: selector})
		servertest.Must(t, err)
		var got []string
		for _, item := range list.Items {
			got = append(got, string(item.AuditID))
		}
		slices.Sort(got)
		if diff := cmp.Diff(ids, got); diff != "" {
			t.Errorf("%s: %s", selector, diff)
		}
	}
	_, err := server.Clientset.AuditsV1().KubernetesAudits().List(t.Context(), metav1.ListOptions{FieldSelector: "actor=robot"})
	if err == nil || !strings.Contains(err.Error(), "person, workload, platform") {
		t.Errorf("an unknown kind gave %v", err)
	}
}
