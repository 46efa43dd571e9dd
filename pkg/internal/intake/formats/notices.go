package formats

import (
	"slices"
	"strings"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/record"
)

// maxNotices limits the different notices of one receipt.
const maxNotices = 20

// notices are the annotations of a record that its sender should hear of.
var notices = map[string]string{
	auditsv1.AnnotationBodiesDropped: "the bodies are not stored: ",
	auditsv1.AnnotationInferred:      "a missing field was worked out: ",
	auditsv1.AnnotationNotUnderstood: "a field is not understood: ",
}

// AppendNotices adds what the record lost or gained on its way, unless an earlier record had the same notice.
func AppendNotices(list []receipt.Problem, r *record.Record, line int) []receipt.Problem {
	if !strings.Contains(string(r.Annotations), auditsv1.GroupName+"/") {
		return list
	}
	for key, value := range jsonscan.Members(string(r.Annotations)) {
		if start, ok := notices[key]; ok && len(list) < maxNotices {
			reason := start + jsonscan.Text(value)
			if !slices.ContainsFunc(list, func(p receipt.Problem) bool { return p.Reason == reason }) {
				list = append(list, receipt.Problem{Line: line, Reason: reason})
			}
		}
	}
	return list
}
