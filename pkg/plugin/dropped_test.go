package plugin

import (
	"strings"
	"testing"
	"time"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

func TestAnswersSayWhatRetentionDropped(t *testing.T) {
	const old, warning = `"requestReceivedTimestamp":"2020-01-01T00:00:00Z"`, "retention has dropped routine records"
	dir := t.TempDir()
	b := newBench(t, "--data-dir", dir)
	b.log(t, "global", request("system:robot get 200 /pods//a/p", old), request("ann delete 200 /pods//a/p", old),
		request("ann get 200 /pods//a/p"), request("ann get 200 /pods//a/p"))
	b.Stop()
	b.Server = servertest.Start(t, "--data-dir", dir, "--routine-retention", "1d", "--roles-file", "testdata/roles.yaml")
	const page = "/v1/kubernetes-audits?cluster=*&size=1&pageno=1&start_time=1&end_time=4000000000"
	for deadline := time.Now().Add(time.Minute); !strings.Contains(b.Get(t, page).Header.Get("Warning"), warning); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the paged API never warned")
		}
	}
	for args, want := range map[string]int{
		"search": 1, "changes": 1, "top user": 1, "findings --since=2019-01-01": 1, "history po/p": 1, "rbac --user=system:robot --unused": 1,
		"search --limit=1": 0, "search --since=6h": 0, "search --scope=user": 0, "top user --since=6h": 0,
	} {
		if _, notes := b.run(t, strings.Fields(args)...); strings.Count(notes, warning) != want {
			t.Errorf("%s: want %d warnings, got %q", args, want, notes)
		}
	}
}
