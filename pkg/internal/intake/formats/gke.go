package formats

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

const grpcUnknown = 2

var (
	// httpCodes is indexed by gRPC status code, as google.rpc.Code maps them.
	httpCodes = [...]int{200, 499, 500, 400, 504, 404, 409, 403, 429, 400, 409, 400, 501, 500, 503, 500, 401}
	// streaming subresources answer with 101.
	streaming = []string{"exec", "attach", "portforward"}

	errPrincipal = errors.New("the field authenticationInfo is not understood: it has neither principalEmail nor principalSubject")
	errGRPCCode  = errors.New("the field status is not understood: its code is not one of gRPC")
)

// auditPayload returns the AuditLog of a Cloud Logging entry, or of a row of its sink or its views in BigQuery.
func auditPayload(entry fields) fields {
	if payload := entry.under("protopayload_auditlog"); len(payload) > 0 {
		return payload
	}
	payload := entry.under("protoPayload")
	if inner := payload.under("auditLog"); len(inner) > 0 {
		return inner
	}
	return payload
}

func isCloudAuditLog(f fields, _ scope) bool { return len(auditPayload(f)) > 0 }

func (r *reader) cloudAuditLog(entry fields, s scope) {
	payload := auditPayload(entry)
	s.format = cmp.Or(s.format, "Cloud Logging")
	if service := payload.text("serviceName"); service != "k8s.io" && (service != "" || !strings.HasPrefix(payload.text("methodName"), "io.k8s.")) {
		r.Skipped++
		return
	}
	if event, err := fromCloudLogging(entry, payload); err != nil {
		r.reject(err, s)
	} else {
		r.event(event, s)
	}
}

// fromCloudLogging rebuilds the event that GKE turned into a Cloud Audit Logs entry.
func fromCloudLogging(entry, payload fields) (fields, error) {
	operation, caller, principal := entry.under("operation"), payload.under("requestMetadata"), payload.under("authenticationInfo")
	method := payload.text("methodName")
	verb := method[strings.LastIndexByte(method, '.')+1:]
	request, response := cloudBody(payload, "request", "requestObject"), cloudBody(payload, "response", "responseObject")
	level, stage := "Metadata", "ResponseComplete"
	if len(response) > 0 {
		level = "RequestResponse"
	} else if len(request) > 0 {
		level = "Request"
	}
	if strings.EqualFold(operation.word("first"), "true") && !strings.EqualFold(operation.word("last"), "true") {
		stage = "ResponseStarted"
	}
	uri, objectRef := parseResourceName(payload.text("resourceName"), verb)
	status, err := responseStatus(payload, response.under("responseObject"), jsonscan.Text(jsonscan.Get(objectRef, "subresource")))
	if err != nil {
		return nil, err
	}
	var user jsonscan.Object
	user.AddText("username", cmp.Or(principal.text("principalEmail"), principal.text("principalSubject")))
	if user.String() == "" && slices.ContainsFunc(principal, func(f field) bool { return !isBlank(f.value) && f.value != "[]" }) {
		return nil, errPrincipal
	}
	event := slices.Concat(fields{
		{"level", quote(level)}, {"auditID", cmp.Or(operation.get("id"), entry.get("insertId"))}, {"stage", quote(stage)},
		{"requestURI", quote(uri)}, {"verb", quote(verb)}, {"user", user.String()}, {"sourceIPs", caller.get("callerIp")},
		{"userAgent", caller.get("callerSuppliedUserAgent")}, {"objectRef", objectRef}, {"responseStatus", status},
		{"requestReceivedTimestamp", entry.get("timestamp")},
		{"gke", fields{{"resource", entry.get("resource")}, {"authenticationInfo", payload.get("authenticationInfo")}}.String()},
	}, request, response)
	return event.with("annotations", entry.under("labels")), nil
}

// cloudBody returns the fields that hold a body, under the name that it has in an event.
func cloudBody(payload fields, name, renamed string) (f fields) {
	isType := func(f field) bool { return f.name == "@type" }
	if value := parsed(cmp.Or(payload.get(name), payload.get(name+"Json"))); strings.HasPrefix(value, "{") {
		f = fields{{renamed, slices.DeleteFunc(fieldsOf(value), isType).String()}}
	} else if !isBlank(value) {
		f = fields{{renamed, value}}
	}
	for _, flat := range slices.DeleteFunc(payload.flattened(name), isType) {
		f = append(f, field{renamed + "." + flat.name, flat.value})
	}
	return f
}

// responseStatus prefers the code of a Status in the response, since several share one gRPC code.
func responseStatus(payload, response fields, subresource string) (string, error) {
	status := payload.under("status")
	if value := parsed(payload.get("status")); len(status) == 0 && value != "{}" {
		if isBlank(value) {
			return "", nil
		}
		return "", errGRPCCode
	}
	grpcCode, err := strconv.Atoi(cmp.Or(strings.TrimSuffix(status.word("code"), ".0"), "0"))
	if err != nil || grpcCode < 0 || grpcCode >= len(httpCodes) {
		return "", errGRPCCode
	}
	code := strconv.Itoa(httpCodes[grpcCode])
	if response.text("kind") == "Status" && response.has("code") {
		code = response.get("code")
	} else if grpcCode == grpcUnknown && slices.Contains(streaming, subresource) &&
		slices.Contains([]string{"", "unknown", "switching protocols"}, strings.ToLower(status.text("message"))) {
		// gRPC has no code for the 101 of a stream that works.
		grpcCode, code = 0, "101"
	}
	out := fields{{"metadata", "{}"}, {"code", code}}
	if grpcCode != 0 {
		out = append(out, field{"status", `"Failure"`}, field{"message", status.get("message")})
	}
	return out.String(), nil
}

// parseResourceName reads GROUP/VERSION/[namespaces/NAMESPACE/]RESOURCE[/NAME[/SUBRESOURCE]], or
// the path of a non-resource request.
func parseResourceName(name, verb string) (uri, objectRef string) {
	parts := strings.Split(name, "/")
	if len(parts) < 3 || !strings.HasPrefix(parts[1], "v") || parts[0] == "api" || parts[0] == "apis" || parts[0] == "openapi" {
		return "/" + strings.TrimPrefix(name, "/"), ""
	}
	var ref jsonscan.Object
	path, rest := []string{"/api", parts[1]}, parts[2:]
	if parts[0] != "core" {
		path[0] = "/apis/" + parts[0]
		ref.AddText("apiGroup", parts[0])
	}
	ref.AddText("apiVersion", parts[1])
	if rest[0] == "namespaces" && len(rest) > 1 {
		namespace := rest[1]
		if len(rest) > 2 && rest[2] == "namespaces" {
			rest = rest[2:] // GKE names a namespace as an object within itself.
		} else if len(rest) > 2 && rest[2] != "status" && rest[2] != "finalize" {
			path, rest = append(path, rest[:2]...), rest[2:]
		}
		// As in kube-apiserver, a namespace is its own namespace for every request but the one that creates it.
		if verb != "create" || rest[0] != "namespaces" || len(rest) > 2 {
			ref.AddText("namespace", namespace)
		}
	}
	for i, key := range []string{"resource", "name", "subresource"}[:min(3, len(rest))] {
		ref.AddText(key, rest[i])
	}
	if verb == "create" && len(rest) == 2 {
		rest = rest[:1]
	} else if len(rest) == 4 && rest[3] == rest[1] && slices.Contains(streaming, rest[2]) {
		rest = rest[:3] // GKE repeats the pod's name.
	}
	return strings.Join(append(path, rest...), "/"), ref.String()
}
