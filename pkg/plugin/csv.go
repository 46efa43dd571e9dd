package plugin

import (
	"encoding/csv"
	"regexp"
	"strconv"
	"strings"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/printable"
	"kubeaudits.io/kube-audits/pkg/query"
)

// byteOrderMark is what makes Excel read a file as UTF-8.
const byteOrderMark = "\ufeff"

// formulaStart also looks after semicolons, where the spreadsheets of many countries split a line.
var formulaStart = regexp.MustCompile(`(^|;)([\p{Zs}"]*[-=+@－＝＋＠])`)

// csvLine makes every cell plain text on one line.
func csvLine(cells ...string) string {
	for i, cell := range cells {
		cells[i] = formulaStart.ReplaceAllString(printable.Line(cell), "$1'$2")
	}
	var line strings.Builder
	writer := csv.NewWriter(&line)
	writer.UseCRLF = true
	_ = writer.WriteAll([][]string{cells}) // A strings.Builder takes everything.
	return line.String()
}

// csvStart is empty without headers, so that the output can be appended to a file.
func csvStart(noHeaders bool) string {
	if noHeaders {
		return ""
	}
	return byteOrderMark + csvLine("time", "cluster", "user", "groups", "impersonatedUser", "verb", "apiGroup", "resource", "subresource",
		"namespace", "name", "code", "result", "message", "sourceIPs", "userAgent", "requestURI", "stage", "durationSeconds", "auditID", "record")
}

func csvRecord(r *auditsv1.KubernetesAudit) (string, error) {
	var impersonated, message, seconds string
	if r.ImpersonatedUser != nil {
		impersonated = r.ImpersonatedUser.Username
	}
	if r.ResponseStatus != nil {
		message = r.ResponseStatus.Message
	}
	if d, ok := r.Duration(); ok {
		seconds = strconv.FormatFloat(d.Seconds(), 'f', 6, 64)
	}
	target := r.Target()
	return csvLine(r.RequestReceivedTimestamp.UTC().Format("2006-01-02T15:04:05.000000Z"), r.Cluster, r.User.Username,
		strings.Join(r.User.Groups, ", "), impersonated, r.Verb, target.APIGroup, target.Resource, target.Subresource, target.Namespace,
		r.ObjectName(), query.FormatCode(codeOf(&r.Event)), r.Labels["result"], message, strings.Join(r.SourceIPs, ", "), r.UserAgent,
		r.RequestURI, r.Stage, seconds, string(r.AuditID), r.Name), nil
}
