package formats

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apiserver/pkg/endpoints/request"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

var (
	resolver = request.RequestInfoFactory{APIPrefixes: sets.NewString("api", "apis"), GrouplessAPIPrefixes: sets.NewString("api")}

	methods = map[string]string{
		"create": http.MethodPost, "update": http.MethodPut, "patch": http.MethodPatch, "delete": http.MethodDelete, "deletecollection": http.MethodDelete,
	}
)

// namesResource reports whether a URI may be that of a resource, at less cost than the resolver.
func namesResource(uri string) bool {
	path, _, _ := strings.Cut(uri, "?")
	steps := strings.Count(strings.TrimRight(path, "/"), "/")
	return strings.HasPrefix(path, "/api/") && steps > 2 || strings.HasPrefix(path, "/apis/") && steps > 3
}

// resolve reads a request as kube-apiserver does. It returns nil for one that is not about a resource.
func resolve(method, uri string) *request.RequestInfo {
	target, err := url.ParseRequestURI(uri)
	if err != nil || !namesResource(uri) {
		return nil
	}
	// The resolver logs the whole query if it cannot parse it, and needs no more than this.
	query := target.Query()
	needed := url.Values{"watch": query["watch"]}
	if selector := query.Get("fieldSelector"); strings.HasPrefix(selector, "metadata.name=") && !strings.ContainsAny(selector[len("metadata.name="):], `,=!\`) {
		needed.Set("fieldSelector", selector)
	}
	target.RawQuery = needed.Encode()
	info, err := resolver.NewRequestInfo(&http.Request{Method: method, URL: target})
	if err != nil || !info.IsResourceRequest {
		return nil
	}
	return info
}

func (m *mending) target() *request.RequestInfo {
	return resolve(cmp.Or(methods[m.event.text("verb")], http.MethodGet), m.event.text("requestURI"))
}

// completeTarget works out from the request's path what is missing of objectRef. Only a table may lack a part of it.
func (m *mending) completeTarget() {
	ref := m.event.under("objectRef")
	// Elastic gives the core group a name.
	isCore := ref.text("apiGroup") == "core" && !strings.HasPrefix(m.event.text("requestURI"), "/apis/")
	if isCore {
		ref = ref.with("apiGroup", nil)
		m.set("objectRef", ref.String())
	}
	if ref.has("resource") && !m.tabular {
		return
	}
	info := m.target()
	if info == nil {
		return
	}
	// kube-apiserver takes from the request's body what the path does not tell.
	var sent fields
	if verb := m.event.text("verb"); verb == "create" || verb == "update" {
		sent = fieldsOf(jsonscan.Get(m.event.get("requestObject"), "metadata"))
	}
	known := fields{
		{"resource", info.Resource}, {"namespace", info.Namespace}, {"name", cmp.Or(info.Name, sent.text("name"))},
		{"apiGroup", info.APIGroup}, {"apiVersion", info.APIVersion}, {"subresource", info.Subresource},
	}
	if len(ref) == 0 {
		known = append(known, field{"uid", sent.text("uid")}, field{"resourceVersion", sent.text("resourceVersion")})
	}
	had := len(ref)
	for _, f := range known {
		if f.value != "" && ref.text(f.name) == "" {
			ref = append(ref, field{f.name, quote(f.value)})
		}
	}
	if len(ref) > had {
		m.set("objectRef", ref.String())
		m.inferred = append(m.inferred, "objectRef from requestURI")
	}
}
