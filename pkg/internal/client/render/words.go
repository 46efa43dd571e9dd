package render

import (
	"fmt"
	"strings"
	"time"

	authenticationv1 "k8s.io/api/authentication/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
)

// Time writes a time in UTC, in whole seconds.
func Time(t time.Time) string {
	return t.UTC().Format(time.RFC3339)
}

// Counted writes "1 record" or "2 records".
func Counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// List writes "a, b and c". Past so many words it writes how many more there are.
func List(words []string, most int) string {
	if len(words) > most+1 {
		words = append(words[:most:most], fmt.Sprint(len(words)-most, " more"))
	}
	last := len(words) - 1
	if last < 1 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:last], ", ") + " and " + words[last]
}

// Actor names everyone whom the log shows behind a request. Clients have only the built-in table of actors.
func Actor(user authenticationv1.UserInfo, impersonated *authenticationv1.UserInfo) string {
	var as string
	if impersonated != nil {
		as = impersonated.Username
	}
	var builtin *actors.Table
	return builtin.Named(user.Username, as, user.Extra["sessionName"]).String()
}

// Object writes "deployment shop/web" or, where there is no name, "deployments in shop".
func Object(o auditsv1.ObjectReference) string {
	switch {
	case o.Name == "" && o.Namespace != "":
		return strings.TrimSpace(o.Resource + " in " + o.Namespace)
	case o.Name == "":
		return o.Resource
	case o.Namespace == "" || o.APIGroup == "" && o.Resource == "namespaces":
		return Singular(o.Resource) + " " + o.Name
	}
	return Singular(o.Resource) + " " + o.Namespace + "/" + o.Name
}

// Singular guesses, because most records do not have the kind.
func Singular(resource string) string {
	for _, ending := range [][2]string{{"endpoints", "endpoints"}, {"ies", "y"}, {"sses", "ss"}, {"uses", "us"}, {"xes", "x"}, {"s", ""}} {
		if stem, ok := strings.CutSuffix(resource, ending[0]); ok {
			return stem + ending[1]
		}
	}
	return resource
}

// FindingObject is Object, and how many of the requests did not go through.
func FindingObject(f *auditsv1.Finding) string {
	text := Object(f.ObjectRef)
	var others []string
	for i, n := range []int64{f.Refused, f.Failed} {
		if outcome := []string{auditsv1.OutcomeRefused, auditsv1.OutcomeFailed}[i]; n == f.Count {
			others = append(others, outcome)
		} else if n > 0 {
			others = append(others, fmt.Sprint(n, " ", outcome))
		}
	}
	if len(others) > 0 {
		text += " (" + strings.Join(others, ", ") + ")"
	}
	return strings.TrimSpace(text)
}

// FindingDetails is what the requests of a finding did, and what the log could not tell, in one line.
func FindingDetails(f *auditsv1.Finding) string {
	text := strings.Join(f.Details, "; ")
	if len(f.Notes) > 0 {
		text += " (" + strings.Join(f.Notes, " ") + ")"
	}
	return strings.TrimSpace(text)
}
