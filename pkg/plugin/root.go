// Package plugin has the commands of "kubectl audits".
package plugin

import (
	"fmt"

	"github.com/spf13/cobra"
	"k8s.io/cli-runtime/pkg/genericclioptions"
	"k8s.io/cli-runtime/pkg/genericiooptions"

	"kubeaudits.io/kube-audits/pkg/version"
)

// environment is what every command gets from the root command.
type environment struct {
	genericiooptions.IOStreams
	kubeconfig *genericclioptions.ConfigFlags
}

// NewCommand returns the root command. The caller prints the error that it ends with.
func NewCommand(streams genericiooptions.IOStreams) *cobra.Command {
	root := &cobra.Command{
		Use:           "kubectl-audits",
		Short:         "Who did what in a Kubernetes cluster, and when",
		Annotations:   map[string]string{cobra.CommandDisplayNameAnnotation: "kubectl audits"},
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetIn(streams.In)
	root.SetOut(streams.Out)
	root.SetErr(streams.ErrOut)
	env := &environment{IOStreams: streams, kubeconfig: addKubeconfigFlags(root)}
	root.AddCommand(newVersionCommand(env))
	return root
}

// addKubeconfigFlags adds kubectl's flags. Its --user and --cluster get longer names, because here
// those two select records.
func addKubeconfigFlags(root *cobra.Command) *genericclioptions.ConfigFlags {
	config, flags := genericclioptions.NewConfigFlags(true), root.PersistentFlags()
	config.AuthInfoName, config.ClusterName = nil, nil
	config.AddFlags(flags)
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
