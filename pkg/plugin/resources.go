package plugin

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/client-go/discovery"
	"k8s.io/client-go/kubernetes/scheme"

	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
	"kubeaudits.io/kube-audits/pkg/query"
)

// knownResource is a resource and the lower-case names that people call it by.
type knownResource struct {
	schema.GroupResource
	aliases []string
}

var shortNames = map[string]string{
	"certificatesigningrequests": "csr", "componentstatuses": "cs", "configmaps": "cm", "cronjobs": "cj", "daemonsets": "ds",
	"deployments": "deploy", "endpoints": "ep", "events": "ev", "horizontalpodautoscalers": "hpa", "ingresses": "ing", "ipaddresses": "ip",
	"limitranges": "limits", "namespaces": "ns", "networkpolicies": "netpol", "nodes": "no", "persistentvolumeclaims": "pvc",
	"persistentvolumes": "pv", "poddisruptionbudgets": "pdb", "pods": "po", "priorityclasses": "pc", "replicasets": "rs",
	"replicationcontrollers": "rc", "resourcequotas": "quota", "serviceaccounts": "sa", "services": "svc", "statefulsets": "sts",
	"storageclasses": "sc", "volumeattributesclasses": "vac",
}

// builtinResources serve where there is no discovery, as with a standalone server.
var builtinResources = sync.OnceValue(func() []knownResource {
	all := []knownResource{
		{schema.GroupResource{Group: "apiextensions.k8s.io", Resource: "customresourcedefinitions"}, []string{"customresourcedefinition", "crd", "crds"}},
		{schema.GroupResource{Group: "apiregistration.k8s.io", Resource: "apiservices"}, []string{"apiservice"}},
	}
	for kind := range scheme.Scheme.AllKnownTypes() {
		if scheme.Scheme.Recognizes(kind.GroupVersion().WithKind(kind.Kind+"List")) || strings.HasSuffix(kind.Kind, "Review") {
			plural, singular := meta.UnsafeGuessKindToResource(kind)
			all = append(all, knownResource{plural.GroupResource(), []string{singular.Resource, shortNames[plural.Resource]}})
		}
	}
	return all
})

// resourceName leaves out the group of a built-in resource, as people do.
func resourceName(group, resource, subresource string) string {
	name := schema.GroupResource{Group: group, Resource: resource}
	if builtinNames()[name] {
		name.Group = ""
	}
	return strings.TrimSuffix(name.String()+"/"+subresource, "/")
}

var builtinNames = sync.OnceValue(func() map[schema.GroupResource]bool {
	names := map[schema.GroupResource]bool{}
	for _, known := range builtinResources() {
		names[known.GroupResource] = true
	}
	return names
})

// discoveredResources returns what the host cluster serves, as far as it will tell.
func (env *environment) discoveredResources() (all []knownResource) {
	client, err := env.kubeconfig.ToDiscoveryClient()
	if err != nil {
		return nil
	}
	_, lists, _ := discovery.ServerGroupsAndResources(client) // Some groups are better than none.
	for _, list := range lists {
		version, _ := schema.ParseGroupVersion(list.GroupVersion)
		for _, r := range slices.DeleteFunc(slices.Clone(list.APIResources), func(r metav1.APIResource) bool { return strings.Contains(r.Name, "/") }) {
			aliases := append([]string{r.SingularName, strings.ToLower(r.Kind)}, r.ShortNames...)
			all = append(all, knownResource{version.WithResource(r.Name).GroupResource(), aliases})
		}
	}
	return all
}

// recordedResources finds those of other clusters, and those that no longer exist.
func (in *inquiry) recordedResources(ctx context.Context) (all []knownResource, err error) {
	list, err := in.Summarize(ctx, in.Question, query.MaxGroups, "objectRef.apiGroup", "objectRef.resource")
	if err != nil {
		return nil, err
	}
	for _, item := range list.Items {
		plural := item.Values["objectRef.resource"]
		singulars := []string{strings.TrimSuffix(plural, "s"), strings.TrimSuffix(plural, "es"), strings.TrimSuffix(plural, "ies") + "y"}
		all = append(all, knownResource{schema.GroupResource{Group: item.Values["objectRef.apiGroup"], Resource: plural}, singulars})
	}
	return all, nil
}

// resourceMatch is what a typed name stands for. Without a group it matches in every group, because
// resources such as events and ingresses have lived in several.
type resourceMatch struct {
	resource, subresource string
	group                 *string
}

func (m resourceMatch) terms() [][2]string {
	terms := [][2]string{{"objectRef.resource", m.resource}}
	if m.group != nil {
		terms = append(terms, [2]string{"objectRef.apiGroup", *m.group})
	}
	if m.subresource != "" {
		terms = append(terms, [2]string{"objectRef.subresource", m.subresource})
	}
	return terms
}

func whereResources(q trail.Question, matches []resourceMatch) trail.Question {
	var alternatives []string
	for _, match := range matches {
		var tests []string
		for _, term := range match.terms() {
			if len(matches) == 1 {
				q = q.Where(term[0], term[1])
			}
			tests = append(tests, fmt.Sprintf("%s == %q", term[0], term[1]))
		}
		alternatives = append(alternatives, strings.Join(tests, " && "))
	}
	if len(matches) > 1 {
		return q.Filter(strings.Join(alternatives, " || "))
	}
	return q
}

var versionPrefix = regexp.MustCompile(`^v[0-9]+((alpha|beta)[0-9]+)?(\.|$)`)

// matchResources reads TYPE[.VERSION][.GROUP][/SUBRESOURCE]. As in kubectl, a group may be cut short at a dot.
func matchResources(text string, known []knownResource) (matches []resourceMatch) {
	text, subresource, _ := strings.Cut(strings.ToLower(text), "/")
	name, group, qualified := strings.Cut(text, ".")
	group = versionPrefix.ReplaceAllString(group, "")
	seen := map[schema.GroupResource]bool{}
	for _, k := range known {
		match, key := resourceMatch{resource: k.Resource, subresource: subresource}, schema.GroupResource{Resource: k.Resource}
		if qualified {
			match.group, key.Group = &k.Group, k.Group
		}
		named := name != "" && (name == k.Resource || slices.Contains(k.aliases, name))
		if named && !seen[key] && (!qualified || strings.HasPrefix(k.Group+".", group+".")) {
			seen[key], matches = true, append(matches, match)
		}
	}
	return matches
}

// resolveAll asks the cheapest source that knows each name, and refuses a name that none knows.
func (env *environment) resolveAll(ctx context.Context, in *inquiry, names []string) (all []resourceMatch, err error) {
	for _, name := range names {
		matches := matchResources(name, builtinResources())
		if len(matches) == 0 {
			matches = matchResources(name, env.discoveredResources())
		}
		if len(matches) == 0 {
			recorded, err := in.recordedResources(ctx)
			if err != nil {
				return nil, err
			}
			matches = matchResources(name, recorded)
		}
		if len(matches) == 0 {
			return nil, fmt.Errorf(`the resource type %q is unknown to the cluster, and no record %s has it; "kubectl audits top resource" lists the recorded types`, name, in.extent)
		}
		all = append(all, matches...)
	}
	return all, nil
}

// splitObject reads TYPE, TYPE/NAME, or TYPE and NAME.
func splitObject(args []string) (resource, name string, err error) {
	text := strings.Join(args, "/")
	resource, name, slash := strings.Cut(text, "/")
	if len(args) > 0 && resource == "" || slash && name == "" || strings.Contains(name, "/") {
		return "", "", fmt.Errorf("%q is not of the form TYPE or TYPE/NAME", text)
	}
	return resource, name, nil
}
