package archive_test

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/archive"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/importer"
)

var must = servertest.Must

// run runs a command of kube-audits, and returns all that it said.
func run(t *testing.T, args ...string) (string, bool) {
	t.Helper()
	root := &cobra.Command{SilenceUsage: true}
	root.AddCommand(append(archive.Commands(), importer.NewCommand())...)
	var out strings.Builder
	root.SetOut(&out)
	root.SetErr(&out)
	root.SetArgs(args)
	err := root.ExecuteContext(t.Context())
	return out.String(), err == nil
}

// expect fails the test unless the command ends so, and says the text.
func expect(t *testing.T, ok bool, text string, args ...string) {
	t.Helper()
	if out, gotOK := run(t, args...); gotOK != ok || !strings.Contains(out, text) {
		t.Errorf("%s: want success %t and %q, got %t:\n%s", args[0], ok, text, gotOK, out)
	}
}

// site is an archive in a folder, and its key.
type site struct{ dir, key string }

func newSite(t *testing.T) site {
	t.Helper()
	s := site{dir: filepath.Join(t.TempDir(), "archive"), key: filepath.Join(t.TempDir(), "key")}
	expect(t, true, "Wrote", "keygen", s.key)
	return s
}

func (s site) flags(more ...string) []string {
	return append([]string{"--archive", "file://" + s.dir, "--seal-key-file", s.key, "--seal-interval", "500ms"}, more...)
}

// command allows for a busy machine, on which a running server may be late with a seal.
func (s site) command(name string, more ...string) []string {
	if name == "verify" {
		more = append([]string{"--max-age", "1h"}, more...)
	}
	return append([]string{name, "--archive", "file://" + s.dir, "--public-key", s.key + ".pub"}, more...)
}

func (s site) copy(t *testing.T) site {
	t.Helper()
	other := site{dir: t.TempDir(), key: s.key}
	must(t, os.CopyFS(other.dir, os.DirFS(s.dir)))
	return other
}

// files returns the paths in a folder of the archive, in order.
func (s site) files(t *testing.T, folder string) (paths []string) {
	t.Helper()
	must(t, filepath.WalkDir(filepath.Join(s.dir, folder), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

func (s site) awaitSealed(t *testing.T, records int) {
	t.Helper()
	enginetest.Eventually(t, fmt.Sprint(records, " records are sealed"), func() bool {
		time.Sleep(200 * time.Millisecond)
		out, _ := run(t, s.command("verify")...)
		return strings.Contains(out, fmt.Sprintf("Verified %d record", records))
	})
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

func write(t *testing.T, path string, data []byte) {
	t.Helper()
	must(t, os.WriteFile(path, data, 0o600))
}

// event is a request for the ConfigMap of that name.
func event(user, name string, age time.Duration) []byte {
	at := time.Now().Add(-age).UTC().Format("2006-01-02T15:04:05.000") + "001Z"
	return fmt.Appendf(nil, `{"auditID":"%[2]s","stage":"ResponseComplete","verb":"get","user":{"username":%[1]q},"sourceIPs":["192.0.2.1"],"responseStatus":{"code":200},`+
		`"objectRef":{"resource":"configmaps","name":"%[2]s"},"requestReceivedTimestamp":%[3]q,"stageTimestamp":%[3]q}`+"\n", user, name, at)
}

// records returns those of a server, without what depends on their arrival.
func records(t *testing.T, server *servertest.Server) (all []auditsv1.KubernetesAudit) {
	t.Helper()
	for options := (metav1.ListOptions{FieldSelector: "since=0"}); ; {
		list, err := server.Clientset.AuditsV1().KubernetesAudits().List(t.Context(), options)
		must(t, err)
		for _, item := range list.Items {
			item.ResourceVersion = ""
			all = append(all, item)
		}
		if options.Continue = list.Continue; list.Continue == "" {
			return all
		}
	}
}

func awaitCheck(t *testing.T, server *servertest.Server, name, status, text string) {
	t.Helper()
	enginetest.Eventually(t, "the check "+name+" is "+status+" and says "+text, func() bool {
		var check auditsv1.AuditCheck
		err := json.Unmarshal(server.Get(t, "/apis/kubeaudits.io/v1/audit-checks/"+name).Body, &check)
		return err == nil && check.Status == status && strings.Contains(check.Message, text)
	})
}
