//go:build e2e

package e2e

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"sigs.k8s.io/yaml"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	auditsclient "kubeaudits.io/kube-audits/pkg/generated/clientset/versioned/typed/audits/v1"
)

var (
	oracleSeed       = flag.Uint64("oracle-seed", 1, "seed of the random kubectl operations")
	oracleOperations = flag.Int("oracle-operations", 45, "how many of them run at each audit level")
)

// levelsCluster logs each of its namespaces at another level. In "mixed" the level depends on the user, and
// what controllers write to a status is not logged.
const (
	levelsCluster = "levels"
	levelsPolicy  = `apiVersion: audit.k8s.io/v1
kind: Policy
omitStages: [RequestReceived]
rules: [
  {level: None, users: [admin]},
  {level: None, verbs: [get, list, watch], resources: [{group: apps}, {group: example.com}, {group: coordination.k8s.io}]},
  {level: Metadata, resources: [{group: "", resources: [serviceaccounts/token]}]},
  {level: RequestResponse, namespaces: [full]},
  {level: Request, namespaces: [request]},
  {level: None, namespaces: [mixed], userGroups: ["system:serviceaccounts"], resources: [{group: apps, resources: [deployments/status]}]},
  {level: Metadata, namespaces: [mixed], users: [dana]},
  {level: Request, namespaces: [mixed], users: [eli]},
  {level: RequestResponse, namespaces: [mixed]},
  {level: Metadata, namespaces: [metadata]}]`
)

var levels = []string{"full", "request", "metadata", "mixed"}

// TestAnswersAtEachAuditLevel holds changes and traces to what a real cluster shows.
func TestAnswersAtEachAuditLevel(t *testing.T) {
	cluster.credentials(t, "certificate", levelsCluster)
	s := cluster.startAPIServer(t, levelsCluster, "audit-webhook-certificate.kubeconfig", "--audit-policy-file="+writeFile(t, cluster.path("levels-policy.yaml"), levelsPolicy))
	cluster.startControllers(t, s)
	s.admin.act(t, "default", cacheDefinition)
	var users []*user
	for _, name := range []string{"dana", "eli", "fay", "gus"} {
		users = append(users, s.certified(t, name, "system:masters"))
	}
	for _, namespace := range levels {
		s.admin.act(t, "default", "create namespace "+namespace)
	}
	s.admin.act(t, "default", "wait --for=condition=Established --timeout=60s crd/caches.example.com")
	for i, namespace := range levels {
		s.admin.awaitDefaultAccount(t, namespace)
		t.Run("changes "+namespace, func(t *testing.T) {
			o := &oracle{server: s, namespace: namespace, dice: &dice{Rand: rand.New(rand.NewPCG(*oracleSeed, uint64(i)))}}
			for range *oracleOperations {
				o.operate(t, users[o.IntN(len(users))])
			}
			s.settle(t, levelsCluster)
			o.check(t)
		})
	}
	t.Run("helm", func(t *testing.T) { testHelmOperations(t, s, users[0]) })
	t.Run("traces", func(t *testing.T) { testTracesAtEachLevel(t, s, users) })
}

type oracle struct {
	*dice
	server     *apiServer
	namespace  string
	operations []*operation
}

// operation is one command, with its object before and after. Those are nil where there was none.
type operation struct {
	user, command string
	object        sampleObject
	start, end    time.Time
	before, after map[string]any
	items         int
}

// read waits until the object's controller, if any, has seen it.
func (o *oracle) read(t *testing.T, object sampleObject) (current map[string]any) {
	eventually(t, "the controller", func() error {
		current = nil
		response := o.server.admin.Get(t, strings.ReplaceAll(object.path, "NAMESPACE", o.namespace))
		if response.Code == http.StatusNotFound {
			return nil
		}
		u := unstructured.Unstructured{}
		must(t, u.UnmarshalJSON(response.Body))
		current = u.Object
		if observed, _, _ := unstructured.NestedInt64(current, "status", "observedGeneration"); u.GetKind() == "Deployment" && observed != u.GetGeneration() {
			return fmt.Errorf("it has seen generation %d of %d", observed, u.GetGeneration())
		}
		return nil
	})
	return current
}

