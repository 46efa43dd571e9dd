//go:build e2e

package e2e

import (
	"bufio"
	"encoding/json"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

// incident is a Deployment that its owner changes, scales and deletes, and that a stranger may not touch.
type incident struct {
	owner, stranger *user
}

func TestIncident(t *testing.T) {
	i := incident{owner: cluster.NewTenant(t, "admin"), stranger: cluster.NewUser(t)}
	i.in(t, "create", "deployment", "web", "--image=nginx:1.27", "--replicas=2")
	i.in(t, "set", "image", "deploy/web", "nginx=nginx:1.28")
	i.in(t, "scale", "deploy/web", "--replicas=0")
	if _, err := i.stranger.TryKubectl("-n", i.owner.Namespace, "delete", "deploy/web"); err == nil {
		t.Fatal("the stranger was not denied")
	}
	i.in(t, "delete", "deploy/web", "--dry-run=server")
	i.in(t, "patch", "deploy/web", "-p", `{"spec":{"template":{"spec":{"hostNetwork":true}}}}`)
	i.in(t, "delete", "deploy/web")
	i.in(t, "create", "deployment", "web", "--image=nginx:1.27")
	cluster.WaitForRecords(t, "objectRef.name=web,verb=create,user.username="+i.owner.Name, 2)

	t.Run("search", i.testSearch)
	t.Run("history", i.testHistory)
	t.Run("changes", i.testChanges)
	t.Run("findings", i.testFindings)
	t.Run("typed client", i.testTypedClient)
	t.Run("mcp", i.testMCP)
	t.Run("top", i.testTop)
	t.Run("follow", i.testFollow)
	t.Run("completion", func(t *testing.T) {
		i.want(t, i.owner.Kubectl(t, "__complete", "audits", "history", "-n", i.owner.Namespace, "deploy/"), "deploy/web", ":4")
	})
}

// in runs kubectl as the owner, in the owner's namespace.
func (i incident) in(t *testing.T, args ...string) string {
	t.Helper()
	return i.owner.Kubectl(t, append(args, "-n", i.owner.Namespace)...)
}

var incidentTimes = regexp.MustCompile(`\S+Z|[█░]+`)

// want compares lines without their times, bars and alignment.
func (i incident) want(t *testing.T, got string, want ...string) {
	t.Helper()
	var lines []string
	for line := range strings.Lines(incidentTimes.ReplaceAllString(got, "")) {
		words := strings.Fields(line)
		for n, word := range words {
			if role, ok := map[string]string{i.owner.Name: "OWNER", i.stranger.Name: "STRANGER", i.owner.Namespace: "NS"}[word]; ok {
				words[n] = role
			}
		}
		lines = append(lines, strings.Join(words, " "))
	}
	if diff := cmp.Diff(want, lines); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func (i incident) testSearch(t *testing.T) {
	i.want(t, cluster.Auditor.Kubectl(t, "audits", "search", "Deployment", "--since=1h", "--failed", "--verb=delete", "-N", i.owner.Namespace),
		"TIME CLUSTER USER VERB RESOURCE NAMESPACE OBJECT CODE", "global STRANGER delete deployments NS web 403")
	i.want(t, i.in(t, "audits", "search", "deploy/web", "--verb=delete", "--no-headers"),
		"OWNER delete deployments web 200", "OWNER delete(dry-run) deployments web 200", "STRANGER delete deployments web 403")
	i.want(t, i.in(t, "audits", "search", "--no-headers", "--scope=user", "--filter=requestObject.spec.template.spec.hostNetwork == true"), "OWNER patch deployments web 200")
	// Only discovery knows this name.
	cluster.Auditor.Kubectl(t, "audits", "search", "audits", "--limit=1")
	i.want(t, i.in(t, "audits", "top", "namespace", "-o=csv", "--no-headers", `--filter=objectRef.namespace != "`+i.owner.Namespace+`"`))
	if _, err := i.owner.TryKubectl("audits", "search"); err == nil || !strings.Contains(err.Error(), "add -n NAMESPACE") {
		t.Errorf("a tenant who searches the whole trail got %v", err)
	}
}

func (i incident) testHistory(t *testing.T) {
	var histories []struct {
		Changes []struct{ User, Action, Diff string }
	}
	must(t, json.Unmarshal([]byte(i.in(t, "audits", "history", "deploy/web", "-o=json")), &histories))
	var story strings.Builder
	for _, change := range histories[0].Changes {
		if change.User != i.owner.Name {
			continue // The controller reports the status when it likes.
		}
		story.WriteString(change.User + " " + change.Action + "\n")
		for line := range strings.Lines(change.Diff) {
			if !strings.HasSuffix(change.Action, "created") && !strings.HasPrefix(line, " ") {
				story.WriteString(line)
			}
		}
	}
	i.want(t, story.String(), "OWNER created",
		"OWNER patched", "@@ spec.template.spec.containers", "- - image: nginx:1.27", "+ - image: nginx:1.28",
		"OWNER scaled from 2 to 0",
		"OWNER patched", "@@ spec.template.spec", "+ hostNetwork: true",
		"OWNER deleted", "OWNER re-created")
}

func (i incident) testTop(t *testing.T) {
	i.want(t, i.in(t, "audits", "top", "user", "--scope=user", "--verb=delete", "--no-headers"), "OWNER 2 0", "STRANGER 1 1")
	i.want(t, i.in(t, "audits", "top", "--requests", "--scope=user", "--verb=delete", "--interval=1000w", "--no-headers"), "3 1")
}

func (i incident) testFollow(t *testing.T) {
	i.in(t, "create", "configmap", "before")
	cluster.WaitForRecords(t, "objectRef.name=before,objectRef.namespace="+i.owner.Namespace, 1)
	follow := i.owner.Command("kubectl", "audits", "search", "cm", "-n", i.owner.Namespace, "--scope=user", "--verb=create", "-f", "-o=jsonpath={.objectRef.name}")
	out, err := follow.StdoutPipe()
	must(t, err)
	must(t, follow.Start())
	defer time.AfterFunc(time.Minute, func() { _ = follow.Process.Kill() }).Stop()
	lines := bufio.NewScanner(out)
	lines.Scan()
	i.want(t, lines.Text(), "before")
	i.in(t, "create", "configmap", "after")
	lines.Scan()
	i.want(t, lines.Text(), "after")
	must(t, follow.Process.Signal(os.Interrupt))
	must(t, follow.Wait())
}
