package logfile

import (
	"cmp"
	"slices"
	"strings"
	"unsafe"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/record"
)

var (
	// eventFields are those of audit.k8s.io, the most common first.
	eventFields = []string{
		"kind", "apiVersion", "level", "auditID", "stage", "requestURI", "verb", "user", "sourceIPs", "userAgent", "objectRef",
		"responseStatus", "requestReceivedTimestamp", "stageTimestamp", "annotations", "requestObject", "responseObject",
		"impersonatedUser", "authenticationMetadata", "timestamp", "metadata",
	}
	objectRefFields = []string{"resource", "namespace", "name", "uid", "apiGroup", "apiVersion", "resourceVersion", "subresource"}

	// collectorFields are what OpenShift logging, Fluent Bit, Fluentd, Vector, Filebeat and Logstash add to an
	// event. So is every field that starts with '@' or '_'.
	collectorFields = []string{
		"agent", "cloud", "container", "date", "docker", "ecs", "event", "fields", "file", "host", "hostname", "input",
		"k8s_audit_level", "kubernetes", "log", "log_source", "log_type", "logtag", "message", "openshift",
		"openshift_audit_level", "path", "pipeline_metadata", "source_type", "stream", "tag", "tags", "time",
		"viaq_index_name", "viaq_msg_id", "write_index",
	}
)

// isPlainEvent reports whether data can be sent as it is: one compact event with no foreign field.
func isPlainEvent(data []byte) bool {
	// Nothing keeps this view, and a copy would be the largest cost of an ordinary line.
	c := jsonscan.NewCursor(unsafe.String(unsafe.SliceData(data), len(data)))
	hasID := false
	for more := c.Open('{'); more; more = c.Next('}') {
		name := c.Key()
		if !slices.Contains(eventFields, name) {
			return false
		}
		hasID = hasID || name == "auditID"
		c.Skip()
	}
	return hasID && c.Done()
}

// fields is an object, in order.
type fields []field

type field struct{ name, value string }

func fieldsOf(object string) (list fields) {
	for name, value := range jsonscan.Members(object) {
		list = append(list, field{name, value})
	}
	return list
}

func (list fields) get(name string) string {
	for _, f := range list {
		if f.name == name {
			return f.value
		}
	}
	return ""
}

func (list fields) text(name string) string { return jsonscan.Text(list.get(name)) }

// respell gives names the letter case that they have in known, unless that name is taken.
func (list fields) respell(known []string) fields {
	for _, name := range known {
		if i := slices.IndexFunc(list, func(f field) bool { return strings.EqualFold(f.name, name) }); i >= 0 && list.get(name) == "" {
			list[i].name = name
		}
	}
	return list
}

func (list fields) String() string {
	var out jsonscan.Object
	for _, f := range list {
		out.Add(f.name, f.value)
	}
	return cmp.Or(out.String(), "{}")
}

// isEvent tells an event from a wrapper, which may have a level and a timestamp of its own.
func (list fields) isEvent() bool {
	return slices.ContainsFunc(list, func(f field) bool {
		return strings.EqualFold(f.name, "auditID") || strings.EqualFold(f.name, "requestURI")
	}) || list.get("verb") != "" && list.get("user") != ""
}

// cleanEvent undoes what collectors and the paged API do to an event.
func cleanEvent(list fields) Event {
	var event Event
	if isPaged := list.get("AuditID") != ""; isPaged {
		event.Cluster = list.text("Cluster")
		list = slices.DeleteFunc(list, func(f field) bool { return f.name == "Cluster" || f.name == "ReferObject" })
	} else if isExport(list) {
		event.Cluster = list.text("cluster")
	}
	list = list.respell(eventFields)
	level := cmp.Or(list.get("k8s_audit_level"), list.get("openshift_audit_level"), list.get("level"), "null")
	// With the level first, the receiver knows at once that this is no list.
	clean := fields{{"level", level}}
	for _, f := range list {
		switch {
		case f.name == "level", slices.Contains(collectorFields, f.name), strings.HasPrefix(f.name, "@"), strings.HasPrefix(f.name, "_"):
			continue
		case f.name == "objectRef" && f.value[0] == '{':
			f.value = fieldsOf(f.value).respell(objectRefFields).String()
		}
		clean = append(clean, f)
	}
	event.Data = []byte(clean.String())
	return event
}

// isExport tells our own records from events to which a collector added a field "cluster".
func isExport(list fields) bool {
	_, isOurName := record.ParseName(jsonscan.Text(jsonscan.Get(list.get("metadata"), "name")))
	kind := list.text("kind")
	return isOurName || kind == "KubernetesAudit" || kind == "NamespaceAudit"
}
