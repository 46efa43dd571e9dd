package history

import (
	"cmp"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/client/render"
)

// topic is a kind of edit that has words of its own.
type topic struct {
	// path matches the path of an edit, joined by spaces. Its group, if any, is the name of what changed.
	path *regexp.Regexp
	// resources, if set, are the only built-in ones that have the topic.
	resources []string
	// say returns nothing where its words do not fit, and the edit is then told as a field.
	say func(e namedEdit, c *entry) []phrase
}

type namedEdit struct {
	edit
	name string
}

func about(path string, say func(namedEdit, *entry) []phrase, resources ...string) topic {
	return topic{regexp.MustCompile(path), resources, say}
}

// inContainer is the path of a container. A patch may have only its index.
const inContainer = `(?:initC|c)ontainers \S+ `

// topics are in the order in which a summary has them. An edit belongs to the first that has words for it.
var topics = []topic{
	about(`^spec ephemeralContainers (\S+)(?: .*)?$`, sayDebugContainer, "pods"),
	about(inContainer+`image$`, sayOfContainer(func(namedEdit) string { return "the image" })),
	about(`^spec replicas$`, sayReplicas, "deployments", "replicasets", "statefulsets", "replicationcontrollers"),
	about(`^spec unschedulable$`, saySwitch("cordoned", "uncordoned", " "), "nodes"),
	about(`^spec paused$`, saySwitch("paused the rollout", "resumed the rollout", " of "), "deployments"),
	about(`^spec suspend$`, saySwitch("suspended", "resumed", " "), "cronjobs", "jobs"),
	about(`^subjects$`, sayGrants, "rolebindings", "clusterrolebindings"),
	about(`^rules$`, sayItems("rule", ruleText), "roles", "clusterroles"),
	about(`^spec taints$`, sayItems("taint", taintText), "nodes"),
	about(`^metadata finalizers$`, sayItems("finalizer", shown)),
	about(`^status conditions (Approved|Denied)(?: .*)?$`, sayDecision, "certificatesigningrequests"),
	about(`^spec template metadata annotations kubectl.kubernetes.io/restartedAt$`, sayRestart),
	about(inContainer+`env ([^-0-9 ]\S*)(?: value)?$`, sayVariable),
	about(inContainer+`resources (?:limits|requests) (\S+)$`, sayOfContainer(func(e namedEdit) string {
		return "the " + e.name + " " + strings.TrimSuffix(e.path[len(e.path)-2], "s")
	})),
	about(`(?:initC|c)ontainers ([^-0-9 ]\S*)$`, sayContainer),
	about(`spec serviceAccountName$`, func(e namedEdit, _ *entry) []phrase { return sayValue(e.edit, "the service account") }),
	about(`^(?:data|binaryData) (\S+)$`, sayKey, "secrets", "configmaps"),
	about(`^metadata labels (\S+)$`, sayPair("label")),
	about(`^metadata annotations (\S+)$`, sayPair("annotation")),
	about(``, func(e namedEdit, _ *entry) []phrase { return sayField(e.edit) }),
}

func (t topic) phrases(e edit, c *entry) []phrase {
	target := c.Target()
	isBuiltin := !strings.Contains(target.APIGroup, ".") || strings.HasSuffix(target.APIGroup, ".k8s.io")
	if t.resources != nil && (!isBuiltin || !slices.Contains(t.resources, target.Resource)) {
		return nil
	}
	keys := make([]string, len(e.path))
	for i, key := range e.path {
		keys[i] = strings.ReplaceAll(key, " ", "\u00a0") // One key must not pass for two.
	}
	match := t.path.FindStringSubmatch(strings.Join(keys, " "))
	if match == nil {
		return nil
	}
	return t.say(namedEdit{e, shown(match[len(match)-1])}, c)
}

func phrasesOf(c *entry) (phrases []phrase) {
	const mostEdits = 200
	edits := c.worthTelling()
	if c.isRollback() {
		phrases = append(phrases, phrase{before: "rolled back", joint: " "})
	} else if len(edits) == 0 && c.subresource == "ephemeralcontainers" && !c.compared {
		return []phrase{{before: "added a debug container", joint: " to "}}
	} else if decision := c.Decision(); decision != "" && !c.compared {
		return []phrase{{before: strings.ToLower(decision), joint: " "}}
	}
	told := edits[:min(len(edits), mostEdits)]
	for _, t := range topics {
		told = slices.DeleteFunc(told, func(e edit) bool {
			own := t.phrases(e, c)
			for _, p := range own {
				if !slices.Contains(phrases, p) {
					phrases = append(phrases, p)
				}
			}
			return len(own) > 0
		})
	}
	return append(phrases, make([]phrase, max(0, len(edits)-mostEdits))...) // These are only counted.
}

