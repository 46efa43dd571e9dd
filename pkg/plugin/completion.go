package plugin

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"kubeaudits.io/kube-audits/pkg/internal/client/roles"
	"kubeaudits.io/kube-audits/pkg/printable"
	"kubeaudits.io/kube-audits/pkg/query"
)

const (
	completionTimeout = 3 * time.Second
	maxCompletions    = 200
)

// complete panics if the flag does not exist, which is a fault of the program.
func complete(command *cobra.Command, flag string, f cobra.CompletionFunc) {
	if err := command.RegisterFlagCompletionFunc(flag, f); err != nil {
		panic(err)
	}
}

// completeField offers the values that the trail has.
func (env *environment) completeField(field string) cobra.CompletionFunc {
	return func(command *cobra.Command, _ []string, prefix string) ([]string, cobra.ShellCompDirective) {
		return env.recordedValues(command, field, prefix, ""), cobra.ShellCompDirectiveNoFileComp
	}
}

func (env *environment) completeServiceAccounts(command *cobra.Command, _ []string, prefix string) ([]string, cobra.ShellCompDirective) {
	var accounts []string
	for _, user := range env.recordedValues(command, "user.username", roles.ServiceAccountPrefix+strings.Replace(prefix, "/", ":", 1), "") {
		if namespace, name, ok := roles.SplitServiceAccount(user); ok {
			accounts = append(accounts, namespace+"/"+name)
		}
	}
	return accounts, cobra.ShellCompDirectiveNoFileComp
}

// completeObject completes TYPE, TYPE/NAME and TYPE NAME, deleted objects included.
func (env *environment) completeObject(command *cobra.Command, args []string, prefix string) ([]string, cobra.ShellCompDirective) {
	var values []string
	switch resource, name, slash := strings.Cut(prefix, "/"); {
	case len(args) == 0 && !slash:
		values = env.recordedValues(command, "objectRef.resource", prefix, "")
	case len(args) == 0:
		for _, value := range env.recordedValues(command, "objectRef.name", name, resource) {
			values = append(values, resource+"/"+value)
		}
	case len(args) == 1 && !strings.Contains(args[0], "/"):
		values = env.recordedValues(command, "objectRef.name", prefix, args[0])
	}
	return values, cobra.ShellCompDirectiveNoFileComp
}

// recordedValues looks only where the flags typed so far do. A shell has no place for an error.
func (env *environment) recordedValues(command *cobra.Command, field, prefix, resource string) (values []string) {
	ctx, cancel := context.WithTimeout(command.Context(), completionTimeout)
	defer cancel()
	typed := func(flag string) string {
		value, _ := command.Flags().GetString(flag) // The command may not have the flag.
		return value
	}
	s := scope{since: typed("since"), until: typed("until"), cluster: typed("cluster"), targetNamespace: typed("target-namespace")}
	in, err := s.open(env)
	if err != nil {
		return nil
	}
	if resource != "" {
		matches, err := env.resolveAll(ctx, in, []string{resource})
		if err != nil {
			return nil
		}
		in.Question = whereResources(in.Question, matches)
	}
	if slices.ContainsFunc(query.Fields, func(f *query.Field) bool { return f.Name == field && f.Type == query.Text }) {
		in.Question = in.Filter(fmt.Sprintf("%s.startsWith(%q)", field, prefix))
	}
	list, err := in.Summarize(ctx, in.Question, maxCompletions, field)
	if err != nil {
		return nil
	}
	for _, item := range list.Items {
		if value := item.Value; value != "" && strings.HasPrefix(value, prefix) && safeToComplete(value) {
			values = append(values, value)
		}
	}
	return values
}

// safeToComplete keeps out what a shell would act on: anyone can put a name into the trail with a
// request that fails, and bash's compgen expands the words that it is given.
func safeToComplete(value string) bool {
	return printable.Line(value) == value && !strings.ContainsAny(value, "$`\\\"'<>|&;(){}[]*?!~# ")
}

func (env *environment) completeNamespaces(command *cobra.Command, _ []string, prefix string) ([]string, cobra.ShellCompDirective) {
	*env.namespace = ""
	return env.recordedValues(command, "objectRef.namespace", prefix, ""), cobra.ShellCompDirectiveNoFileComp
}

func (env *environment) completeContexts(*cobra.Command, []string, string) (names []string, _ cobra.ShellCompDirective) {
	if config, err := env.kubeconfig.ToRawKubeConfigLoader().RawConfig(); err == nil {
		for name := range config.Contexts {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names, cobra.ShellCompDirectiveNoFileComp
}
