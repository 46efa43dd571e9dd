package plugin

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
)

const defaultHistoryLimit = 200

type historyCommand struct {
	*environment
	scope
	limit              int
	skipStatus, noDiff bool
	output             string
}

func newHistoryCommand(env *environment) *cobra.Command {
	h := &historyCommand{environment: env}
	command := &cobra.Command{
		Use:   "history TYPE/NAME",
		Short: "Show who changed an object, when, and how",
		Long: `Show the changes to an object, oldest first, each with a diff.

Objects of the same name in different clusters, API groups or namespaces are shown apart. Failed requests
and dry runs are left out. Diffs need the audit level RequestResponse.`,
		Example: `  # The life of a Deployment, even after it was deleted
  kubectl audits history deploy/web -n shop

  # The same in another cluster, without what its controller reported
  kubectl audits history deploy/web --cluster prod -N shop --skip-status

  # One line for each change
  kubectl audits history clusterrolebinding/admins --no-diff`,
		Args:              cobra.MaximumNArgs(2),
		ValidArgsFunction: env.completeObject,
		RunE:              func(command *cobra.Command, args []string) error { return h.run(command.Context(), args) },
	}
	h.addFlags(command, env)
	flags := command.Flags()
	flags.IntVar(&h.limit, "limit", defaultHistoryLimit, "At most this `number` of the newest requests; 0 is all")
	flags.BoolVar(&h.skipStatus, "skip-status", false, "Leave out the status, and requests that change only the status")
	flags.BoolVar(&h.noDiff, "no-diff", false, "Show only who did what, and when")
	addOutputFlag(command, &h.output, "json", "yaml")
	return command
}

func (h *historyCommand) run(ctx context.Context, args []string) error {
	resource, name, err := splitObject(args)
	switch {
	case err != nil:
		return err
	case name == "":
		return errors.New("name one object, as in: kubectl audits history deploy/web -n shop")
	case h.limit < 0:
		return errNegativeLimit
	}
	in, err := h.open(h.environment)
	if err != nil {
		return err
	}
	resources, err := h.resolveAll(ctx, in, []string{resource})
	if err != nil {
		return err
	}
	lookup := history.Lookup{Trail: in.Trail, Question: whereResources(in.Question, resources), Name: name, SkipStatus: h.skipStatus, Limit: h.limit}
	result, err := lookup.Run(ctx)
	if err != nil {
		return err
	}
	if err := h.print(result.Histories); err != nil {
		return err
	}
	if result.More {
		h.notef("There are older requests than these. Use --limit 0, or --skip-status.")
	} else if len(result.Histories) == 0 {
		h.notef("No changes to %s/%s are recorded %s.", resource, name, in.extent)
	}
	if result.Swept {
		h.notef(`It may have been deleted with its collection: "kubectl audits search %s --verb deletecollection" lists such requests.`, resources[0].resource)
	}
	var parts []string
	if result.Failures > 0 {
		parts = append(parts, render.Counted(result.Failures, "denied or failed request"))
	}
	if result.DryRuns > 0 {
		parts = append(parts, render.Counted(result.DryRuns, "dry run"))
	}
	if len(parts) > 0 {
		h.notef(`Not shown: %s. "kubectl audits search" has every request.`, strings.Join(parts, " and "))
	}
	return nil
}
