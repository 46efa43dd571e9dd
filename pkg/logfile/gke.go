package logfile

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

var errOtherService = errors.New("not a Kubernetes audit event: this Cloud Logging entry is not from the service k8s.io")

// httpCodes is indexed by gRPC status code, as google.rpc.Code maps them.
var httpCodes = [...]int{200, 499, 500, 400, 504, 404, 409, 403, 429, 400, 409, 400, 501, 500, 503, 500, 401}

// fromCloudLogging rebuilds the event that GKE turned into a Cloud Audit Logs entry.
func fromCloudLogging(entry fields) (string, error) {
	payload, operation := fieldsOf(entry.get("protoPayload")), fieldsOf(entry.get("operation"))
	if service := payload.text("serviceName"); service != "k8s.io" {
		return "", errOtherService
	}
	method := payload.text("methodName")
	verb := method[strings.LastIndexByte(method, '.')+1:]
	request, response := withoutType(payload.get("request")), withoutType(payload.get("response"))
	level, stage := "Metadata", "ResponseComplete"
	if response != "" {
		level = "RequestResponse"
	} else if request != "" {
		level = "Request"
	}
	if operation.get("first") == "true" && operation.get("last") != "true" {
		stage = "ResponseStarted"
	}
	uri, objectRef := parseResourceName(payload.text("resourceName"), verb)
	caller := fieldsOf(payload.get("requestMetadata"))

	var event, user jsonscan.Object
	user.Add("username", jsonscan.Get(payload.get("authenticationInfo"), "principalEmail"))
	event.AddText("level", level)
	event.Add("auditID", cmp.Or(operation.get("id"), entry.get("insertId")))
	event.AddText("stage", stage)
	event.AddText("requestURI", uri)
	event.AddText("verb", verb)
	event.Add("user", user.String())
	if ip := caller.get("callerIp"); ip != "" {
		event.Add("sourceIPs", "["+ip+"]")
	}
	event.Add("userAgent", caller.get("callerSuppliedUserAgent"))
	event.Add("objectRef", objectRef)
	event.Add("responseStatus", responseStatus(payload.get("status"), response))
	event.Add("requestObject", request)
	event.Add("responseObject", response)
	event.Add("requestReceivedTimestamp", entry.get("timestamp"))
	event.Add("annotations", entry.get("labels"))
	event.Add("gke", fields{
		{"resource", entry.get("resource")}, {"authenticationInfo", payload.get("authenticationInfo")},
	}.String())
	return event.String(), nil
}

func withoutType(body string) string {
	if !strings.HasPrefix(body, "{") {
		return strings.TrimPrefix(body, "null")
	}
	return slices.DeleteFunc(fieldsOf(body), func(f field) bool { return f.name == "@type" }).String()
}

// responseStatus prefers the code of a Status in the response, since several share one gRPC code.
func responseStatus(status, response string) string {
	grpcCode, err := strconv.Atoi(cmp.Or(jsonscan.Get(status, "code"), "0"))
	if status == "" || err != nil || grpcCode < 0 || grpcCode >= len(httpCodes) {
		return ""
	}
	code := strconv.Itoa(httpCodes[grpcCode])
	if jsonscan.Get(response, "kind") == `"Status"` {
		code = cmp.Or(jsonscan.Get(response, "code"), code)
	}
	out := fields{{"metadata", "{}"}, {"code", code}}
	if grpcCode != 0 {
		out = append(out, field{"status", `"Failure"`}, field{"message", jsonscan.Get(status, "message")})
	}
	return out.String()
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
		ref.AddText("namespace", rest[1])
		if len(rest) > 2 && rest[2] == "namespaces" {
			rest = rest[2:] // GKE names a namespace as an object within itself.
		} else if len(rest) > 2 && rest[2] != "status" && rest[2] != "finalize" {
			path, rest = append(path, rest[:2]...), rest[2:]
		}
	}
	for i, key := range []string{"resource", "name", "subresource"}[:min(3, len(rest))] {
		ref.AddText(key, rest[i])
	}
	if verb == "create" && len(rest) == 2 {
		rest = rest[:1]
	}
	return strings.Join(append(path, rest...), "/"), ref.String()
}