func (o *oracle) operate(t *testing.T, u *user) {
	object, command := o.next()
	op := &operation{user: u.Name, object: object, before: o.read(t, object)}
	if op.before == nil && command != serverApplyOperation && command != applyOperation {
		command = createOperation
	}
	op.command = strings.ReplaceAll(o.fill(command), "OBJECT", object.name)
	input := strings.ReplaceAll(o.fill(object.manifest), "\t", " ")
	if command == replaceOperation {
		edited := (&unstructured.Unstructured{Object: op.before}).DeepCopy()
		must(t, unstructured.SetNestedField(edited.Object, o.fill("TOKEN"), "metadata", "labels", "edition"))
		data, err := edited.MarshalJSON()
		must(t, err)
		input = string(data)
	}
	op.start = time.Now()
	if command == blindOperation {
		_, err := u.Try(t.Context(), http.MethodPatch, strings.ReplaceAll(object.path, "NAMESPACE", o.namespace), strings.NewReader(o.fill(`{"metadata":{"labels":{"blind":"TOKEN"}}}`)),
			"Content-Type", "application/merge-patch+json", "Accept", "application/json;as=PartialObjectMetadata;g=meta.k8s.io;v=v1")
		must(t, err)
	} else {
		kubectl := u.Command("kubectl", append([]string{"-n", o.namespace}, strings.Fields(op.command)...)...)
		kubectl.Stdin = strings.NewReader(input)
		if _, err := output(kubectl); err != nil {
			t.Log(err) // Such as an undo with nothing to go back to. It must then have no item.
		}
	}
	op.end, op.after = time.Now(), o.read(t, object)
	o.operations = append(o.operations, op)
}

func listChanges(t *testing.T, selector string) []auditsv1.AuditChange {
	t.Helper()
	list, err := auditsclient.NewForConfigOrDie(cluster.Auditor.Config).AuditChanges().List(t.Context(), metav1.ListOptions{FieldSelector: "since=0,cluster=" + levelsCluster + "," + selector})
	must(t, err)
	if list.Continue != "" {
		t.Fatalf("the changes with %s are more than a page", selector)
	}
	return list.Items
}

var (
	tokens        = regexp.MustCompile(`\bv[0-9]{3,}\b`)
	quotedAccount = regexp.MustCompile(`(?i)service ?account \S+`)
)

func (o *oracle) check(t *testing.T) {
	checked := 0
	for _, object := range sampleObjects {
		_, name, _ := strings.Cut(object.name, "/")
		for _, c := range listChanges(t, "history=true,state=true,objectRef.namespace="+o.namespace+",objectRef.name="+name) {
			i := slices.IndexFunc(o.operations, func(op *operation) bool {
				return op.object.name == object.name && op.user == c.User.Username && c.RequestReceivedTimestamp.After(op.start) && c.RequestReceivedTimestamp.Time.Before(op.end)
			})
			if i < 0 {
				// Controllers write no tokens. They only quote them when a pod cannot be made.
				added, removed := changedLines(c.Diff)
				if !strings.HasPrefix(c.User.Username, "system:") || tokens.MatchString(quotedAccount.ReplaceAllString(c.Summary+fmt.Sprint(added, removed), "")) {
					t.Errorf("%s is credited with another's change: %s\n%s", c.User.Username, c.Summary, c.Diff)
				}
				continue
			}
			op := o.operations[i]
			op.items++
			checked++
			t.Logf("%s: kubectl %s: %s", op.user, op.command, c.Summary)
			for _, fault := range op.faultsOf(&c.Change, o.namespace == "full") {
				t.Errorf("%s: kubectl %s: %s\n%s %q\n%s", op.user, op.command, fault, c.Summary, c.Notes, c.Diff)
			}
		}
	}
	for _, op := range o.operations {
		if added, removed := op.difference(); op.items == 0 && len(added)+len(removed) > 0 {
			t.Errorf("%s: kubectl %s has no item", op.user, op.command)
		}
	}
	t.Logf("checked %d items of %d operations", checked, len(o.operations))
}

// lines returns an object as the trimmed lines of its YAML, without what controllers and every write change.
func lines(object map[string]any) (all []string) {
	if object == nil {
		return nil
	}
	u := (&unstructured.Unstructured{Object: object}).DeepCopy()
	for _, path := range []string{"managedFields", "resourceVersion", "generation", "creationTimestamp",
		"annotations kubectl.kubernetes.io/last-applied-configuration", "annotations deployment.kubernetes.io/revision"} {
		unstructured.RemoveNestedField(u.Object, strings.Fields("metadata "+path)...)
	}
	if u.GetKind() == "Deployment" {
		delete(u.Object, "status")
	}
	data, _ := yaml.Marshal(u.Object) // It was read as JSON.
	return valueLines(string(data))
}

// valueLines leaves out the lines that only open a map or a list.
func valueLines(text string) (all []string) {
	for line := range strings.Lines(text) {
		if line = strings.TrimLeft(strings.TrimSpace(strings.ReplaceAll(line, `"`, "")), "- "); line != "" && !strings.HasSuffix(line, ":") && !strings.HasSuffix(line, "{}") {
			all = append(all, line)
		}
	}
	return all
}

