package importer_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/importer"
)

func runImport(ctx context.Context, args ...string) error {
	command := importer.NewCommand()
	command.SetArgs(args)
	command.SetErr(io.Discard)
	return command.ExecuteContext(ctx)
}

func TestFollowOutlastsRestartsOfEitherSide(t *testing.T) {
	data, dir := t.TempDir(), t.TempDir()
	server := servertest.Start(t, "--data-dir", data)
	address, err := url.Parse(server.Config.Host)
	servertest.Must(t, err)
	log, lines := filepath.Join(dir, "audit.log"), bytes.SplitAfter(servertest.SampleLog(t), []byte("\n"))
	rotateTo := func(name string, from, to int) {
		servertest.Must(t, os.Rename(log, filepath.Join(dir, name)))
		servertest.Must(t, os.WriteFile(log, bytes.Join(lines[from:to], nil), 0o600))
	}
	follow := func() (stop func()) {
		ctx, cancel := context.WithCancel(t.Context())
		ended := make(chan error, 1)
		go func() {
			ended <- runImport(ctx, "--follow", "--kubeconfig", server.Kubeconfig, "--state-dir", filepath.Join(dir, "state"), "--cluster", "prod", log)
		}()
		return func() { cancel(); servertest.Must(t, <-ended) }
	}
	await := func(want int) {
		t.Helper()
		got := 0
		err := wait.PollUntilContextTimeout(t.Context(), 100*time.Millisecond, time.Minute, true, func(ctx context.Context) (bool, error) {
			list, err := server.Clientset.AuditsV1().KubernetesAudits().List(ctx, metav1.ListOptions{FieldSelector: "cluster=prod"})
			got = len(list.Items)
			return got == want, err
		})
		if err != nil {
			t.Fatalf("there are %d records, not %d: %v", got, want, err)
		}
	}

	servertest.Must(t, os.WriteFile(log, append([]byte("a broken line\n"), bytes.Join(lines[:20], nil)...), 0o600))
	stop := follow()
	await(20)

	server.Stop()
	rotateTo("audit.log.3", 20, 40)
	rotateTo("audit.log.2", 40, 50)
	server = servertest.Start(t, "--data-dir", data, "--secure-port", address.Port())
	await(50)

	stop()
	rotateTo("audit.log.1", 50, 70)
	defer follow()()
	await(70)
}

func TestFollowNamesWhatItCannotDo(t *testing.T) {
	kubeconfig := filepath.Join(t.TempDir(), "kubeconfig")
	servertest.Must(t, os.WriteFile(kubeconfig,
		[]byte(`{current-context: a, contexts: [{name: a, context: {cluster: a}}], clusters: [{name: a, cluster: {server: "http://127.0.0.1:1"}}]}`), 0o600))
	for args, want := range map[string]string{
		"--follow -": "takes one file", "--follow a b": "takes one file", "--state-dir x a": "is for --follow",
		"--follow --dry-run a": "--dry-run cannot be combined", "--follow --cluster a/b a": "cluster",
	} {
		if err := runImport(t.Context(), append(strings.Fields(args), "--kubeconfig", kubeconfig)...); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}
