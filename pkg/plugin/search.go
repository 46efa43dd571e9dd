package plugin

import (
	"github.com/spf13/cobra"

	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
)

type search struct {
	listing
}

func newSearchCommand(env *environment) *cobra.Command {
	s := &search{listing{environment: env, noun: "record"}}
	command := &cobra.Command{
		Use:   "search [TYPE[/NAME]]",
		Short: "List records, newest first, or follow new ones",
		Long: `List the records that match, newest first.

All flags must hold. A flag that is given several times matches any of its values.`,
		Example: `  # What did alice delete in the last two hours?
  kubectl audits search --since 2h --user alice@example.com --verb delete

  # Everything about one object, read with a tenant's rights
  kubectl audits search deploy/web -n shop

  # Watch for shells and for denials
  kubectl audits search --resource pods/exec --follow
  kubectl audits search --code 401,403 --follow

  # Who created pods on the host's network?
  kubectl audits search pods --filter 'requestObject.spec.hostNetwork == true'

  # A week of failures, for a spreadsheet
  kubectl audits search --since 7d --failed -o csv > failures.csv`,
		Args:              cobra.MaximumNArgs(2),
		ValidArgsFunction: env.completeObject,
		RunE: func(command *cobra.Command, args []string) error {
			printer, err := s.newPrinter()
			if err != nil {
				return err
			}
			return list(command, args, &s.listing, (*trail.Trail).Records, printer)
		},
	}
	s.addFlags(command)
	addOutputFlag(command, &s.output, "wide", "json", "yaml", "jsonl", "csv", "name", "jsonpath=", "go-template=")
	return command
}
