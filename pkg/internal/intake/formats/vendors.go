package formats

import (
	"cmp"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// vendor is a format that has the facts of an event under names of its own.
type vendor struct {
	name string
	is   func(fields) bool
	read func(*reader, fields, scope)
}

// vendors are tried on a record that does not hold the original event. It is filled in init, as recordFormats is.
var vendors []vendor

func init() {
	vendors = []vendor{
		{"OCSF", isOCSF, (*reader).ocsf},
		{"Oracle's audit log", isOracle, (*reader).oracle},
		{"Elastic's gcp.audit", isElasticGCP, (*reader).elasticGCP},
	}
}

// renamed returns fields under new names. Each of names has the new name, and the paths where its value may be.
func (f fields) renamed(names fields) (out fields) {
	for _, name := range names {
		for _, path := range strings.Fields(name.value) {
			if flat := f.flattened(path); len(flat) > 0 {
				for _, inner := range flat {
					out = append(out, field{name.name + "." + inner.name, inner.value})
				}
				break
			} else if value := f.at(path); !isBlank(value) {
				out = append(out, field{name.name, value})
				break
			}
		}
	}
	return out
}

var ocsfNames = fields{
	{"level", "metadata.log_level"}, {"auditID", "api.request.uid"}, {"stage", "message"}, {"verb", "api.operation"},
	{"requestURI", "http_request.url.path http_request.url.url_string"}, {"userAgent", "http_request.user_agent"},
	{"user.username", "actor.user.name"}, {"user.uid", "actor.user.uid"},
	{"objectRef.resource", "resources.type"}, {"objectRef.namespace", "resources.namespace"}, {"objectRef.name", "resources.name"},
	{"objectRef.uid", "resources.uid"}, {"objectRef.resourceVersion", "resources.version"},
	{"objectRef.apiGroup", "api.group.name"}, {"objectRef.apiVersion", "api.version"},
	{"responseStatus.code", "api.response.code status_code"}, {"responseStatus.message", "api.response.message api.response.error_message"},
	{"requestObject", "api.request.data"}, {"responseObject", "api.response.data"},
	{"requestReceivedTimestamp", "start_time_dt start_time time_dt time"}, {"stageTimestamp", "time_dt time"},
}

// isOCSF is true of the class API Activity as Amazon Security Lake writes it for EKS. CloudTrail has the same class.
func isOCSF(f fields) bool {
	product := strings.ToLower(f.at("metadata.product.name") + f.at("metadata.product.version"))
	return product != "" && f.at("api.operation") != "" && (strings.Contains(product, "eks") || strings.Contains(product, "k8s") || strings.Contains(product, "kubernetes"))
}

func (r *reader) ocsf(f fields, s scope) {
	event := f.renamed(ocsfNames)
	if names := f.find("actor.user.groups.name"); len(names) > 0 {
		event = append(event, field{"user.groups", array(names)})
	}
	if addresses := append(f.find("src_endpoint.ip"), entriesOf(f.at("src_endpoint.intermediate_ips"))...); len(addresses) > 0 {
		event = append(event, field{"sourceIPs", array(addresses)})
	}
	if query := jsonscan.Text(f.at("http_request.url.query_string")); query != "" && !strings.Contains(event.text("requestURI"), "?") {
		event = append(event.with("requestURI", nil), field{"requestURI", quote(event.text("requestURI") + "?" + strings.TrimPrefix(query, "?"))})
	}
	// What has no place in OCSF keeps its name there.
	r.event(append(event, f.under("unmapped")...), s)
}

var oracleNames = fields{
	{"auditID", "data.request.id eventId id"}, {"requestURI", "data.request.path"}, {"userAgent", "data.identity.userAgent"},
	{"user.username", "data.identity.principalName data.identity.principalId"}, {"sourceIPs", "data.identity.ipAddress"},
	{"responseStatus.code", "data.response.status"},
	{"requestReceivedTimestamp", "eventTime time"}, {"stageTimestamp", "data.response.responseTime"},
}

func isOracle(f fields) bool {
	return f.at("data.request.path") != "" &&
		(strings.HasPrefix(f.text("source"), "OKE API Server") || strings.HasPrefix(cmp.Or(f.text("eventType"), f.text("type")), "io.k8s."))
}

func (r *reader) oracle(f fields, s scope) {
	event, method := f.renamed(oracleNames), strings.ToUpper(jsonscan.Text(f.at("data.request.action")))
	verb := strings.ToLower(method)
	if name := jsonscan.Text(f.at("data.eventName")); strings.HasPrefix(name, "io.k8s.") {
		verb = name[strings.LastIndexByte(name, '.')+1:]
	} else if info := resolve(method, event.text("requestURI")); info != nil {
		verb = info.Verb
	}
	r.event(append(event, field{"level", `"Metadata"`}, field{"stage", `"ResponseComplete"`}, field{"verb", quote(verb)}), s)
}

// elasticGCPNames lead back to the entry of Cloud Logging.
var elasticGCPNames = fields{
	{"timestamp", "@timestamp"}, {"insertId", "event.id"}, {"operation", "gcp.audit.logentry_operation"}, {"labels", "gcp.audit.labels"},
	{"protoPayload.serviceName", "gcp.audit.service_name service.name"}, {"protoPayload.methodName", "gcp.audit.method_name event.action"},
	{"protoPayload.resourceName", "gcp.audit.resource_name gcp.audit.authorization_info.resource"},
	{"protoPayload.authenticationInfo.principalEmail", "gcp.audit.authentication_info.principal_email client.user.email user.email"},
	{"protoPayload.authenticationInfo.principalSubject", "gcp.audit.authentication_info.principal_subject client.user.id"},
	{"protoPayload.requestMetadata.callerIp", "source.ip gcp.audit.request_metadata.caller_ip"},
	{"protoPayload.requestMetadata.callerSuppliedUserAgent", "user_agent.original gcp.audit.request_metadata.caller_supplied_user_agent"},
	{"protoPayload.status", "gcp.audit.status"}, {"protoPayload.request", "gcp.audit.request"}, {"protoPayload.response", "gcp.audit.response"},
}

func isElasticGCP(f fields) bool { return f.at("gcp.audit") != "" }

func (r *reader) elasticGCP(f fields, s scope) {
	entry := f.renamed(elasticGCPNames)
	// Elastic removes a status that is empty, as that of a success is.
	if len(auditPayload(entry).under("status")) == 0 && f.at("event.outcome") == `"success"` {
		entry = append(entry, field{"protoPayload.status", "{}"})
	}
	r.cloudAuditLog(entry, s)
}

// elasticAgent reads kubernetes.audit. For GKE, that is an entry of Cloud Logging with some of its fields renamed.
func (r *reader) elasticAgent(f fields, s scope) {
	event := f.under("kubernetes").under("audit")
	s.format = "Elastic's kubernetes.audit"
	switch payload := auditPayload(event); {
	case r.original(f.under("event"), event, s):
	case len(payload) == 0 || event.has("verb"):
		r.event(event, s)
	default:
		// What it calls the time of the request is that of the entry's delivery.
		s.formerTime = event.get("requestReceivedTimestamp")
		entry := append(event.renamed(fields{{"timestamp", "stageTimestamp timestamp"}, {"labels", "annotations labels"}, {"insertId", "auditID insertId"}}), event...)
		if len(payload.under("status")) == 0 {
			entry = append(entry, event.renamed(fields{{"protoPayload.status", "responseStatus"}})...)
		}
		r.cloudAuditLog(entry, s)
	}
}
