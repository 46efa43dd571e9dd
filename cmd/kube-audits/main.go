// Command kube-audits keeps Kubernetes audit events in ClickHouse and serves them as an API resource.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/archive"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/importer"
	"kubeaudits.io/kube-audits/pkg/version"
)

func main() {
	engine.RunIfChild()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// After the first signal, a second one ends the process at once.
	context.AfterFunc(ctx, stop)
	err := newRootCommand().ExecuteContext(ctx)
	klog.Flush()
	if err != nil {
		os.Exit(1)
	}
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:          "kube-audits",
		Short:        "Who did what in a Kubernetes cluster, and when",
		SilenceUsage: true,
	}
	root.AddCommand(newServeCommand(), newStandaloneCommand(), importer.NewCommand(), newMigrateCommand(), &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		Run: func(command *cobra.Command, _ []string) {
			fmt.Fprintf(command.OutOrStdout(), "kube-audits %s (embedded ClickHouse: chDB %s)\n", version.String(), engine.Version)
		},
	})
	root.AddCommand(archive.Commands()...)
	return root
}
