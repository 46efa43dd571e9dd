package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"kubeaudits.io/kube-audits/pkg/apiserver"
	"kubeaudits.io/kube-audits/pkg/store"
)

func newMigrateCommand() *cobra.Command {
	var (
		options apiserver.ClickHouseOptions
		dryRun  bool
	)
	command := &cobra.Command{
		Use:   "migrate",
		Short: "Create or upgrade the schema in your ClickHouse",
		Long:  "Create or upgrade the schema in your ClickHouse, for sites where the server may not. It is harmless to run twice.",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			config := options.Config()
			if dryRun {
				config.DSN = cmp.Or(config.DSN, "clickhouse://localhost")
				script, err := store.DDL(config)
				fmt.Fprint(command.OutOrStdout(), script)
				return err
			}
			if config.DSN == "" {
				return errors.New("--clickhouse-dsn or CLICKHOUSE_DSN is needed; the embedded ClickHouse is migrated when the server starts")
			}
			version, err := store.Migrate(command.Context(), config)
			if err != nil {
				return err
			}
			fmt.Fprintf(command.OutOrStdout(), "The schema is at version %d.\n", version)
			return nil
		},
	}
	options.AddFlags(command.Flags())
	command.Flags().BoolVar(&dryRun, "dry-run", false, "Print the statements, which suit a database in any older state, and connect to nothing.")
	return command
}