// worthTelling leaves out the edits that repeat another, or that the request only implies.
func (c *entry) worthTelling() []edit {
	edits := slices.Clone(c.edits)
	if c.isApply() && !c.compared && c.subresource == "" {
		// It is unknown which of its fields are new. The image is what people look for.
		edits = slices.DeleteFunc(c.patchEdits(nil), func(e edit) bool {
			return !e.isImage() || c.stored != nil && !reflect.DeepEqual(valueAt(c.stored, e.path), e.to)
		})
	}
	has := func(test func(edit) bool) bool { return slices.ContainsFunc(c.edits, test) }
	ends := func(key string) func(edit) bool { return func(e edit) bool { return e.path[len(e.path)-1] == key } }
	hasAccount, hasMore := has(ends("serviceAccountName")), has(func(e edit) bool { return !e.under("status") })
	isRollback := c.isRollback()
	return slices.DeleteFunc(edits, func(e edit) bool {
		return hasAccount && ends("serviceAccount")(e) || hasMore && e.under("status") && c.subresource != "status" && c.subresource != "approval" ||
			isRollback && !c.compared && !e.isImage() || isRollback && e.kind == set && !e.isImage()
	})
}

func (e edit) isImage() bool {
	return len(e.path) > 2 && e.path[len(e.path)-1] == "image" && strings.HasSuffix(e.path[len(e.path)-3], "ontainers")
}

// sayPair is for labels and the like, which read best as name=value.
func sayPair(noun string) func(namedEdit, *entry) []phrase {
	return func(e namedEdit, _ *entry) []phrase {
		what := "the " + noun + " " + e.name
		switch {
		case e.kind == removed:
			return []phrase{{before: "removed " + what, joint: " from "}}
		case e.kind == changed:
			return sayValue(e.edit, what)
		case e.to != nil && !isMasked(e.to):
			what += "=" + shown(e.to)
		}
		return []phrase{{before: string(e.kind) + " " + what, joint: map[editKind]string{added: " to ", set: " of "}[e.kind]}}
	}
}

// sayKey shows no value of a Secret, even where masking is off, and no file of a ConfigMap.
func sayKey(e namedEdit, c *entry) []phrase {
	isShort := func(value any) bool {
		text, _ := value.(string)
		return len(text) <= 80 && !strings.Contains(text, "\n")
	}
	if c.Target().Resource == "secrets" || !e.under("data") || !isShort(e.from) || !isShort(e.to) {
		e.from, e.to = "REDACTED", "REDACTED"
	}
	return sayPair("key")(e, c)
}

// containerOf names the container of an edit, unless the object has only that one.
func containerOf(e edit, c *entry) string {
	i := slices.IndexFunc(e.path, func(key string) bool { return key == "containers" || key == "initContainers" })
	if i < 0 || i+1 >= len(e.path) {
		return ""
	}
	isOther := func(other edit) bool {
		return len(other.path) > i+1 && other.under(e.path[:i+1]...) && other.path[i+1] != e.path[i+1]
	}
	if e.path[i] == "containers" && len(listOf(valueAt(c.after, e.path[:i+1]))) < 2 && !slices.ContainsFunc(c.edits, isOther) {
		return ""
	}
	return " of container " + shown(e.path[i+1])
}

func inItsContainer(phrases []phrase, e edit, c *entry) []phrase {
	if container := containerOf(e, c); container != "" {
		for i := range phrases {
			phrases[i].before, phrases[i].joint = phrases[i].before+container, " in "
		}
	}
	return phrases
}

func sayOfContainer(what func(namedEdit) string) func(namedEdit, *entry) []phrase {
	return func(e namedEdit, c *entry) []phrase { return inItsContainer(sayValue(e.edit, what(e)), e.edit, c) }
}

func sayVariable(e namedEdit, c *entry) []phrase {
	if e.path[len(e.path)-2] == "env" {
		e.from, e.to = valueAt(e.from, []string{"value"}), valueAt(e.to, []string{"value"})
	} else if e.kind != changed && e.kind != set {
		return inItsContainer(sayValue(e.edit, "the value of the variable "+e.name), e.edit, c)
	}
	return inItsContainer(sayPair("variable")(e, c), e.edit, c)
}

func running(container any) string {
	if image := valueAt(container, []string{"image"}); image != nil {
		return ", which runs " + shown(image)
	}
	return ""
}

func sayContainer(e namedEdit, _ *entry) []phrase {
	what := "the container " + e.name
	if e.path[len(e.path)-2] == "initContainers" {
		what = "the init container " + e.name
	}
	return map[editKind][]phrase{
		added:   {{before: "added " + what, joint: " to ", after: running(e.to)}},
		removed: {{before: "removed " + what, joint: " from "}},
	}[e.kind]
}