// minus takes each line of the second list from the first once.
func minus(all, others []string) []string {
	all = slices.Clone(all)
	for _, line := range others {
		if i := slices.Index(all, line); i >= 0 {
			all = slices.Delete(all, i, i+1)
		}
	}
	return all
}

func (op *operation) difference() (added, removed []string) {
	before, after := lines(op.before), lines(op.after)
	return minus(after, before), minus(before, after)
}

func changedLines(diff string) (added, removed []string) {
	for line := range strings.Lines(diff) {
		switch line[0] {
		case '+':
			added = append(added, valueLines(line[1:])...)
		case '-':
			removed = append(removed, valueLines(line[1:])...)
		}
	}
	return minus(added, removed), minus(removed, added)
}

var (
	formerValue = regexp.MustCompile(`(?: from |\()\S*\b(v[0-9]{3,})\b`)
	newValue    = regexp.MustCompile(`(?: to |=|runs )\S*\b(v[0-9]{3,})\b`)
	scaling     = regexp.MustCompile(`scaled(?: \w+ \w+/\w+)?(?: from (\d+))? to (\d+)`)
)

// faultsOf returns where an item contradicts the operation. If complete, it must also tell all of it.
func (op *operation) faultsOf(c *auditsv1.Change, complete bool) (faults []string) {
	faultIf := func(wrong bool, format string, args ...any) {
		if wrong {
			faults = append(faults, fmt.Sprintf(format, args...))
		}
	}
	added, removed := op.difference()
	holds := func(lines []string, token string) bool {
		return slices.Contains(tokens.FindAllString(strings.Join(lines, "\n"), -1), token)
	}
	says := func(words string) bool { return strings.Contains(c.Summary, words) }
	shownAdded, shownRemoved := changedLines(c.Diff)
	faultIf(len(minus(shownAdded, added)) > 0, "the diff adds %q", minus(shownAdded, added))
	faultIf(len(minus(shownRemoved, removed)) > 0, "the diff removes %q", minus(shownRemoved, removed))
	for _, match := range formerValue.FindAllStringSubmatch(c.Summary, -1) {
		faultIf(!holds(removed, match[1]), "%s was not taken away", match[1])
	}
	for _, match := range newValue.FindAllStringSubmatch(c.Summary, -1) {
		faultIf(!holds(added, match[1]) && (!says("set ") || !holds(lines(op.after), match[1])), "%s was not written", match[1])
	}
	if match := scaling.FindStringSubmatch(c.Summary); match != nil {
		size := func(object map[string]any) string {
			spec, _ := object["spec"].(map[string]any)
			return fmt.Sprint(cmp.Or(spec["members"], spec["replicas"]))
		}
		faultIf(match[1] != "" && match[1] != size(op.before) || match[2] != size(op.after), "it went from %s to %s", size(op.before), size(op.after))
	}
	faultIf(says("restarted ") && !strings.HasPrefix(op.command, "rollout restart"), "it was no restart")
	faultIf(says("rolled back") && !strings.HasPrefix(op.command, "rollout undo"), "it was no rollback")
	faultIf(says("created ") != (op.before == nil), "the object was there before: %t", op.before != nil)
	faultIf(says("deleted ") && op.after != nil && !says("unless it was a dry run"), "the object is still there")
	faultIf(says("changed nothing") && len(added)+len(removed) > 0, "it changed something")
	faultIf(strings.Contains(op.command, "--dry-run") && !says("unless it was a dry run"), "it was a dry run")
	if !complete || op.after == nil || op.items > 1 {
		return faults
	}
	// A custom resource does not say where it keeps its size.
	isSize := func(line string) bool {
		return strings.HasPrefix(line, "members:") || strings.HasPrefix(c.Action, "scaled")
	}
	untold := slices.DeleteFunc(slices.Concat(minus(added, shownAdded), minus(removed, shownRemoved)), isSize)
	faultIf(len(untold) > 0, "the diff lacks %q", untold)
	for _, token := range tokens.FindAllString(strings.Join(added, "\n"), -1) {
		faultIf(op.before != nil && !says(token) && !says(" more"), "the sentence lacks %s", token)
	}
	faultIf(strings.HasPrefix(op.command, "rollout undo") && !says("rolled back"), "it was a rollback")
	state := unstructured.Unstructured{}
	if c.State.Object == nil || json.Unmarshal(c.State.Object.Raw, &state.Object) != nil {
		return append(faults, "it has no state")
	}
	wrong := slices.DeleteFunc(slices.Concat(minus(lines(state.Object), lines(op.after)), minus(lines(op.after), lines(state.Object))), func(line string) bool {
		return strings.HasPrefix(line, "members:") && strings.Contains(fmt.Sprint(c.State.Caveats), "scaled")
	})
	faultIf(len(wrong) > 0, "its state differs in %q", wrong)
	return faults
}
