package plugin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/fields"

	"kubeaudits.io/kube-audits/pkg/internal/client/roles"
	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
	"kubeaudits.io/kube-audits/pkg/query"
)

// selector is a flag that stands for a field. Several values mean any of them.
type selector struct {
	flag, field, usage string
	// commas is set where no value can hold one, so that it can separate values.
	commas bool
}

var selectors = []selector{
	{flag: "user", field: "user.username", usage: "Requests of this `user`"},
	{flag: "user-uid", field: "user.uid", usage: "Requests of the user with this `UID`"},
	{flag: "group", field: "user.groups", usage: "Requests of the members of this `group`"},
	{flag: "impersonated", field: "impersonatedUser.username", usage: "Requests made as this `user` by someone else"},
	{flag: "scope", field: "scope", usage: "Requests of this `scope`: user, or system for names that start with system:", commas: true},
	{flag: "verb", field: "verb", usage: "Requests with one of these `verbs`, such as create,delete", commas: true},
	{flag: "api-group", field: "objectRef.apiGroup", usage: "Requests to this API `group`; '' is the core group"},
	{flag: "subresource", field: "objectRef.subresource", usage: "Requests to this `subresource`, such as exec; '' is none"},
	{flag: "name", field: "objectRef.name", usage: "Requests for objects with this `name`"},
	{flag: "path", field: "nonResourceURL", usage: "Requests for this non-resource `path`, such as /metrics"},
	{flag: "code", field: "responseStatus.code", usage: "Requests answered with one of these `codes`, such as 401,403", commas: true},
	{flag: "source-ip", field: "sourceIPs", usage: "Requests from this `address` or CIDR"},
	{flag: "user-agent", field: "userAgent", usage: "Requests with exactly this user `agent`"},
	{flag: "audit-id", field: "auditID", usage: "The request with this audit `ID`"},
	{flag: "stage", field: "stage", usage: "Records of these `stages`, such as ResponseComplete", commas: true},
	{flag: "level", field: "level", usage: "Records of these audit `levels`, such as RequestResponse", commas: true},
}

// scope has the flags that every command takes: when, and where.
type scope struct {
	since, until             string
	cluster, targetNamespace string
	allNamespaces            bool
}

func (s *scope) addFlags(command *cobra.Command, env *environment) {
	flags := command.Flags()
	flags.StringVar(&s.since, "since", "", "Start at this `time`: an age (2h, 7d), a date in UTC, RFC 3339 or Unix time (default: all stored time)")
	flags.StringVar(&s.until, "until", "", "End before this `time`")
	s.addPlaceFlags(command, env)
}

func (s *scope) addPlaceFlags(command *cobra.Command, env *environment) {
	flags := command.Flags()
	flags.StringVar(&s.cluster, "cluster", "", "Only records of the cluster with this `name` (default: all clusters)")
	flags.StringVarP(&s.targetNamespace, "target-namespace", "N", "", "Only requests to this `namespace`, in any cluster; -n reads with the rights of a namespace's tenants")
	flags.BoolVarP(&s.allNamespaces, "all-namespaces", "A", false, "Read the whole trail, as is the default without -n")
	complete(command, "cluster", env.completeField("cluster"))
	complete(command, "target-namespace", env.completeField("objectRef.namespace"))
}

const allTime = "in all stored time"

// inquiry is a question to a trail, and the words for where it looks.
type inquiry struct {
	*trail.Trail
	trail.Question
	extent string
}

// open pins ages to one moment, so that all the requests of a command cover the same time.
func (s *scope) open(env *environment) (*inquiry, error) {
	if s.allNamespaces && *env.namespace != "" {
		return nil, errors.New("-A and -n contradict each other")
	}
	in, now := &inquiry{}, time.Now().Truncate(time.Second)
	var bounds [2]time.Time
	var words []string
	for i, flag := range []struct{ name, value string }{{"since", s.since}, {"until", s.until}} {
		if flag.value == "" {
			continue
		}
		t, err := query.ParseTime(flag.value, now)
		if err != nil {
			return nil, fmt.Errorf("--%s: %w", flag.name, err)
		}
		if _, err := strconv.ParseFloat(flag.value, 64); err == nil && t.Year() == 1970 && t.Unix() > 1 {
			env.notef("Warning: --%s %q is read as Unix time, in 1970. An age needs a unit, as in 24h.", flag.name, flag.value)
		}
		text := t.Format(time.RFC3339Nano)
		bounds[i], in.Question, words = t, in.Where(flag.name, text), append(words, flag.name+" "+text)
	}
	if s.until != "" && !bounds[0].Before(bounds[1]) {
		return nil, errors.New("--since must be earlier than --until")
	}
	if len(words) == 0 {
		words = append(words, allTime)
	}
	if namespace := *env.namespace; namespace != "" {
		words = append(words, "in the trail of namespace "+namespace)
	}
	if s.targetNamespace != "" {
		in.Question, words = in.Where("objectRef.namespace", s.targetNamespace), append(words, "in namespace "+s.targetNamespace)
	}
	if s.cluster != "" {
		in.Question, words = in.Where("cluster", s.cluster), append(words, "in cluster "+s.cluster)
	}
	in.extent = strings.Join(words, " ")
	var err error
	in.Trail, err = env.connect()
	return in, err
}

// selection has the flags of the commands that take any selector.
type selection struct {
	scope
	values                  map[string]*[]string
	resources, accounts     []string
	actors                  []string
	filters, fields, labels []string
	texts                   []string
	credential              string
	failed, succeeded       bool
}

