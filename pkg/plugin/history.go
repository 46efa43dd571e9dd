package plugin

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/client/timeline"
	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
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
	flags.BoolVar(&h.skipStatus, "skip-status", false, "Leave out the status, and what programs wrote only to that")
	flags.BoolVar(&h.noDiff, "no-diff", false, "Show only who did what, and when")
	addOutputFlag(command, &h.output, "json", "yaml")
	return command
}

func (h *historyCommand) run(ctx context.Context, args []string) error {
	if h.limit < 0 {
		return errNegativeLimit
	}
	in, name, err := h.openObject(ctx, h.environment, "history", args)
	if err != nil {
		return err
	}
	histories, more, err := timeline.Read(ctx, in.Trail, in.Question, history.Options{Name: name, SkipStatus: h.skipStatus}, h.limit)
	if err != nil {
		return err
	}
	if err := h.print(histories); err != nil {
		return err
	}
	if more {
		h.notef("There are older requests than these. Use --limit 0, or --skip-status.")
	} else if len(histories) == 0 {
		h.notef("No changes to %s are recorded %s.", strings.Join(args, "/"), in.extent)
		sweeps, err := in.Count(ctx, in.Where("verb", "deletecollection").Where("result", "success"))
		if err != nil {
			return err
		} else if sweeps > 0 {
			resource, _, _ := strings.Cut(args[0], "/")
			h.notef(`It may have been deleted with its collection: "kubectl audits search %s --verb deletecollection" lists such requests.`, resource)
		}
	}
	return h.noteAttempts(ctx, in, name)
}

// noteAttempts counts the requests that changed nothing.
func (h *historyCommand) noteAttempts(ctx context.Context, in *inquiry, name string) error {
	attempts := history.Attempts(in.Where("objectRef.name", name))
	if h.skipStatus {
		attempts = attempts.Filter(`objectRef.subresource != "status"`)
	}
	var parts []string
	for _, kind := range []struct {
		noun     string
		question trail.Question
	}{{"denied or failed request", attempts.Where("result", "failure")}, {"dry run", attempts.Filter(history.DryRunFilter)}} {
		count, err := in.Count(ctx, kind.question)
		if err != nil {
			return err
		} else if count > 0 {
			parts = append(parts, render.Counted(count, kind.noun))
		}
	}
	if len(parts) > 0 {
		h.notef(`Not shown: %s. "kubectl audits search" has every request.`, strings.Join(parts, " and "))
	}
	return nil
}

// openObject is open for the commands whose arguments are TYPE/NAME. Its question has the type, and not the name.
func (s *scope) openObject(ctx context.Context, env *environment, command string, args []string) (in *inquiry, name string, err error) {
	resource, name, err := splitObject(args)
	if err != nil {
		return nil, "", err
	} else if name == "" {
		return nil, "", fmt.Errorf("name one object, as in: kubectl audits %s deploy/web -n shop", command)
	}
	if in, err = s.open(env); err != nil {
		return nil, "", err
	}
	resources, err := env.resolveAll(ctx, in, []string{resource})
	in.Question = whereResources(in.Question, resources)
	return in, name, err
}
