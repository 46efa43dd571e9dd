package plugin

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/query"
)

const defaultFindingsLimit = 100

type findings struct {
	*environment
	selection
	rule, severity, rulesFile, output string
	limit                             int
	listRules, noHeaders              bool
}

func newFindingsCommand(env *environment) *cobra.Command {
	f := &findings{environment: env}
	command := &cobra.Command{
		Use:   "findings [TYPE[/NAME]]",
		Short: "List what is suspicious, the most severe first",
		Long: `List what is suspicious: the requests that match a rule, grouped by user and object.

Without --since it covers the 7 days up to the newest record. -o wide adds a record to start from,
what was granted or opened, and why that matters.`,
		Example: `  # Is anything wrong?
  kubectl audits findings
  kubectl audits findings --severity high --since 30d -o wide

  # What would a new rule have found?
  kubectl audits findings --rules-file draft.yaml --rule shell-in-payments`,
		Args:              cobra.MaximumNArgs(2),
		ValidArgsFunction: env.completeObject,
		RunE:              func(command *cobra.Command, args []string) error { return f.run(command.Context(), args) },
	}
	f.addFlags(command, env)
	flags := command.Flags()
	flags.Lookup("since").Usage = strings.Replace(flags.Lookup("since").Usage, "all stored time", "7 days before the newest record", 1)
	flags.StringVar(&f.rule, "rule", "", "Only findings of the rule with this `name`")
	flags.StringVar(&f.severity, "severity", "low", "Only findings of this `severity` or a higher one: low, medium, high or critical")
	flags.StringVar(&f.rulesFile, "rules-file", "", "Try this `file` in place of the server's rules file; nothing is changed")
	flags.BoolVar(&f.listRules, "list-rules", false, "List the built-in rules and those of --rules-file, and the audit level that each needs")
	flags.IntVar(&f.limit, "limit", defaultFindingsLimit, "At most this `number` of findings; 0 is as many as the server gives")
	flags.BoolVar(&f.noHeaders, "no-headers", false, "Leave out the header of a table")
	addOutputFlag(command, &f.output, "wide", "json", "yaml")
	command.MarkFlagsMutuallyExclusive("list-rules", "output")
	complete(command, "severity", cobra.FixedCompletions(rules.Severities, cobra.ShellCompDirectiveNoFileComp))
	return command
}

func (f *findings) run(ctx context.Context, args []string) (err error) {
	rank := slices.Index(rules.Severities, f.severity)
	if rank < 0 {
		return fmt.Errorf("--severity: %q is not one of %s", f.severity, strings.Join(rules.Severities, ", "))
	} else if f.limit < 0 || f.limit > query.MaxGroups {
		return fmt.Errorf("--limit must be from 0 to %d", query.MaxGroups)
	}
	draft, all, err := f.readDraft()
	if err != nil {
		return fmt.Errorf("--rules-file: %w", err)
	} else if f.listRules {
		return f.printRules(all)
	}
	in, err := f.openFor(ctx, f.environment, args)
	if err != nil {
		return err
	}
	for _, lower := range rules.Severities[rank+1:] {
		in.Terms = append(in.Terms, "severity!="+lower)
	}
	if f.rule != "" {
		in.Question = in.Where("rule", f.rule)
	}
	list, err := in.Findings(ctx, in.Question, cmp.Or(f.limit, query.MaxGroups), draft)
	if err != nil {
		return err
	}
	if err := f.print(list); err != nil {
		return err
	}
	if list.Truncated && len(list.Items) == cmp.Or(f.limit, query.MaxGroups) {
		f.notef("These are the %d most severe; --limit shows more.", len(list.Items))
	} else if len(list.Items) == 0 && !list.Truncated {
		f.notef("No findings%s.", strings.TrimRight(" "+strings.TrimSpace(strings.TrimPrefix(in.extent, allTime)), " "))
	}
	return nil
}

// readDraft checks the file here, where an error costs no request.
func (f *findings) readDraft() (draft string, all []rules.Rule, err error) {
	var data []byte
	if f.rulesFile == "" && !f.listRules {
		return "", nil, nil
	} else if f.rulesFile != "" {
		if data, err = os.ReadFile(f.rulesFile); err != nil {
			return "", nil, err
		}
		draft = cmp.Or(strings.TrimRight(string(data), " \r\n"), "{}") // An empty one would mean the server's own.
	}
	all, err = rules.Load(data)
	return draft, all, err
}

func (f *findings) write(header []string, rows [][]string) error {
	if f.noHeaders {
		header = nil
	}
	return (&table{out: f.Out, header: header}).write(rows)
}

func (f *findings) print(list *auditsv1.AuditFindingList) error {
	if f.output == "json" || f.output == "yaml" {
		return render.Data(f.Out, f.output, list)
	}
	header := []string{"SEVERITY", "RULE", "CLUSTER", "USER", "OBJECT", "COUNT", "LAST"}
	if f.output == "wide" {
		header = append(header, "RECORD", "TECHNIQUE", "DETAILS", "DESCRIPTION")
	}
	var rows [][]string
	for _, item := range list.Items {
		rows = append(rows, []string{
			item.Severity, item.Rule, item.Cluster, cmp.Or(item.Actor, item.User.Username), render.FindingObject(&item.Finding), fmt.Sprint(item.Count),
			render.Time(item.LastTime.Time), item.Record, item.Technique, render.FindingDetails(&item.Finding), item.Description,
		}[:len(header)])
	}
	return f.write(header, rows)
}

func (f *findings) printRules(all []rules.Rule) error {
	var rows [][]string
	for _, r := range all {
		level := "Metadata"
		if r.NeedsBodies() {
			level = "Request"
		}
		rows = append(rows, []string{r.Name, r.Severity, r.Technique, level, r.Description})
	}
	return f.write([]string{"RULE", "SEVERITY", "TECHNIQUE", "LEVEL", "DESCRIPTION"}, rows)
}