func (s *selection) addFlags(command *cobra.Command, env *environment) {
	s.scope.addFlags(command, env)
	flags := command.Flags()
	s.values = map[string]*[]string{}
	for _, sel := range selectors {
		if sel.commas {
			s.values[sel.flag] = flags.StringSlice(sel.flag, nil, sel.usage)
		} else {
			s.values[sel.flag] = flags.StringArray(sel.flag, nil, sel.usage)
		}
		complete(command, sel.flag, env.completeField(sel.field))
	}
	flags.StringArrayVar(&s.accounts, "serviceaccount", nil, "Requests of this service account, as `NAMESPACE/NAME`")
	flags.StringSliceVar(&s.resources, "resource", nil, "Requests to one of these `types`, such as deploy,Secret,pods/exec")
	flags.StringSliceVar(&s.actors, "actor", nil, "Requests of these `kinds` of actors: person, workload or platform")
	flags.StringVar(&s.credential, "credential", "", "Requests made with the token or certificate that has this `ID`")
	flags.StringArrayVar(&s.texts, "text", nil, "Records that hold each of these `words` anywhere, in any letter case; of an audit ID, give the start")
	flags.BoolVar(&s.failed, "failed", false, "Only requests that failed")
	flags.BoolVar(&s.succeeded, "succeeded", false, "Only requests that succeeded")
	flags.StringArrayVar(&s.filters, "filter", nil, "Only records for which this CEL `expression` is true")
	flags.StringArrayVar(&s.fields, "field-selector", nil, "A field `selector`, such as verb!=watch")
	flags.StringArrayVarP(&s.labels, "selector", "l", nil, "A `selector` on the labels of records, such as 'verb notin (get,list)'")
	command.MarkFlagsMutuallyExclusive("failed", "succeeded")
	complete(command, "resource", env.completeField("objectRef.resource"))
	complete(command, "actor", cobra.FixedCompletions(actorKinds, cobra.ShellCompDirectiveNoFileComp))
	complete(command, "serviceaccount", env.completeServiceAccounts)
}

func (s *selection) open(ctx context.Context, env *environment) (*inquiry, error) {
	in, err := s.scope.open(env)
	if err != nil {
		return nil, err
	}
	resources, err := env.resolveAll(ctx, in, s.resources)
	if err != nil {
		return nil, err
	}
	// The user's filters come first, so that the server's messages count them as the user does.
	in.Filters, in.Labels = slices.Clone(s.filters), strings.Join(s.labels, ",")
	in.Question = whereResources(in.Question, resources)
	for _, words := range s.texts {
		in.Question = in.Where("text", words)
	}
	if s.credential != "" {
		in.Question = in.Where("credential", s.credential)
	}
	if s.failed {
		in.Question = in.Where("result", "failure")
	} else if s.succeeded {
		in.Question = in.Where("result", "success")
	}
	for _, sel := range selectors {
		values, err := s.valuesOf(sel.flag)
		if err != nil {
			return nil, fmt.Errorf("--%s: %w", sel.flag, err)
		}
		in.Question = in.WhereAny(sel.field, values)
	}
	ofActors, err := actorTerms(s.actors)
	if err != nil {
		return nil, err
	}
	in.Terms = slices.Concat(in.Terms, ofActors, s.fields)
	return in, checkFieldSelector(strings.Join(s.fields, ","))
}

// openFor is open for the commands whose arguments are TYPE or TYPE/NAME.
func (s *selection) openFor(ctx context.Context, env *environment, args []string) (*inquiry, error) {
	resource, name, err := splitObject(args)
	switch {
	case err != nil:
		return nil, err
	case resource != "" && len(s.resources) > 0:
		return nil, errors.New("give the type either as an argument or with --resource")
	case resource != "":
		s.resources = []string{resource}
	}
	in, err := s.open(ctx, env)
	if err == nil && name != "" {
		in.Question = in.Where("objectRef.name", name)
	}
	if slices.Contains(commonSubresources, name) {
		env.notef("Looking for objects named %s. For the subresource, use --resource %s/%[1]s.", name, resource)
	}
	return in, err
}

var commonSubresources = []string{"exec", "attach", "portforward", "proxy", "log", "status", "scale", "token", "eviction", "binding", "approval"}

func (s *selection) valuesOf(flag string) ([]string, error) {
	values := slices.Clone(*s.values[flag])
	for i, value := range values {
		if flag == "verb" {
			values[i] = strings.ToLower(value)
		} else if _, err := strconv.ParseUint(value, 10, 16); flag == "code" && err != nil {
			return nil, fmt.Errorf("%q is not a response code such as 403", value)
		}
	}
	if flag == "source-ip" && len(values) > 1 {
		return nil, errors.New("it can be given only once")
	}
	if flag == "user" {
		for _, account := range s.accounts {
			name, err := serviceAccountUser(account)
			if err != nil {
				return nil, err
			}
			values = append(values, name)
		}
	}
	return values, nil
}

// checkFieldSelector refuses the keys that would make the plugin's words about time and limits untrue.
func checkFieldSelector(text string) error {
	parsed, err := fields.ParseSelector(text)
	if err != nil {
		return fmt.Errorf("--field-selector: %w", err)
	}
	instead := map[string]string{"since": "--since", "until": "--until", "max": "--limit", "by": "kubectl audits top", "interval": "--interval", "count": "--requests"}
	for _, term := range parsed.Requirements() {
		if flag, ok := instead[term.Field]; ok {
			return fmt.Errorf("--field-selector: use %s instead of %q", flag, term.Field)
		}
	}
	return nil
}

func serviceAccountUser(account string) (string, error) {
	user := roles.ServiceAccountPrefix + strings.Replace(account, "/", ":", 1)
	if _, _, ok := roles.SplitServiceAccount(user); !ok {
		return "", fmt.Errorf("the service account %q is not of the form NAMESPACE/NAME", account)
	}
	return user, nil
}
