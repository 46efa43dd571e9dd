package history

import (
	"regexp"
	"strings"
)

// Helm keeps each revision of a release in a Secret or a ConfigMap. An operation starts by creating the next
// one, or by marking the last as uninstalling. All its other writes to them are bookkeeping.

var revisionName = regexp.MustCompile(`^sh\.helm\.release\.v1\.(.+)\.v([0-9]+)$`)

// revision is what a write tells of the one that it is to. The status is empty if no body was logged.
type revision struct {
	release, number, status string
}

func (w *Write) byHelm() bool {
	return strings.Contains(strings.ToLower(w.UserAgent), "helm")
}

// revision reports false for what somebody does to such a Secret by hand.
func (w *Write) revision() (revision, bool) {
	target := w.Target()
	if target.APIGroup != "" || target.Resource != "secrets" && target.Resource != "configmaps" || w.Verb == "patch" || strings.HasPrefix(w.UserAgent, "kubectl") {
		return revision{}, false
	}
	match := revisionName.FindStringSubmatch(target.Name)
	if match == nil {
		return revision{}, false
	}
	labels := fieldOf[object](w.stored, "metadata", "labels")
	if labels == nil {
		labels = fieldOf[object](w.sent(), "metadata", "labels")
	}
	// Programs that have Helm built in go by their own names.
	return revision{target.Namespace + "/" + match[1], match[2], fieldOf[string](labels, "status")}, w.byHelm() || w.Verb != "delete" && labels["owner"] == "helm"
}

func (w *Write) isBookkeeping() bool {
	r, ok := w.revision()
	return ok && w.Verb != "create" && (w.Verb != "update" || r.status != "uninstalling")
}

// summary says "started", since the first write cannot know how the operation ends.
func (r revision) summary(verb string) string {
	name := "revision " + r.number + " of Helm release " + r.release
	operation, isPending := strings.CutPrefix(r.status, "pending-")
	switch {
	case verb == "delete":
		return "deleted " + name
	case verb == "create" && r.status == "" && r.number == "1":
		operation = "install"
	case verb == "create" && r.status == "":
		operation = "upgrade or rollback"
	case verb == "create" && !isPending:
		return "recorded " + name + " as " + shown(r.status)
	case r.status == "uninstalling":
		operation = "uninstall"
	case r.status == "":
		return "updated " + name
	case verb != "create":
		return "marked " + name + " as " + shown(r.status)
	}
	return "started a Helm " + shown(operation) + " of release " + r.release + ", revision " + r.number
}
