package importer_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/importer"
	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
)

var pair = []string{
	"01.1 dana [system:authenticated] [192.0.2.7] delete store/configmaps/prices 200",
	"02.1 dana [system:authenticated] [192.0.2.7] get store/secrets/db 403",
}

// testCase is the right result of a file in testdata/. One that is not listed holds the pair and nothing else.
type testCase struct {
	records           []string
	skipped, rejected int
	says              string
}

var cases = map[string]testCase{
	"dotted-secret.jsonl":   {records: []string{"01.1 dana [system:authenticated] [192.0.2.7] create store/secrets/db 201", pair[1]}},
	"kubectl-logs-klog.log": {records: pair, skipped: 3},
	"rancher-api.jsonl":     {rejected: 2, says: "Rancher's API log"},
	"gke-principal-subject.jsonl": {records: []string{
		"01.1 principal://iam.googleapis.com/locations/global/workforcePools/staff/subject/dana [] [192.0.2.7] delete store/pods/x 200"}},
	"gke-exec-unknown.jsonl":     {records: []string{"01.1 dana@example.com [] [192.0.2.7] create store/pods/web-0 101"}},
	"gke-namespace-create.jsonl": {records: []string{"08.1 dana@example.com [] [192.0.2.7] create /namespaces/store 200"}},
	"gke-mixed.jsonl":            {records: []string{"01.1 dana@example.com [] [192.0.2.7] delete store/pods/x 200"}, skipped: 1},
	"gke-two-clusters.jsonl": {says: "are stored together", records: []string{
		"01.1 dana@example.com [] [192.0.2.7] update store/configmaps/prices 200",
		"02.1 dana@example.com [] [192.0.2.7] update store/configmaps/prices 200"}},
}

// described returns a line for each record of the cluster, oldest first.
func described(t *testing.T, server *servertest.Server, cluster string) (lines []string) {
	t.Helper()
	list, err := server.Clientset.AuditsV1().KubernetesAudits().List(t.Context(), metav1.ListOptions{FieldSelector: "cluster=" + cluster})
	servertest.Must(t, err)
	for _, r := range slices.Backward(list.Items) {
		if all, _ := json.Marshal(r); r.ObjectRef == nil || r.ResponseStatus == nil || strings.Contains(string(all), "Q0FOQVJZ") {
			t.Fatalf("hollow or unmasked: %s", all)
		}
		lines = append(lines, fmt.Sprintf("%s %s %v %v %s %s/%s/%s %d", r.RequestReceivedTimestamp.Format("05.9"), r.User.Username,
			r.User.Groups, r.SourceIPs, r.Verb, r.ObjectRef.Namespace, r.ObjectRef.Resource, r.ObjectRef.Name, r.ResponseStatus.Code))
	}
	return lines
}

func testCases(t *testing.T, server *servertest.Server) {
	files, err := os.ReadDir("testdata")
	servertest.Must(t, err)
	for _, file := range slices.DeleteFunc(files, os.DirEntry.IsDir) {
		name, path := file.Name(), filepath.Join("testdata", file.Name())
		want, ok := cases[name]
		if !ok {
			want.records = pair
		}
		check := func(how string, accepted, rejected, skipped int, said string) {
			if diff := cmp.Diff(want.records, described(t, server, how+name)); diff != "" || accepted != len(want.records) ||
				rejected != want.rejected || skipped != want.skipped || !strings.Contains(said, want.says) {
				t.Errorf("%s%s: %s %s", how, name, said, diff)
			}
		}
		var log strings.Builder
		counts, err := importer.Run(t.Context(), importer.Options{Config: server.Config, Cluster: "import-" + name, Paths: []string{path}, Log: &log})
		if check("import-", counts.Accepted, counts.Rejected, counts.Skipped, log.String()); (err != nil) != (want.rejected > 0) {
			t.Errorf("%s: %v", name, err)
		}
		if strings.HasSuffix(name, ".csv") || strings.HasSuffix(name, ".tar.gz") {
			continue
		}
		content, err := os.ReadFile(path)
		servertest.Must(t, err)
		var answer receipt.Receipt
		response := server.Post(t, "post-"+name, content)
		if json.Unmarshal(response.Body, &answer) != nil || response.Code != http.StatusOK {
			t.Errorf("%s: %d %s", name, response.Code, response.Body)
		}
		check("post-", answer.Accepted, answer.Rejected, answer.Skipped, string(response.Body))
	}
}

func testNamedClusters(t *testing.T, server *servertest.Server) {
	const want = `stdin:1: the event names no cluster; --cluster NAME sets one for all events
Read 3 events from 2 files: 2 imported into clusters blue (1), green (1), 1 rejected.
`
	out, err := run(t, server, event("a"), "--cluster", "-", "testdata/gke-two-clusters.jsonl", "-")
	if diff := cmp.Diff(want, out); diff != "" || !errors.Is(err, importer.ErrPartial) || len(stored(t, server, "green")) != 1 {
		t.Error(err, diff)
	}
}

// Lines of kube-apiserver's log reach the receiver unread, and must be counted and reported all the same.
func testUnreadLines(t *testing.T, server *servertest.Server) {
	logged := func(id string) string {
		return `{"kind":"Event","apiVersion":"audit.k8s.io/v1","user":{},` + strings.TrimSpace(event(id))[1:]
	}
	cut := logged("cut")[:strings.Index(logged("cut"), "}")+1] + "\n"
	for input, want := range map[string]string{
		logged("a") + logged("b") + "\n" + cut + logged("c"): "stdin:2: invalid JSON.*Read 4 events from 1 file: 3 imported into cluster unread, 1 rejected.\n",
		cut + "{}": "stdin:1: invalid JSON.*Read 1 event from 1 file: 0 imported, 1 rejected, 1 skipped.\n",
		"hello\n":  "stdin: skipped.*Read 0 events from 1 file: 0 imported, 0 rejected, 1 skipped.\n",
	} {
		start, end, _ := strings.Cut(want, ".*")
		out, err := run(t, server, input, "--cluster", "unread", "-")
		if !strings.HasPrefix(out, start) || !strings.HasSuffix(out, end) || !errors.Is(err, importer.ErrPartial) {
			t.Errorf("%s: %s %v", input, out, err)
		}
	}
}
