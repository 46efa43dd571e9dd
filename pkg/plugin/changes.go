package plugin

import (
	"github.com/spf13/cobra"
	"k8s.io/cli-runtime/pkg/printers"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
)

type changes struct {
	listing
	diff, direct bool
}

func newChangesCommand(env *environment) *cobra.Command {
	c := &changes{listing: listing{environment: env, noun: "change"}}
	command := &cobra.Command{
		Use:   "changes [TYPE[/NAME]]",
		Short: "Say what changed, newest first, or follow new changes",
		Long: `Say what changed, in a sentence for each request, newest first.

Reads, failures and dry runs are no changes. What programs write to Leases, Events and endpoints is left out
unless you name the type, and what they write to a status unless you give --subresource status.`,
		Example: `  # What did someone choose to change in the last hour?
  kubectl audits changes --since 1h --direct

  # What happened to the Deployments of a namespace, with diffs?
  kubectl audits changes deploy -n shop --diff

  # Watch a rollout
  kubectl audits changes -N shop --follow`,
		Args:              cobra.MaximumNArgs(2),
		ValidArgsFunction: env.completeObject,
		RunE: func(command *cobra.Command, args []string) error {
			printer, err := c.newPrinter()
			if err != nil {
				return err
			}
			if c.direct {
				c.fields = append(c.fields, "direct=true")
			}
			return list(command, args, &c.listing, (*trail.Trail).Changes, printer)
		},
	}
	c.addFlags(command)
	command.Flags().BoolVar(&c.diff, "diff", false, "Show the diff of each change")
	command.Flags().BoolVar(&c.direct, "direct", false, "Leave out what only follows from another change: the platform's work, and Helm's bookkeeping")
	addOutputFlag(command, &c.output, "wide", "json", "yaml", "jsonpath=", "go-template=")
	command.MarkFlagsMutuallyExclusive("diff", "output")
	return command
}

var changeCells = map[string]func(*auditsv1.AuditChange) string{
	"TIME":    func(c *auditsv1.AuditChange) string { return render.Time(c.RequestReceivedTimestamp.Time) },
	"CLUSTER": func(c *auditsv1.AuditChange) string { return c.Cluster },
	"USER":    func(c *auditsv1.AuditChange) string { return render.Actor(c.User, c.ImpersonatedUser) },
	"RECORD":  func(c *auditsv1.AuditChange) string { return c.Name },
	"CHANGE":  func(c *auditsv1.AuditChange) string { return c.Summary },
}

func (c *changes) newPrinter() (printer[auditsv1.AuditChange], error) {
	switch {
	case c.diff:
		return textPrinter(&c.listing, "", c.withDiff, ""), nil
	case c.output == "":
		return tablePrinter(&c.listing, changeCells, "TIME", "CLUSTER", "USER", "CHANGE"), nil
	case c.output == "wide":
		return tablePrinter(&c.listing, changeCells, "TIME", "CLUSTER", "USER", "RECORD", "CHANGE"), nil
	}
	return dataPrinter[auditsv1.AuditChange](&c.listing)
}

func (c *changes) withDiff(change *auditsv1.AuditChange) (string, error) {
	text := &styledText{color: printers.AllowsColorOutput(c.Out)}
	text.line(bold, changeCells["TIME"](change)+"  "+changeCells["USER"](change)+"  "+change.Summary)
	text.line(faint, margin+"in cluster "+change.Cluster+" (record "+change.Name+")")
	var request any
	if change.Request != nil {
		request = change.Request
	}
	err := text.details(change.Notes, change.Diff, request)
	return text.String() + "\n", err
}
