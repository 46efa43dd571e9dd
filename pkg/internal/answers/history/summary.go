package history

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
)

// A summary names at most so many keys or subjects in one phrase, and has at most so many phrases.
const mostListed, mostPhrases = 3, 6

// summarize writes the sentence for a request to one object.
func summarize(c *entry, target auditsv1.ObjectReference) string {
	if r, ok := c.revision(); ok {
		return r.summary(c.Verb)
	}
	name := render.Object(target)
	if target.Name == "" {
		name = strings.TrimSuffix("a new "+render.Singular(target.Resource)+" in "+target.Namespace, " in ")
	}
	action, completion, _ := strings.Cut(c.action, ",")
	verb, rest, _ := strings.Cut(action, " ")
	plain := strings.TrimSpace(verb + " " + name + " " + rest)

	switch verb {
	case "created", "re-created":
		if subjects := subjectsOf(c.after["subjects"]); isBinding(target) && len(subjects) > 0 {
			return sentence(name, []phrase{grant(c.after, subjects)})
		}
		if keys := slices.Sorted(maps.Keys(fieldOf[object](c.after, "data"))); target.Resource == "secrets" && len(keys) > 0 {
			return plain + " with " + theNouns("key", keys)
		}
		return plain
	case "deleted", "evicted":
		if subjects := subjectsOf(c.before["subjects"]); isBinding(target) && len(subjects) > 0 {
			plain += ", which " + grant(c.before, subjects).before
		}
		return plain + c.unlessDryRun()
	case "possibly":
		return "possibly deleted " + name + " with its collection"
	case "updated", "patched":
		if rest != "" {
			plain = verb + " the " + rest + " of " + name
		}
	default:
		return plain
	}
	if completion != "" {
		return plain + "," + completion
	} else if c.unchanged {
		return plain + ", which changed nothing"
	}
	return cmp.Or(sentence(name, phrasesOf(c)), plain)
}

// unlessDryRun is for the deletions of kubectl, which asks for a dry run only in the body.
func (w *Write) unlessDryRun() string {
	if w.RequestObject == nil && w.Level == "Metadata" && strings.HasPrefix(w.UserAgent, "kubectl") {
		return ", unless it was a dry run"
	}
	return ""
}

func summarizeSweep(w *Write) string {
	target := w.Target()
	selector, partial := selectorOf(w)
	if items, listed := w.response["items"].([]any); listed {
		if len(items) == 1 {
			target.Resource = render.Singular(target.Resource)
		}
		return fmt.Sprint("deleted ", len(items), " ", render.Object(target))
	} else if len(selector) > 0 {
		return "deleted any " + render.Object(target) + " that matched " + shown(strings.Join(selector, ","))
	} else if partial {
		return "deleted some " + render.Object(target)
	}
	return "deleted all " + render.Object(target)
}

// phrase is a part of a summary. The first names the object, as before + joint + object + after.
type phrase struct {
	before, joint, after string
}

func sentence(name string, phrases []phrase) string {
	var parts []string
	for i, p := range phrases {
		if i == mostPhrases && len(phrases) > i+1 {
			parts = append(parts, fmt.Sprint("and ", len(phrases)-i, " more"))
			break
		} else if i == 0 {
			parts = append(parts, p.before+p.joint+name+p.after)
		} else {
			parts = append(parts, p.before+p.after)
		}
	}
	return strings.Join(parts, "; ")
}

// theNouns writes "the key a" or "the keys a and b".
func theNouns(noun string, names []string) string {
	if len(names) > 1 {
		noun += "s"
	}
	return "the " + noun + " " + render.List(names, mostListed)
}

// shown keeps one value from taking over a summary.
func shown(value any) string {
	const longest = 120
	text, isText := value.(string)
	if !isText || text == "" || strings.ContainsAny(text, "\n;") {
		// Quotes keep a value from passing for a phrase of its own.
		text, _ = render.JSON(value, "", "") // It was read as JSON.
	}
	if cut := fmt.Sprintf("%.*s", longest, text); cut != text {
		return cut + "…"
	}
	return text
}

// isMasked reports whether redaction has replaced a value, or a part of it.
func isMasked(value any) bool {
	text, _ := value.(string)
	return strings.Contains(text, "REDACTED") || text == "UkVEQUNURUQ="
}

func pathText(path []string) string {
	return shown(strings.Join(path, "."))
}

func isBinding(target auditsv1.ObjectReference) bool {
	return target.APIGroup == "rbac.authorization.k8s.io" && strings.HasSuffix(target.Resource, "rolebindings")
}

func grant(binding object, subjects []string) phrase {
	return phrase{before: "granted " + roleOf(binding) + " to " + render.List(subjects, mostListed), joint: " with "}
}

func roleOf(binding object) string {
	if name := fieldOf[string](binding, "roleRef", "name"); name != "" {
		return strings.ToLower(fieldOf[string](binding, "roleRef", "kind")) + " " + shown(name)
	}
	return "its role"
}

func subjectsOf(list any) (subjects []string) {
	items, _ := list.([]any)
	for _, item := range items {
		subject, _ := item.(object)
		name := strings.TrimPrefix(fieldOf[string](subject, "namespace")+"/", "/") + fieldOf[string](subject, "name")
		subjects = append(subjects, strings.ToLower(fieldOf[string](subject, "kind"))+" "+shown(name))
	}
	return subjects
}
