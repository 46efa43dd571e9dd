package plugin

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/client-go/discovery"

	"kubeaudits.io/kube-audits/pkg/internal/answers/spelling"
	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
	"kubeaudits.io/kube-audits/pkg/query"
)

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
	for _, known := range spelling.BuiltInResources() {
		names[known.GroupResource] = true
	}
	return names
})

// discoveredResources returns what the host cluster serves, as far as it will tell.
func (env *environment) discoveredResources() (all []spelling.Resource) {
	client, err := env.kubeconfig.ToDiscoveryClient()
	if err != nil {
		return nil
	}
	_, lists, _ := discovery.ServerGroupsAndResources(client) // Some groups are better than none.
	for _, list := range lists {
		version, _ := schema.ParseGroupVersion(list.GroupVersion)
		for _, r := range slices.DeleteFunc(slices.Clone(list.APIResources), func(r metav1.APIResource) bool { return strings.Contains(r.Name, "/") }) {
			aliases := append([]string{r.SingularName, strings.ToLower(r.Kind)}, r.ShortNames...)
			all = append(all, spelling.Resource{GroupResource: version.WithResource(r.Name).GroupResource(), Aliases: aliases})
		}
	}
	return all
}

// recordedResources finds those of other clusters, and those that no longer exist.
func (in *inquiry) recordedResources(ctx context.Context) (all []spelling.Resource, err error) {
	list, err := in.Summarize(ctx, in.Question, query.MaxGroups, "objectRef.apiGroup", "objectRef.resource")
	if err != nil {
		return nil, err
	}
	for _, item := range list.Items {
		plural := item.Values["objectRef.resource"]
		singulars := []string{strings.TrimSuffix(plural, "s"), strings.TrimSuffix(plural, "es"), strings.TrimSuffix(plural, "ies") + "y"}
		all = append(all, spelling.Resource{GroupResource: schema.GroupResource{Group: item.Values["objectRef.apiGroup"], Resource: plural}, Aliases: singulars})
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

// matchResources reads TYPE[.VERSION][.GROUP][/SUBRESOURCE]. As in kubectl, a group may be cut short at a dot.
func matchResources(text string, known []spelling.Resource) (matches []resourceMatch) {
	name, group, subresource, qualified := spelling.SplitResource(text)
	seen := map[schema.GroupResource]bool{}
	for _, k := range known {
		match, key := resourceMatch{resource: k.Resource, subresource: subresource}, schema.GroupResource{Resource: k.Resource}
		if qualified {
			match.group, key.Group = &k.Group, k.Group
		}
		named := name != "" && (name == k.Resource || slices.Contains(k.Aliases, name))
		if named && !seen[key] && (!qualified || strings.HasPrefix(k.Group+".", group+".")) {
			seen[key], matches = true, append(matches, match)
		}
	}
	return matches
}

// resolveAll asks the cheapest source that knows each name, and refuses a name that none knows.
func (env *environment) resolveAll(ctx context.Context, in *inquiry, names []string) (all []resourceMatch, err error) {
	for _, name := range names {
		matches := matchResources(name, spelling.BuiltInResources())
		if len(matches) == 0 {
			matches = matchResources(name, env.discoveredResources())
		}
		if len(matches) == 0 {
			recorded, err := in.recordedResources(ctx)
			if err != nil {
				return nil, err
			}
			if matches = matchResources(name, recorded); len(matches) == 0 {
				return nil, fmt.Errorf(`the resource type %q is unknown to the cluster, and no record %s has it; %s`, name, in.extent, adviceOn(name, recorded))
			}
		}
		all = append(all, matches...)
	}
	return all, nil
}

func adviceOn(unknown string, recorded []spelling.Resource) string {
	var names []string
	for _, known := range slices.Concat(recorded, spelling.BuiltInResources()) {
		names = append(names, known.Resource)
	}
	if nearest, ok := spelling.Nearest(spelling.Plural(unknown), names, 2); ok {
		return fmt.Sprintf("the nearest is %q", nearest)
	}
	return `"kubectl audits top resource" lists the recorded types`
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
