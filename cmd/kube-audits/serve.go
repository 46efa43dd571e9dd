package main

import (
	"context"

	"github.com/spf13/cobra"
	cliflag "k8s.io/component-base/cli/flag"
	"k8s.io/component-base/logs"

	"kubeaudits.io/kube-audits/pkg/apiserver"
)

func newServeCommand() *cobra.Command {
	options := apiserver.NewOptions()
	command := &cobra.Command{
		Use:   "serve",
		Short: "Run the aggregated API server and the receiver of events",
		Long:  "Run the aggregated API server and the receiver of events. Readers are authenticated and authorized by the host cluster.",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			server, err := newServer(command.Context(), options)
			if err != nil {
				return err
			}
			return server.Run(command.Context())
		},
	}
	addFlagSets(command, options.Flags())
	return command
}

func addFlagSets(command *cobra.Command, sets cliflag.NamedFlagSets) {
	logs.AddFlags(sets.FlagSet("logging"))
	for _, set := range sets.FlagSets {
		command.Flags().AddFlagSet(set)
	}
	const columns = 120
	cliflag.SetUsageAndHelpFunc(command, sets, columns)
}

func newServer(ctx context.Context, options *apiserver.Options) (*apiserver.Server, error) {
	logs.InitLogs()
	limitHeap()
	return apiserver.New(ctx, options)
}
