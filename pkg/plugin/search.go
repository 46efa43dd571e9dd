package plugin

import (
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// The limits of a search that has neither --since nor --limit.
const (
	defaultSearchLimit = 100
	defaultFollowLimit = 10
)

type search struct {
	*environment
	selection
	limit             int
	follow, noHeaders bool
	output            string
}

func newSearchCommand(env *environment) *cobra.Command {
	s := &search{environment: env}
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
			if !command.Flags().Changed("limit") && s.since == "" {
				s.limit = defaultSearchLimit
				if s.follow {
					s.limit = defaultFollowLimit
				}
			}
			return s.run(command.Context(), args)
		},
	}
	s.addFlags(command, env)
	flags := command.Flags()
	flags.IntVar(&s.limit, "limit", 0, "At most this `number` of stored records; 0 is all (default: all with --since, else 100, or 10 with --follow)")
	flags.BoolVarP(&s.follow, "follow", "f", false, "Print oldest first, and then new records as they arrive")
	flags.BoolVar(&s.noHeaders, "no-headers", false, "Leave out the header of a table or CSV")
	addOutputFlag(command, &s.output, "wide", "json", "yaml", "jsonl", "csv", "name", "jsonpath=", "go-template=")
	command.MarkFlagsMutuallyExclusive("follow", "until")
	return command
}

var errNegativeLimit = errors.New("--limit cannot be negative")

func (s *search) run(ctx context.Context, args []string) error {
	resource, name, err := splitObject(args)
	switch {
	case err != nil:
		return err
	case s.limit < 0:
		return errNegativeLimit
	case resource != "" && len(s.resources) > 0:
		return errors.New("give the type either as an argument or with --resource")
	case resource != "":
		s.resources = []string{resource}
	}
	printer, err := s.newPrinter()
	if err != nil {
		return err
	}
	in, err := s.open(ctx, s.environment)
	if err != nil {
		return err
	}
	if name != "" {
		in.question = in.where("objectRef.name", name)
	}
	if slices.Contains(commonSubresources, name) {
		s.notef("Looking for objects named %s. For the subresource, use --resource %s/%[1]s.", name, resource)
	}
	if s.follow {
		return s.followRecords(ctx, in, printer)
	}
	return s.list(ctx, in, printer)
}

var commonSubresources = []string{"exec", "attach", "portforward", "proxy", "log", "status", "scale", "token", "eviction", "binding", "approval"}

func (s *search) list(ctx context.Context, in *inquiry, printer recordPrinter) error {
	count := 0
	more, err := in.walk(ctx, in.question, s.limit, func(_ pageRequest, list *auditsv1.KubernetesAuditList) error {
		count += len(list.Items)
		return printer.print(list.Items)
	})
	if err == nil {
		err = printer.finish()
	}
	switch {
	case err != nil && count > 0:
		s.notef("The output is incomplete: it ends after %s.", counted(count, "record"))
	case err == nil && count == 0:
		s.noteEmpty(in)
	case more:
		s.notef("These are the newest %d, and more match. For all of them, use --limit 0.", count)
	}
	return err
}

func (env *environment) noteEmpty(in *inquiry) {
	env.notef("No records match %s.", in.extent)
}
