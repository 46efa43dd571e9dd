// Package plugin has the commands of "kubectl audits".
package plugin

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"k8s.io/cli-runtime/pkg/genericclioptions"
	"k8s.io/cli-runtime/pkg/genericiooptions"

	"kubeaudits.io/kube-audits/pkg/generated/clientset/versioned"
	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
	"kubeaudits.io/kube-audits/pkg/printable"
	"kubeaudits.io/kube-audits/pkg/version"
)

// environment is what every command gets from the root command.
type environment struct {
	genericiooptions.IOStreams
	kubeconfig *genericclioptions.ConfigFlags
	// namespace comes only from -n. The kubeconfig's would hide records without a word.
	namespace *string
	warned    []string
	// bulk is set for an export, which costs both sides far less over HTTP/1.1.
	bulk bool
}

// notef writes one line that is not part of the answer.
func (env *environment) notef(format string, args ...any) {
	fmt.Fprintln(env.ErrOut, printable.Line(fmt.Sprintf(format, args...)))
}

// HandleWarningHeader passes on each of the server's warnings once.
func (env *environment) HandleWarningHeader(_ int, _, text string) {
	// The commands tell of a cut in the words of their own flags.
	if !slices.Contains(env.warned, text) && !strings.Contains(text, "max in --field-selector") {
		env.warned = append(env.warned, text)
		env.notef("Warning: %s", text)
	}
}

func (env *environment) connect() (*trail.Trail, error) {
	config, err := env.kubeconfig.ToRESTConfig()
	if err != nil {
		return nil, err
	}
	config.QPS, config.WarningHandler = -1, env
	if env.bulk {
		config.NextProtos = []string{"http/1.1"}
	}
	clientset, err := versioned.NewForConfig(config)
	if err != nil {
		return nil, err
	}
	return &trail.Trail{Client: clientset.AuditsV1().RESTClient(), Namespace: *env.namespace}, nil
}

// questions returns the commands that ask the trail something, and end.
func questions(env *environment) []*cobra.Command {
	return []*cobra.Command{
		newSearchCommand(env), newChangesCommand(env), newHistoryCommand(env), newTopCommand(env), newFindingsCommand(env), newRBACCommand(env),
		newTraceCommand(env), newWhyCommand(env), newShowCommand(env), newNewCommand(env),
	}
}

// NewCommand returns the root command. The caller prints the error that it ends with.
func NewCommand(streams genericiooptions.IOStreams) *cobra.Command {
	root := &cobra.Command{
		Use:   "kubectl-audits",
		Short: "Who did what in a Kubernetes cluster, and when",
		Long: `Who did what in a Kubernetes cluster, and when.

The commands read the trail of all clusters. With -n they read that of one namespace of the host cluster
and of its view, which a tenant may do. The namespace in the kubeconfig is never used.`,
		Example: `  kubectl audits changes --since 1h --direct
  kubectl audits findings -o wide
  kubectl audits trace RECORD
  kubectl audits search --since 1h --failed
  kubectl audits history deploy/web -n shop
  kubectl audits top user --since 24h
  kubectl audits rbac --serviceaccount shop/ci`,
		Annotations:   map[string]string{cobra.CommandDisplayNameAnnotation: "kubectl audits"},
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetIn(streams.In)
	root.SetOut(streams.Out)
	root.SetErr(streams.ErrOut)
	root.SetUsageTemplate(strings.Replace(root.UsageTemplate(), "{{.InheritedFlags.FlagUsages | trimTrailingWhitespaces}}",
		`  -n, --namespace, --context, --kubeconfig and the others that "kubectl audits --help" lists`, 1))
	env := &environment{IOStreams: streams, kubeconfig: addKubeconfigFlags(root)}
	env.namespace = env.kubeconfig.Namespace
	complete(root, "namespace", env.completeNamespaces)
	complete(root, "context", env.completeContexts)
	root.AddCommand(questions(env)...)
	root.AddCommand(newConsoleCommand(env), newDoctorCommand(env), newMCPCommand(env), newVersionCommand(env))
	return root
}

// addKubeconfigFlags adds kubectl's flags. Its --user and --cluster get longer names, because here
// those two select records.
func addKubeconfigFlags(root *cobra.Command) *genericclioptions.ConfigFlags {
	config, flags := genericclioptions.NewConfigFlags(true), root.PersistentFlags()
	config.AuthInfoName, config.ClusterName = nil, nil
	config.AddFlags(flags)
	flags.Lookup("namespace").Usage = "Read the host cluster's trail of this namespace, and its view, as its tenants may"
	config.AuthInfoName = flags.String("kubeconfig-user", "", "The name of the kubeconfig user to use (kubectl's --user)")
	config.ClusterName = flags.String("kubeconfig-cluster", "", "The name of the kubeconfig cluster to use (kubectl's --cluster)")
	return config
}

func newVersionCommand(env *environment) *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the plugin's version",
		Args:  cobra.NoArgs,
		Run:   func(*cobra.Command, []string) { fmt.Fprintln(env.Out, "kubectl-audits", version.String()) },
	}
}
