package formats

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/record"
)

// droppedAsUnreadable is a value of auditsv1.AnnotationBodiesDropped.
const droppedAsUnreadable = "the source left them out, cut them, or flattened them beyond repair"

var (
	// collectorFields are what collectors and log stores add to an event. So is every field that starts with '@' or '_'.
	collectorFields = []string{
		"agent", "cloud", "container", "date", "docker", "ecs", "event", "fields", "file", "host", "hostname", "input",
		"k8s_audit_level", "kubernetes", "log", "log_source", "log_type", "logtag", "message", "openshift",
		"openshift_audit_level", "path", "pipeline_metadata", "source_type", "stream", "tag", "tags", "time",
		"viaq_index_name", "viaq_msg_id", "write_index",
		"PodName", "SourceSystem", "TableName", "TenantId", "TimeGenerated", "Type", // Log Analytics
		"http", "network", "usr", // Datadog
		"Cluster", "ReferObject", // the paged API
	}

	// strayFields tell that a part which an event lacks is there under a name that is not understood.
	strayFields = []struct {
		part  string
		names *regexp.Regexp
	}{
		{"user", regexp.MustCompile(`(?i)^(user.?name|(usr|principal|actor)\b)`)},
		{"objectRef", regexp.MustCompile(`(?i)^(object.?(ref|name)|resource$)`)},
		{"responseStatus", regexp.MustCompile(`(?i)^(response.?status|((http.?)?status|response)?.?code$)`)},
	}

	// A copy of a body has no place in which masking would recognise it.
	copyOfBody   = regexp.MustCompile(`(?i)(request|response).?(object|body)|audit_?id\\*"`)
	copyOfSecret = regexp.MustCompile(`(?i)\b(string)?data(\\*"\s*:|\.)`)
)

// isEvent tells an event from a wrapper, which may have a level, a user and a timestamp of its own.
func isEvent(f fields, _ scope) bool {
	return f.has("auditID") || f.has("requestReceivedTimestamp") ||
		f.text("kind") == "Event" && strings.HasPrefix(f.text("apiVersion"), "audit.k8s.io/") ||
		slices.ContainsFunc(f, func(candidate field) bool { return strings.EqualFold(candidate.name, "requestURI") }) ||
		f.has("verb") && (f.has("stage") || f.has("stageTimestamp") || len(f.under("user")) > 0)
}

// event undoes what collectors, log stores and the paged API do to an event.
func (r *reader) event(f fields, s scope) {
	r.inTrace = false
	if r.original(f, f, s) {
		return
	}
	event, err := repair(f)
	if err != nil {
		r.reject(err, s)
		return
	}
	cluster, exported := exportedCluster(f)
	r.emit(Event{Data: []byte(event), Cluster: cluster, Exported: exported}, s)
}

// exportedCluster tells the records of kube-audits and the paged API from events to which a collector added a field "cluster".
func exportedCluster(f fields) (cluster string, ok bool) {
	isPaged := slices.ContainsFunc(f, func(candidate field) bool { return candidate.name == "AuditID" })
	return f.text("cluster"), f.has("cluster") && (isPaged || isOurs(f))
}

func isOurs(f fields) bool {
	_, isOurName := record.ParseName(jsonscan.Text(jsonscan.Get(f.get("metadata"), "name")))
	kind := f.text("kind")
	return isOurName || kind == "KubernetesAudit" || kind == "NamespaceAudit"
}

// repair returns the event with its fields as kube-apiserver spells and nests them.
func repair(f fields) (string, error) {
	parts, unknown := gather(f, eventShape)
	// With the level first, the receiver knows at once that this is no list.
	event, dropped := fields{{"level", "null"}}, false
	for _, p := range parts {
		value, err := p.restore()
		switch isBody := p.name == "requestObject" || p.name == "responseObject"; {
		case isBody && len(p.flat) == 0 && isOurs(f):
			// A record has to come back as it was stored, or it would be stored twice.
			event = append(event, field{p.name, p.value})
		case isBody && err != nil:
			dropped = true
		case err != nil:
			return "", fmt.Errorf("the field %s is not understood: %w", p.name, err)
		case p.name == "level":
			event[0].value = cmp.Or(value, "null")
		default:
			event = append(event, field{p.name, value})
		}
	}
	event[0].value = cmp.Or(f.get("k8s_audit_level"), f.get("openshift_audit_level"), event[0].value)
	if dropped {
		event = event.with("annotations", append(event.under("annotations"), field{auditsv1.AnnotationBodiesDropped, quote(droppedAsUnreadable)}))
	}
	for _, stray := range strayFields {
		isStray := func(u field) bool { return !isBlank(u.value) && stray.names.MatchString(u.name) && !isCloudResource(u) }
		if !event.has(stray.part) && slices.ContainsFunc(unknown, isStray) {
			return "", fmt.Errorf("the field %s is missing, and what stands in its place is not understood", stray.part)
		}
	}
	isSecret := event.under("objectRef").text("resource") == "secrets"
	return append(event, slices.DeleteFunc(unknown, func(u field) bool {
		first, _, _ := strings.Cut(u.name, ".")
		text := quote(u.name) + ":" + u.value
		return slices.Contains(collectorFields, first) || strings.HasPrefix(u.name, "@") || strings.HasPrefix(u.name, "_") ||
			copyOfBody.MatchString(text) || isSecret && copyOfSecret.MatchString(text)
	})...).String(), nil
}

// isCloudResource is true of the field in which collectors describe the machine that wrote a log.
func isCloudResource(f field) bool { return f.name == "resource" && f.value[0] == '{' }

// knownAnnotations are those that can be recognised after BigQuery has replaced their punctuation.
var knownAnnotations = []string{
	"authorization.k8s.io/decision", "authorization.k8s.io/reason", "authentication.k8s.io/legacy-token", "audit.k8s.io/truncated",
	"k8s.io/deprecated", "k8s.io/removed-release", "pod-security.kubernetes.io/enforce-policy",
	"pod-security.kubernetes.io/audit-violations", "pod-security.kubernetes.io/exempt", "command.gke.io/command", "command.gke.io/dryRun",
}

var withoutPunctuation = strings.NewReplacer(".", "_", "/", "_", "-", "_")

// restoreAnnotations undoes the underscores of Elastic Agent and BigQuery. The domain before a slash never has any.
func restoreAnnotations(annotations fields) (restored fields) {
	for _, a := range annotations {
		if domain, rest, ok := strings.Cut(a.name, "/"); ok {
			a.name = strings.ReplaceAll(domain, "_", ".") + "/" + rest
		} else if i := slices.IndexFunc(knownAnnotations, func(known string) bool {
			return strings.EqualFold(withoutPunctuation.Replace(known), a.name)
		}); i >= 0 {
			a.name = knownAnnotations[i]
		}
		if a.value != "null" {
			restored = append(restored, a)
		}
	}
	return restored
}
