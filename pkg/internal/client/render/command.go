package render

import (
	"net/url"
	"regexp"
	"strings"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

var plainWord = regexp.MustCompile(`^[-\pL\pN_@%+=:,./]+$`)

// Command writes what an exec asked to run, quoted as for a shell, and in which container. It is empty for
// any other request.
func Command(e *auditsv1.Event) string {
	if target := e.Target(); target.Resource != "pods" || target.Subresource != "exec" {
		return ""
	}
	_, rawQuery, _ := strings.Cut(e.RequestURI, "?")
	parameters, _ := url.ParseQuery(rawQuery) // The API server too uses the part that parses.
	words := parameters["command"]
	if len(words) == 0 {
		return ""
	}
	for i, word := range words {
		if !plainWord.MatchString(word) {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	if container := parameters.Get("container"); container != "" {
		words = append(words, "(container "+container+")")
	}
	return strings.Join(words, " ")
}
