package render

import (
	"cmp"
	"strings"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// Right returns the cells of a right: where it holds, its binding, role and resource, and its verbs.
func Right(r *auditsv1.Right) []string {
	binding, verbs := Singular(r.Binding.Resource)+"/"+r.Binding.Name, strings.Join(r.Unused, ",")
	if r.Group != "" {
		binding += " (group " + r.Group + ")"
	}
	if len(r.Wide) > 0 {
		verbs += " (used only in part: " + strings.Join(r.Wide, ",") + ")"
	}
	if len(r.Unknown) > 0 {
		verbs += " (the log cannot tell: " + strings.Join(r.Unknown, ",") + ")"
	}
	return []string{cmp.Or(r.Binding.Namespace, "<all>"), binding, Singular(r.Role.Resource) + "/" + r.Role.Name, r.Resource, strings.TrimSpace(verbs)}
}
