package plugin

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

var accountPrefix = regexp.MustCompile(`system:serviceaccount:[^:]+:`)

// The logs in testdata/changes are cut from that of kube-apiserver 1.34. The right answers are model-labelled.
func TestChangesOfRealLogs(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	files, err := filepath.Glob("testdata/changes/*.jsonl")
	servertest.Must(t, err)
	for _, file := range files {
		log, err := os.ReadFile(file)
		servertest.Must(t, err)
		b.Ingest(t, strings.TrimSuffix(filepath.Base(file), ".jsonl"), log)
	}
	// Each line is a user and a summary, followed by the changed lines of the diff if the test has "--diff".
	for _, test := range []struct{ cluster, flags, want string }{
		{"metadata-only-answer", "--diff --verb=patch", `eli changed the image of deployment store/web from registry.example/web:1.0 to registry.example/web:1.1
			- - image: registry.example/web:1.0
			+ - image: registry.example/web:1.1
			labeller added the label cost-centre=retail to deployment store/web
			+ cost-centre: retail`},
		{"debug-container", "--direct", `eli added the debug container probe to pod store/cart, which runs busybox:1.37
			dana created pod store/cart`},
		{"scale-custom-resource", "--diff --verb=patch", `fay changed spec.version of cache store/sessions from 7.2 to 7.4
			- version: "7.2"
			+ version: "7.4"
			eli scaled cache store/sessions to 5`},
		{"sentences-without-values", "--verb=patch", `max restarted deployment store/api
			lea cordoned node node-1
			kim set spec.minReadySeconds of deployment store/api to 45
			jo added the taint dedicated=batch:NoExecute to node node-1
			ivy changed the annotation example.com/owner of deployment store/api from team-red to team-blue
			hal changed the label tier of deployment store/api from silver to gold
			gus set the service account of deployment store/api to payments
			fay changed the variable LOG_LEVEL of deployment store/api from info to debug
			eli changed the memory limit of deployment store/api from 256Mi to 512Mi`},
		{"helm-bookkeeping", "--direct", `eli changed the image of deployment store/shop from registry.example/shop:1.0 to registry.example/shop:1.1
			eli started a Helm upgrade of release store/shop, revision 2
			dana created deployment store/shop
			dana started a Helm install of release store/shop, revision 1`},
		{"helm-bookkeeping", "--verb=update", `eli marked revision 2 of Helm release store/shop as deployed
			eli marked revision 1 of Helm release store/shop as superseded
			dana marked revision 1 of Helm release store/shop as deployed`},
		{"endpoints-edited", "", "dana patched endpoints store/ledger"},
		{"controllers-fill-the-list", "--direct", `dana scaled deployment store/search from 0 to 4
			ci set the image of deployment store/search to registry.example/search:1.1`},
		{"status-write-skipped", "--diff --user=eli", "eli added the label tier=gold to deployment store/stock\n+ tier: gold"},
	} {
		flags := strings.Fields(strings.TrimPrefix(test.flags, "--diff"))
		var got strings.Builder
		for _, c := range b.changes(t, append(flags, "--cluster="+test.cluster)...) {
			got.WriteString(accountPrefix.ReplaceAllString(c.User.Username, "") + " " + c.Summary + "\n")
			if strings.HasPrefix(test.flags, "--diff") {
				got.WriteString(changedLines(c.Diff))
			}
		}
		wantLines(t, test.cluster, got.String(), test.want)
	}
	if all := b.changes(t, "--cluster=controllers-fill-the-list"); len(all) != 8 {
		t.Errorf("the plain list has %d changes, not 8", len(all))
	}
	out, _ := b.run(t, "history", "deploy/stock", "--cluster=status-write-skipped", "--skip-status", "--since=2026-12-24T08:54:54.13Z",
		"-o=json")
	wantLines(t, "--skip-status", strings.Join(regexp.MustCompile(`"(user|summary)": .*"`).FindAllString(out, -1), "\n"),
		`"user": "system:serviceaccount:kube-system:deployment-controller"
		"summary": "added the annotation deployment.kubernetes.io/revision=1 to deployment store/stock"
		"user": "eli"
		"summary": "added the label tier=gold to deployment store/stock"`)
}

func changedLines(diff string) string {
	return strings.Join(regexp.MustCompile(`(?m)^[-+].*\n`).FindAllString(diff, -1), "")
}