// sayDebugContainer relies on such a container being only ever added.
func sayDebugContainer(e namedEdit, c *entry) []phrase {
	container := valueAt(c.after, e.path[:3])
	if container == nil {
		container = valueAt(c.request(), e.path[:3])
	}
	if container == nil {
		return nil
	}
	return []phrase{{before: "added the debug container " + e.name, joint: " to ", after: running(container)}}
}

func sayReplicas(e namedEdit, _ *entry) []phrase {
	if e.to == nil {
		return nil
	}
	return []phrase{{before: "scaled", joint: " ", after: e.values()}}
}

func saySwitch(on, off, joint string) func(namedEdit, *entry) []phrase {
	return func(e namedEdit, _ *entry) []phrase {
		if e.to == true {
			return []phrase{{before: on, joint: joint}}
		} else if e.from == true || e.from == nil && e.kind != added {
			return []phrase{{before: off, joint: joint}}
		}
		return nil
	}
}

// Decision returns Approved or Denied for a write to the approval of a signing request, if its bodies tell.
func (w *Write) Decision() string {
	for _, decision := range []string{"Approved", "Denied"} {
		path := []string{"status", "conditions", decision}
		if w.subresource == "approval" && (valueAt(w.stored, path) != nil || valueAt(w.request(), path) != nil) {
			return decision
		}
	}
	return ""
}

func sayDecision(e namedEdit, _ *entry) []phrase {
	if e.kind != added {
		return nil
	}
	return []phrase{{before: strings.ToLower(e.name), joint: " "}}
}

// sayRestart leaves out the time of an earlier restart that comes back with an old template.
func sayRestart(e namedEdit, c *entry) []phrase {
	parse := func(value any) time.Time {
		text, _ := value.(string)
		t, _ := time.Parse(time.RFC3339, text) // Any other text restarts the pods too.
		return t
	}
	isOld := !parse(e.to).IsZero() && (parse(e.to).Before(parse(e.from)) || len(c.edits) > 1 && c.RequestReceivedTimestamp.Sub(parse(e.to)) > time.Minute)
	if e.to == nil || isOld || c.isRollback() {
		return nil
	}
	return []phrase{{before: "restarted", joint: " "}}
}

func sayGrants(e namedEdit, c *entry) (phrases []phrase) {
	from, to := subjectsOf(e.from), subjectsOf(e.to)
	if e.kind == set && len(to) > 0 {
		return []phrase{{before: "set the subjects", joint: " of ", after: " to " + render.List(to, mostListed)}}
	}
	if gained := without(to, from); len(gained) > 0 {
		phrases = append(phrases, grant(c.after, gained))
	}
	if lost := without(from, to); len(lost) > 0 {
		phrases = append(phrases, phrase{before: "revoked " + roleOf(c.after) + " from " + render.List(lost, mostListed), joint: " in "})
	}
	return phrases
}

// sayItems is for a list whose items have no names, and a short form each.
func sayItems(noun string, text func(any) string) func(namedEdit, *entry) []phrase {
	texts := func(list any) (all []string) {
		for _, item := range listOf(list) {
			all = append(all, text(item))
		}
		return all
	}
	return func(e namedEdit, _ *entry) (phrases []phrase) {
		from, to := texts(e.from), texts(e.to)
		if e.kind == set && len(to) > 0 {
			return []phrase{{before: "set the " + noun + "s", joint: " of ", after: " to " + render.List(to, mostListed)}}
		}
		if gained := without(to, from); len(gained) > 0 {
			phrases = append(phrases, phrase{before: "added " + theNouns(noun, gained), joint: " to "})
		}
		if lost := without(from, to); len(lost) > 0 {
			phrases = append(phrases, phrase{before: "removed " + theNouns(noun, lost), joint: " from "})
		}
		return phrases
	}
}

func taintText(item any) string {
	taint, _ := item.(object)
	return shown(strings.TrimSuffix(fieldOf[string](taint, "key")+"="+fieldOf[string](taint, "value"), "=") + ":" + fieldOf[string](taint, "effect"))
}

func ruleText(item any) string {
	rule, _ := item.(object)
	joined := func(key string) string {
		var words []string
		for _, word := range listOf(rule[key]) {
			text, _ := word.(string)
			words = append(words, text)
		}
		return strings.Join(words, ",")
	}
	text := joined("verbs") + " on " + cmp.Or(joined("resources"), joined("nonResourceURLs"))
	if groups := joined("apiGroups"); groups != "" {
		text += " of " + groups
	}
	if names := joined("resourceNames"); names != "" {
		text += " named " + names
	}
	return `"` + shown(text) + `"`
}
