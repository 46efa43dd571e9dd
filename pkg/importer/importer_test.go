package importer_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/rest"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/importer"
)

// run runs the command, and returns what it printed.
func run(t *testing.T, server *servertest.Server, stdin string, args ...string) (string, error) {
	t.Helper()
	var out strings.Builder
	command := importer.NewCommand()
	command.SilenceErrors = true
	command.SetArgs(append([]string{"--kubeconfig", server.Kubeconfig}, args...))
	command.SetIn(strings.NewReader(stdin))
	command.SetErr(&out)
	err := command.ExecuteContext(t.Context())
	return out.String(), err
}

func stored(t *testing.T, server *servertest.Server, cluster string) (names []string) {
	t.Helper()
	options := metav1.ListOptions{FieldSelector: "since=2000-01-01,cluster=" + cluster}
	for {
		list, err := server.Clientset.AuditsV1().KubernetesAudits().List(t.Context(), options)
		servertest.Must(t, err)
		for _, item := range list.Items {
			names = append(names, item.Name)
		}
		if options.Continue = list.Continue; list.Continue == "" {
			return names
		}
	}
}

func TestImport(t *testing.T) {
	server := servertest.Start(t)

	t.Run("the files of testdata", func(t *testing.T) { testCases(t, server) })
	t.Run("the cluster that each event names", func(t *testing.T) { testNamedClusters(t, server) })
	t.Run("what pipelines leave", func(t *testing.T) { testPipelines(t, server) })
	t.Run("fields that the user names", func(t *testing.T) { testChosenFields(t, server) })
	t.Run("masks", func(t *testing.T) { testMasks(t, server) })
	t.Run("unread lines", func(t *testing.T) { testUnreadLines(t, server) })

	t.Run("exports add nothing", func(t *testing.T) {
		const want = "Read 74 events from 1 file: 74 imported into cluster prod, 0 rejected.\n"
		if out, err := run(t, server, string(servertest.SampleLog(t)), "--cluster", "prod", "-"); out != want || err != nil {
			t.Fatal(out, err)
		}
		before := stored(t, server, "prod")
		const list = "/apis/kubeaudits.io/v1/kubernetes-audits?fieldSelector=cluster%3Dprod"
		for _, export := range []servertest.Response{
			server.Get(t, list), server.Get(t, list, "Accept", "application/yaml"),
			server.Get(t, "/v1/kubernetes-audits?cluster=prod&start_time=1&end_time=4000000000&size=100&pageno=1"),
		} {
			if out, err := run(t, server, string(export.Body), "-"); out != want || err != nil {
				t.Errorf("%.40s: %s %v", export.Body, out, err)
			}
			if after := stored(t, server, "prod"); len(after) != 74 || !slices.Equal(before, after) {
				t.Errorf("%.40s: %d records", export.Body, len(after))
			}
		}
		if out, err := run(t, server, string(server.Get(t, list).Body), "--cluster", "copy", "-"); err != nil || len(stored(t, server, "copy")) != 74 {
			t.Error(out, err)
		}
	})

	t.Run("problems name file and line", func(t *testing.T) {
		t.Chdir(t.TempDir())
		servertest.Must(t, os.MkdirAll("logs/old", 0o700))
		for name, content := range map[string]string{
			"a.log":     event("a") + event("cut")[:30] + "\n" + event("\xe9"),
			"old/b.log": "\n\n" + event("b") + `{"auditID":"timeless"}`,
			"notes.txt": "hello there",
			".hidden":   "hello there",
		} {
			servertest.Must(t, os.WriteFile(filepath.Join("logs", name), []byte(content), 0o600))
		}
		out, err := run(t, server, "", "logs")
		want := `logs/a.log:2: invalid JSON: the record is cut short
logs/a.log:3: warning: bytes that are not UTF-8 are stored as U+FFFD; if the file is in a legacy code page, convert it with iconv
logs/notes.txt: skipped: it has no audit events in a known format
logs/old/b.log:4: the event has no time: requestReceivedTimestamp and stageTimestamp are missing
Read 5 events from 3 files: 3 imported into cluster global, 2 rejected, 1 skipped.
`
		if diff := cmp.Diff(want, out); diff != "" || !errors.Is(err, importer.ErrPartial) || len(stored(t, server, "global")) != 3 {
			t.Error(err, diff)
		}
		if _, err := run(t, server, "", "logs", "missing"); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("a missing file gave %v", err)
		}
	})

	t.Run("years in several requests, to the cluster of a webhook", func(t *testing.T) {
		const events = 12
		var lines strings.Builder
		for i := range events {
			day := time.Date(2020, 1, 1+150*i, 0, 0, 0, 0, time.UTC).Format(time.DateOnly)
			lines.WriteString(strings.Replace(event(strings.Repeat("x", 1<<20)), "2026-01-02", day, 1))
		}
		config := rest.CopyConfig(server.Config)
		config.Host += "/ingest/edge"
		counts, err := importer.Run(t.Context(), importer.Options{Config: config, Paths: []string{"-"}, Stdin: strings.NewReader(lines.String())})
		want := importer.Counts{Read: events, Accepted: events, Files: 1, Clusters: map[string]int{"edge": events}}
		if diff := cmp.Diff(want, counts); diff != "" || err != nil || len(stored(t, server, "edge")) != events {
			t.Error(err, diff)
		}
	})
}
