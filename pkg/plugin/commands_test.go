package plugin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"k8s.io/cli-runtime/pkg/genericiooptions"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
)

// bench runs commands against a standalone server. Tests keep apart by their clusters.
type bench struct {
	*servertest.Server
	cache string
	// start is the time of a log's first event, and each further one is a second later.
	start time.Time
}

func newBench(t *testing.T, args ...string) *bench {
	return &bench{Server: servertest.Start(t, args...), cache: t.TempDir(), start: time.Now().UTC().Truncate(time.Hour).Add(-2 * time.Hour)}
}

func TestCommands(t *testing.T) {
	rulesFile := writeFile(t, filepath.Join(t.TempDir(), "rules.yaml"), "")
	b := newBench(t, "--rules-file", rulesFile)
	b.Ingest(t, "global", servertest.SampleLog(t))
	t.Run("selectors", b.testSelectors)
	t.Run("refusals", b.testRefusals)
	t.Run("limits", b.testLimits)
	t.Run("hostile text", b.testHostileText)
	t.Run("export", b.testExport)
	t.Run("top", b.testTop)
	t.Run("completion", b.testCompletion)
	t.Run("history", b.testHistory)
	t.Run("history of twins", b.testHistoryOfTwins)
	t.Run("rbac", b.testRBAC)
	t.Run("rbac refusals", b.testRBACRefusals)
	t.Run("summaries of changes", b.testSummaries)
	t.Run("what is a change", b.testWhatIsAChange)
	t.Run("changes agree with history", b.testChangesAgreeWithHistory)
	t.Run("a tenant's diff", b.testTenantsDiff)
	t.Run("statements of a page", b.testStatementsOfAPage)
	t.Run("following changes", b.testFollowingChanges)
	t.Run("findings", b.testFindings)
	t.Run("the time of findings", b.testTimeOfFindings)
	t.Run("thresholds", b.testThresholds)
	t.Run("sets", b.testSets)
	t.Run("rules file", func(t *testing.T) { b.testRulesFile(t, rulesFile) })
	t.Run("requests", b.testRequests)
	t.Run("mcp", b.testMCP)
}

// writeFile replaces the file at once, and returns its path.
func writeFile(t *testing.T, path, content string) string {
	t.Helper()
	servertest.Must(t, errors.Join(os.WriteFile(path+".new", []byte(content), 0o600), os.Rename(path+".new", path)))
	return path
}

func (b *bench) execute(ctx context.Context, out, errOut io.Writer, args ...string) error {
	command := NewCommand(genericiooptions.IOStreams{Out: out, ErrOut: errOut})
	command.SetArgs(append([]string{args[0], "--kubeconfig=" + b.Kubeconfig, "--cache-dir=" + b.cache}, args[1:]...))
	return command.ExecuteContext(ctx)
}

func (b *bench) run(t *testing.T, args ...string) (stdout, stderr string) {
	t.Helper()
	var out, errOut bytes.Buffer
	if err := b.execute(t.Context(), &out, &errOut, args...); err != nil {
		t.Fatalf("%q: %v", args, err)
	}
	return out.String(), errOut.String()
}

func (b *bench) wantError(t *testing.T, want string, args ...string) {
	t.Helper()
	var out bytes.Buffer
	if err := b.execute(t.Context(), &out, io.Discard, args...); err == nil || !strings.Contains(err.Error(), want) || out.Len() > 0 {
		t.Errorf("%q: got %v and the output %.100q, want only an error with %q", args, err, &out, want)
	}
}

// request describes an event as "USER VERB CODE GROUP/RESOURCE/SUBRESOURCE/NAMESPACE/NAME", or with a
// path that starts with "=". JSON members in more replace or add fields.
func request(summary string, more ...string) object {
	var user, verb, target string
	var code int
	if _, err := fmt.Sscan(summary, &user, &verb, &code, &target); err != nil {
		panic(err)
	}
	event := object{"level": "RequestResponse", "stage": "ResponseComplete", "verb": verb, "requestURI": "/",
		"user": object{"username": user}, "responseStatus": object{"code": code}}
	if path, ok := strings.CutPrefix(target, "="); ok {
		event["requestURI"] = path
	} else {
		parts := strings.Split(target, "/")
		event["objectRef"] = object{"apiGroup": parts[0], "resource": parts[1], "subresource": parts[2], "namespace": parts[3], "name": parts[4]}
	}
	if err := json.Unmarshal([]byte("{"+strings.Join(more, ",")+"}"), &event); err != nil {
		panic(err)
	}
	return event
}

func (b *bench) at(second int) string {
	return render.Time(b.start.Add(time.Duration(second) * time.Second))
}

func (b *bench) log(t *testing.T, cluster string, events ...object) {
	t.Helper()
	var lines bytes.Buffer
	for i, event := range events {
		timed := object{"auditID": fmt.Sprint(i), "requestReceivedTimestamp": b.at(i), "stageTimestamp": b.at(i)}
		maps.Copy(timed, event)
		servertest.Must(t, json.NewEncoder(&lines).Encode(timed))
	}
	b.Ingest(t, cluster, lines.Bytes())
}

var spaces = regexp.MustCompile(` +`)

// wantLines compares texts without regard to indentation, alignment and empty lines.
func wantLines(t *testing.T, what, got, want string) {
	t.Helper()
	lines := func(text string) (all []string) {
		for line := range strings.Lines(text) {
			if line = strings.TrimSpace(line); line != "" {
				all = append(all, spaces.ReplaceAllString(line, " "))
			}
		}
		return all
	}
	if diff := cmp.Diff(lines(want), lines(got)); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func TestThePluginLeavesOutTheServer(t *testing.T) {
	packages, err := exec.Command("go", "list", "-deps", "../../cmd/kubectl-audits").Output()
	servertest.Must(t, err)
	if found := regexp.MustCompile(`kube-audits/pkg/(store|apiserver|engine)\b`).FindAll(packages, -1); found != nil {
		t.Errorf("the plugin imports %s", found)
	}
}
