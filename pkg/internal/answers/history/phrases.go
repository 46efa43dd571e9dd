package history

import (
	"regexp"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/internal/client/render"
)

// topic is a kind of edit that has words of its own.
type topic struct {
	// path matches the path of an edit, joined by spaces. Its group, if any, is the name of what changed.
	path *regexp.Regexp
	// resources, if set, are the only ones that have the topic.
	resources []string
	// say gets all the edits of the topic, and the object after them if that is known.
	say func(edits []namedEdit, after object) []phrase
}

type namedEdit struct {
	edit
	name string
}

// topics are in the order in which a summary has them. An edit belongs to the first that matches.
var topics = []topic{
	{path: regexp.MustCompile(`[cC]ontainers (\S+) image$`), say: sayImages},
	{path: regexp.MustCompile(`^spec replicas$`), say: sayReplicas},
	{path: regexp.MustCompile(`^spec unschedulable$`), resources: []string{"nodes"}, say: sayCordon},
	{path: regexp.MustCompile(`^subjects$`), resources: []string{"rolebindings", "clusterrolebindings"}, say: sayGrants},
	{path: regexp.MustCompile(`^spec template metadata annotations kubectl.kubernetes.io/restartedAt$`), say: sayRestart},
	{path: regexp.MustCompile(`[cC]ontainers \S+ env ([^-0-9 ]\S*)`), say: sayMembers("variable", false)},
	{path: regexp.MustCompile(`[cC]ontainers ([^-0-9 ]\S*)$`), say: sayMembers("container", false)},
	{path: regexp.MustCompile(`^(?:data|stringData|binaryData) (\S+)$`), resources: []string{"secrets", "configmaps"}, say: sayMembers("key", false)},
	{path: regexp.MustCompile(`^metadata labels (\S+)$`), say: sayMembers("label", true)},
	{path: regexp.MustCompile(`^metadata annotations (\S+)$`), say: sayMembers("annotation", false)},
	{path: regexp.MustCompile(``), say: sayFields},
}

func phrasesOf(edits []edit, resource string, after object) (phrases []phrase) {
	for _, t := range topics {
		var own []namedEdit
		edits = slices.DeleteFunc(edits, func(e edit) bool {
			match := t.path.FindStringSubmatch(strings.Join(e.path, " "))
			if match == nil || t.resources != nil && !slices.Contains(t.resources, resource) {
				return false
			}
			own = append(own, namedEdit{e, shown(match[len(match)-1])})
			return true
		})
		if len(own) > 0 {
			phrases = append(phrases, t.say(own, after)...)
		}
	}
	return phrases
}

// values writes as much of " from a to b" as the log shows.
func (e edit) values() (text string) {
	if e.from != nil {
		text = " from " + shown(e.from)
	}
	if e.to != nil {
		text += " to " + shown(e.to)
	}
	return text
}

func sayImages(edits []namedEdit, _ object) (phrases []phrase) {
	for _, e := range edits {
		p := phrase{before: string(e.kind) + " the image", joint: " of ", after: e.values()}
		if len(edits) > 1 {
			p.before, p.joint = p.before+" of container "+e.name, " in "
		}
		phrases = append(phrases, p)
	}
	return phrases
}

func sayReplicas(edits []namedEdit, after object) []phrase {
	if edits[0].to == nil {
		return sayFields(edits, after)
	}
	return []phrase{{before: "scaled", joint: " ", after: edits[0].values()}}
}

func sayCordon(edits []namedEdit, _ object) []phrase {
	if edits[0].to == true {
		return []phrase{{before: "cordoned", joint: " "}}
	}
	return []phrase{{before: "uncordoned", joint: " "}}
}

func sayRestart([]namedEdit, object) []phrase {
	return []phrase{{before: "restarted", joint: " "}}
}

func sayGrants(edits []namedEdit, binding object) (phrases []phrase) {
	from, to := subjectsOf(edits[0].from), subjectsOf(edits[0].to)
	if edits[0].kind == set && len(to) > 0 {
		return []phrase{{before: "set the subjects", joint: " of ", after: " to " + render.List(to, mostListed)}}
	}
	without := func(all, others []string) []string {
		return slices.DeleteFunc(slices.Clone(all), func(subject string) bool { return slices.Contains(others, subject) })
	}
	if gained := without(to, from); len(gained) > 0 {
		phrases = append(phrases, grant(binding, gained))
	}
	if lost := without(from, to); len(lost) > 0 {
		phrases = append(phrases, phrase{before: "revoked " + roleOf(binding) + " from " + render.List(lost, mostListed), joint: " in "})
	}
	if phrases == nil {
		return sayFields(edits, binding)
	}
	return phrases
}

var joints = map[editKind]string{added: " to ", removed: " from ", changed: " of ", set: " of "}

// sayMembers is for labels, keys and the like. Most have values that are long, or secret.
func sayMembers(noun string, withValues bool) func([]namedEdit, object) []phrase {
	return func(edits []namedEdit, _ object) (phrases []phrase) {
		names := map[editKind][]string{}
		for _, e := range edits {
			if e.path[len(e.path)-1] != e.name && e.kind != set {
				e.kind = changed // The edit is inside the member.
			}
			if withValues && e.to != nil {
				e.name += "=" + shown(e.to)
			}
			if !slices.Contains(names[e.kind], e.name) {
				names[e.kind] = append(names[e.kind], e.name)
			}
		}
		for _, kind := range []editKind{added, changed, set, removed} {
			if len(names[kind]) > 0 {
				phrases = append(phrases, phrase{before: string(kind) + " " + theNouns(noun, names[kind]), joint: joints[kind]})
			}
		}
		return phrases
	}
}

func sayFields(edits []namedEdit, _ object) []phrase {
	verb := changed
	paths := make([]string, len(edits))
	for i, e := range edits {
		if paths[i] = shown(strings.Join(e.path, ".")); e.kind == set {
			verb = set
		}
	}
	return []phrase{{before: string(verb) + " " + render.List(paths, mostListed), joint: " of "}}
}
