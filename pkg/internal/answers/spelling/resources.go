// Package spelling knows what people call Kubernetes' resources, and finds the word that a typo stands for.
package spelling

import (
	"regexp"
	"strings"
	"sync"

	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/client-go/kubernetes/scheme"
)

// Resource is a resource and the lower-case names that people call it by.
type Resource struct {
	schema.GroupResource
	Aliases []string
}

var shortNames = map[string]string{
	"certificatesigningrequests": "csr", "componentstatuses": "cs", "configmaps": "cm", "cronjobs": "cj", "daemonsets": "ds",
	"deployments": "deploy", "endpoints": "ep", "events": "ev", "horizontalpodautoscalers": "hpa", "ingresses": "ing", "ipaddresses": "ip",
	"limitranges": "limits", "namespaces": "ns", "networkpolicies": "netpol", "nodes": "no", "persistentvolumeclaims": "pvc",
	"persistentvolumes": "pv", "poddisruptionbudgets": "pdb", "pods": "po", "priorityclasses": "pc", "replicasets": "rs",
	"replicationcontrollers": "rc", "resourcequotas": "quota", "serviceaccounts": "sa", "services": "svc", "statefulsets": "sts",
	"storageclasses": "sc", "volumeattributesclasses": "vac",
}

// BuiltInResources are those of Kubernetes itself.
var BuiltInResources = sync.OnceValue(func() []Resource {
	all := []Resource{
		{schema.GroupResource{Group: "apiextensions.k8s.io", Resource: "customresourcedefinitions"}, []string{"customresourcedefinition", "crd", "crds"}},
		{schema.GroupResource{Group: "apiregistration.k8s.io", Resource: "apiservices"}, []string{"apiservice"}},
	}
	for kind := range scheme.Scheme.AllKnownTypes() {
		if scheme.Scheme.Recognizes(kind.GroupVersion().WithKind(kind.Kind+"List")) || strings.HasSuffix(kind.Kind, "Review") {
			plural, singular := meta.UnsafeGuessKindToResource(kind)
			all = append(all, Resource{plural.GroupResource(), []string{singular.Resource, shortNames[plural.Resource]}})
		}
	}
	return all
})

var plurals = sync.OnceValue(func() map[string]string {
	byName := map[string]string{"": ""}
	for _, r := range BuiltInResources() {
		for _, name := range append(r.Aliases, r.Resource) {
			if name != "" {
				byName[name] = r.Resource
			}
		}
	}
	return byName
})

// Plural returns the name of a resource as records have it. For a custom resource, that is a guess by English grammar.
func Plural(typed string) string {
	name := strings.ToLower(typed)
	if plural, ok := plurals()[name]; ok {
		return plural
	}
	switch {
	case strings.HasSuffix(name, "ss"), strings.HasSuffix(name, "ch"), strings.HasSuffix(name, "sh"), strings.HasSuffix(name, "x"):
		return name + "es"
	case strings.HasSuffix(name, "s"):
		return name
	case len(name) > 1 && name[len(name)-1] == 'y' && !strings.ContainsAny(name[len(name)-2:len(name)-1], "aeou"):
		return name[:len(name)-1] + "ies"
	}
	return name + "s"
}

var versionPrefix = regexp.MustCompile(`^v[0-9]+((alpha|beta)[0-9]+)?(\.|$)`)

// SplitResource reads TYPE[.VERSION][.GROUP][/SUBRESOURCE], in any letter case.
func SplitResource(text string) (name, group, subresource string, hasGroup bool) {
	text, subresource, _ = strings.Cut(strings.ToLower(text), "/")
	name, group, hasGroup = strings.Cut(text, ".")
	return name, versionPrefix.ReplaceAllString(group, ""), subresource, hasGroup
}
