package plugin

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"k8s.io/cli-runtime/pkg/printers"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/record"
)

type traceCommand struct {
	*environment
	scope
	output string
}

func newTraceCommand(env *environment) *cobra.Command {
	t := &traceCommand{environment: env}
	command := &cobra.Command{
		Use:   "trace RECORD",
		Short: "Say who is behind a request",
		Long: `Say who is behind a request: whose credential it was, who had that issued and for which pod, who had a
shell in that pod, and what else the credential did. Each step names the record that shows it.

"-o wide" of findings, changes and search gives the names of records.`,
		Example: `  # From the worst finding to the person
  kubectl audits findings -o wide
  kubectl audits trace 1j3bic39h40-6hqlj7qok7191`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return fmt.Errorf("name one record; %s", whereRecordsAre)
			}
			return nil
		},
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(command *cobra.Command, args []string) error { return t.trace(command.Context(), args[0]) },
	}
	addOutputFlag(command, &t.output, "json", "yaml")
	return command
}

func newWhyCommand(env *environment) *cobra.Command {
	t := &traceCommand{environment: env}
	command := &cobra.Command{
		Use:   "why TYPE/NAME",
		Short: "Say why an object exists or went away",
		Long: `Say why an object exists or went away: from its creation or deletion, up through its owners and their
controllers, to the request of a person or a workload. Owners need the audit level Request or RequestResponse.`,
		Example: `  # Who is behind this pod?
  kubectl audits why pod/web-5f6f8bf986-x2x9k -n shop

  # Why did it exist, before it was deleted at noon?
  kubectl audits why pod/web-0 -N shop --until 2026-03-01T12:00:00Z`,
		Args:              cobra.MaximumNArgs(2),
		ValidArgsFunction: env.completeObject,
		RunE:              func(command *cobra.Command, args []string) error { return t.why(command.Context(), args) },
	}
	t.addFlags(command, env)
	addOutputFlag(command, &t.output, "json", "yaml")
	return command
}

const whereRecordsAre = `"-o wide" of findings, changes and search has their names`

func (t *traceCommand) trace(ctx context.Context, argument string) error {
	name := argument[strings.LastIndexByte(argument, '/')+1:] // As "-o name" writes it.
	if _, ok := record.ParseName(name); !ok {
		return fmt.Errorf("%.100q is not the name of a record; %s", argument, whereRecordsAre)
	}
	in, err := t.open(t.environment)
	if err != nil {
		return err
	}
	trace, err := in.Trace(ctx, name)
	if err != nil {
		return err
	} else if trace == nil {
		return fmt.Errorf("there is no record %s %s", name, in.extent)
	}
	if t.output != "" {
		return render.Data(t.Out, t.output, trace)
	}
	return t.print([]auditsv1.AuditTrace{*trace}, false)
}

func (t *traceCommand) why(ctx context.Context, args []string) error {
	in, name, err := t.openObject(ctx, t.environment, "why", args)
	if err != nil {
		return err
	}
	list, err := in.Causes(ctx, in.Where("objectRef.name", name))
	if err != nil {
		return err
	} else if len(list.Items) == 0 {
		t.notef("No creation or deletion of %s is recorded %s. It may be older than the trail. A name that was generated is logged only at the audit level RequestResponse.",
			strings.Join(args, "/"), in.extent)
	}
	if t.output != "" {
		return render.Data(t.Out, t.output, list)
	}
	return t.print(list.Items, true)
}

func (t *traceCommand) print(traces []auditsv1.AuditTrace, titled bool) error {
	text := &styledText{color: printers.AllowsColorOutput(t.Out)}
	for i, trace := range traces {
		if i > 0 {
			text.line(plain, "")
		}
		if titled {
			text.line(bold, fmt.Sprintf("=== %s, cluster %s", render.Object(trace.ObjectRef), trace.Cluster))
		}
		steps := trace.Steps
		// A request that is its own cause has been told already.
		if last := len(steps) - 1; last > 0 && steps[last].Question != steps[last-1].Question {
			steps = steps[:last]
		}
		var rows [][]string
		for j, step := range steps {
			if j > 0 && step.Question != steps[j-1].Question {
				rows = append(rows, []string{blank})
			}
			mark := map[string]string{auditsv1.CertaintyGap: "GAP: "}[step.Certainty]
			rows = append(rows, []string{render.Time(step.Time.Time), step.Record, strings.Repeat("  ", int(step.Depth)) + mark + step.Summary})
		}
		if err := (&table{out: text, header: []string{"TIME", "RECORD", "STEP"}}).write(rows); err != nil {
			return err
		}
	}
	if _, err := io.WriteString(t.Out, text.String()); err != nil {
		return err
	}
	t.noteCredentials(traces)
	return nil
}

// noteCredentials gives the next command to run.
func (t *traceCommand) noteCredentials(traces []auditsv1.AuditTrace) {
	var noted []string
	for _, trace := range traces {
		for _, step := range trace.Steps {
			if step.Kind == "credential" && step.Credential != "" && !slices.Contains(noted, step.Credential) {
				noted = append(noted, step.Credential)
				t.notef("All that %s did with that credential: kubectl audits search --credential %s --limit 0", step.User, step.Credential)
			}
		}
	}
}
