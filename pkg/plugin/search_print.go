package plugin

import (
	"cmp"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/query"
)

// commandColumn is the last, and has a heading only if one of the first rows is an exec.
const commandColumn = "COMMAND"

func (s *search) newPrinter() (printer[auditsv1.KubernetesAudit], error) {
	columns := []string{"TIME", "CLUSTER", "USER", "VERB", "RESOURCE", "NAMESPACE", "OBJECT", "CODE"}
	switch s.output {
	case "":
		return tablePrinter(&s.listing, recordCells, append(columns, commandColumn)...), nil
	case "wide":
		return tablePrinter(&s.listing, recordCells, append(columns, "SOURCE-IP", "STAGE", "DURATION", "RECORD", "USER-AGENT", commandColumn)...), nil
	case "csv":
		return textPrinter(&s.listing, csvStart(s.noHeaders), csvRecord, ""), nil
	case "jsonl":
		p := textPrinter(&s.listing, "", eventLine, "")
		p.lines = func(lines []byte) error {
			_, err := s.Out.Write(render.JSONLines(lines))
			return err
		}
		return p, nil
	case "name":
		resource := auditsv1.ResourceKubernetesAudits
		if *s.namespace != "" {
			resource = auditsv1.ResourceNamespaceAudits
		}
		return textPrinter(&s.listing, "", func(r *auditsv1.KubernetesAudit) (string, error) {
			return resource + "." + auditsv1.SchemeGroupVersion.Group + "/" + r.Name + "\n", nil
		}, ""), nil
	}
	return dataPrinter[auditsv1.KubernetesAudit](&s.listing)
}

// eventLine keeps the field "cluster", which readers of audit logs pass over.
func eventLine(r *auditsv1.KubernetesAudit) (string, error) {
	text, err := render.JSON(struct {
		metav1.TypeMeta
		*auditsv1.Event
	}{metav1.TypeMeta{Kind: "Event", APIVersion: "audit.k8s.io/v1"}, &r.Event}, "", "")
	return text + "\n", err
}

var recordCells = map[string]func(*auditsv1.KubernetesAudit) string{
	"TIME":    func(r *auditsv1.KubernetesAudit) string { return render.Time(r.RequestReceivedTimestamp.Time) },
	"CLUSTER": func(r *auditsv1.KubernetesAudit) string { return r.Cluster },
	"USER":    func(r *auditsv1.KubernetesAudit) string { return actor(&r.Event) },
	"VERB": func(r *auditsv1.KubernetesAudit) string {
		if history.IsDryRun(&r.Event) {
			return r.Verb + "(dry-run)"
		}
		return r.Verb
	},
	"RESOURCE": func(r *auditsv1.KubernetesAudit) string {
		target := r.Target()
		path, _, _ := strings.Cut(r.RequestURI, "?")
		return cmp.Or(resourceName(target.APIGroup, target.Resource, target.Subresource), path)
	},
	"NAMESPACE": func(r *auditsv1.KubernetesAudit) string { return r.Target().Namespace },
	"OBJECT":    func(r *auditsv1.KubernetesAudit) string { return r.ObjectName() },
	"CODE":      func(r *auditsv1.KubernetesAudit) string { return query.FormatCode(codeOf(&r.Event)) },
	"SOURCE-IP": func(r *auditsv1.KubernetesAudit) string { return strings.Join(r.SourceIPs, ",") },
	"STAGE":     func(r *auditsv1.KubernetesAudit) string { return r.Stage },
	"DURATION": func(r *auditsv1.KubernetesAudit) string {
		if d, ok := r.Duration(); ok {
			return d.String()
		}
		return ""
	},
	commandColumn: func(r *auditsv1.KubernetesAudit) string { return cmp.Or(render.Command(&r.Event), blank) },
	"RECORD":      func(r *auditsv1.KubernetesAudit) string { return r.Name },
	"USER-AGENT":  func(r *auditsv1.KubernetesAudit) string { return r.UserAgent },
}

func actor(e *auditsv1.Event) string {
	return render.Actor(e.User, e.ImpersonatedUser)
}

func codeOf(e *auditsv1.Event) int32 {
	if e.ResponseStatus == nil {
		return 0
	}
	return e.ResponseStatus.Code
}
