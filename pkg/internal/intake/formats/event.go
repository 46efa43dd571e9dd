package formats

import (
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/record"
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
	m := mending{exact: isOurs(f), formerTime: s.formerTime}
	event, err := m.repair(f)
	if err != nil {
		r.reject(err, s)
		return
	}
	cluster, exported := exportedCluster(f)
	r.emit(Event{Data: []byte(event), Cluster: cluster, Exported: exported, Repaired: m.changed}, s)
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

// isOurTable is true of a row of the CSV that the plugin and the console write.
func isOurTable(f fields, _ scope) bool {
	return f.has("time") && f.text("user") != "" && (f.has("record") || f.has("resource")) && !f.has("requestReceivedTimestamp") && !f.has("stageTimestamp")
}
