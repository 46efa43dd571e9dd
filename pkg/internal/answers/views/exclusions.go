package views

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/selection"

	"kubeaudits.io/kube-audits/pkg/internal/answers/spelling"
	"kubeaudits.io/kube-audits/pkg/record"
)

// A wrong value after = shows nothing, and someone asks why. After != it shows everything, and nobody does.

var (
	// wellKnown are, by field, the values that a view is likely to leave out.
	wellKnown = map[string][]string{
		"verb":                  {"get", "list", "watch", "create", "update", "patch", "delete", "deletecollection", "post", "put", "head", "options", "proxy", "connect"},
		"objectRef.subresource": {"exec", "attach", "portforward", "proxy", "log", "logs", "status", "scale", "token", "eviction", "binding", "approval", "port-forward"},
		"objectRef.namespace":   {"default", "kube-system", "kube-public", "kube-node-lease"},
		"user.groups":           {"system:masters", "system:nodes", "system:authenticated", "system:unauthenticated", "system:serviceaccounts"},
		"user.username":         {"system:anonymous", "system:apiserver", "kubernetes-admin"},
	}
	// kubernetesName is what the names of namespaces, resources and their groups consist of.
	kubernetesName = regexp.MustCompile(`^[\w./-]*$`)
	nameFields     = []string{"verb", "objectRef.apiGroup", "objectRef.resource", "objectRef.subresource", "objectRef.namespace"}
)

// checkExclusions refuses a term with != that cannot leave out what it seems to.
func checkExclusions(terms fields.Requirements) error {
	excluded := map[string][]string{}
	for _, term := range terms {
		if term.Operator != selection.NotEquals || term.Value == "" {
			continue
		}
		if term.Field == "cluster" || slices.Contains(nameFields, term.Field) {
			excluded[term.Field] = append(excluded[term.Field], strings.Split(term.Value, ",")...)
		} else {
			excluded[term.Field] = append(excluded[term.Field], term.Value)
		}
	}
	for _, term := range terms {
		for _, value := range excluded[term.Field] {
			if err := checkExclusion(term.Field, value, excluded[term.Field]); err != nil {
				return fmt.Errorf("%s!=%.100s would leave out nothing: %w", term.Field, value, err)
			}
		}
	}
	return nil
}

func checkExclusion(field, value string, others []string) error {
	known := wellKnown[field]
	switch {
	case strings.Contains(value, "*") && field != "userAgent":
		return errors.New("a selector has no wildcards")
	case value != strings.Trim(value, " \t\"'"):
		return errors.New("the blanks or quotes around the value are part of it")
	case strings.Contains(value, ",") && !strings.Contains(value, "=") && field != "userAgent":
		return errors.New("a comma does not separate these values; repeat the term for each")
	case field == "cluster":
		return record.ValidateCluster(value)
	case slices.Contains(nameFields, field) && !kubernetesName.MatchString(value), field == "objectRef.namespace" && strings.ContainsAny(value, "_./"):
		return errors.New("no name is spelled so")
	case field == "verb" && !slices.Contains(known, strings.ToLower(value)):
		return fmt.Errorf("the verbs are %s", strings.Join(known, ", "))
	case field == "objectRef.resource" || field == "objectRef.apiGroup":
		return checkResource(field, value, others)
	case slices.Contains(nameFields, field):
		value = strings.ToLower(value)
	}
	return checkTypo(value, known, others)
}

func checkResource(field, value string, others []string) error {
	var resources, groups []string
	for _, r := range spelling.BuiltInResources() {
		resources, groups = append(resources, r.Resource), append(groups, r.Group)
	}
	slices.Sort(resources)
	slices.Sort(groups)
	name, group, subresource, _ := spelling.SplitResource(value)
	if field == "objectRef.apiGroup" {
		name = ""
		group, _, _ = strings.Cut(strings.ToLower(value), "/")
	} else if subresource == "" && slices.Contains(wellKnown["objectRef.subresource"], name) && spelling.Plural(name) != name {
		return fmt.Errorf("%s is a subresource", name)
	}
	if i := slices.IndexFunc(groups, func(known string) bool { return strings.HasPrefix(known, group+".") }); i >= 0 && !slices.Contains(groups, group) {
		return fmt.Errorf("the group's whole name is %s", groups[i])
	}
	if field == "objectRef.apiGroup" {
		return checkTypo(group, groups, others)
	}
	return errors.Join(checkTypo(spelling.Plural(name), resources, others), checkTypo(group, groups, nil), checkTypo(subresource, wellKnown["objectRef.subresource"], nil))
}

func checkTypo(value string, known, others []string) error {
	const shortest = 4
	if meant, ok := spelling.Nearest(value, known, 1); ok && len(value) >= shortest && !slices.Contains(known, value) && !slices.Contains(others, meant) {
		return fmt.Errorf("it looks like a typo of %s; if it is none, leave that out too", meant)
	}
	return nil
}
