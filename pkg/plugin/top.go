package plugin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/util/duration"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/query"
)

const (
	byTime = "time"
	// The numbers of rows, unless --limit or --interval says otherwise.
	defaultRanks   = 20
	defaultBuckets = 40
	barWidth       = 30
)

// dimensions has the fields that each argument of top groups by.
var dimensions = map[string][]string{
	"user": {"user.username"}, "group": {"user.groups"}, "verb": {"verb"}, "namespace": {"objectRef.namespace"}, "name": {"objectRef.name"},
	"resource": {"objectRef.apiGroup", "objectRef.resource", "objectRef.subresource"}, "path": {"nonResourceURL"},
	"ip": {"sourceIPs"}, "agent": {"userAgent"}, "code": {"responseStatus.code"}, "cluster": {"cluster"}, "credential": {"credential"}, byTime: {byTime},
}

// keyedDimensions are fields as they stand.
const keyedDimensions = "annotation:KEY, extra:KEY"

func fieldsOf(dimension string) []string {
	if kind, key, _ := strings.Cut(dimension, ":"); key != "" && (kind == "annotation" || kind == "extra") {
		return []string{dimension}
	}
	return dimensions[dimension]
}

type top struct {
	*environment
	selection
	limit               int
	interval, output    string
	noHeaders, requests bool
}

func newTopCommand(env *environment) *cobra.Command {
	t := &top{environment: env}
	names := slices.Sorted(maps.Keys(dimensions))
	command := &cobra.Command{
		Use:   "top [DIMENSION...]",
		Short: "Count records by user, resource, address and more, or over time",
		Long: `Count the records that match, and the failures among them. With no dimension, draw them over time.

The dimensions are ` + strings.Join(names, ", ") + ", " + keyedDimensions + `.
A request that was logged at several stages, as a watch is, has a record for each. --requests counts it once.`,
		Example: `  # Who is busiest, and with what?
  kubectl audits top user --since 1h
  kubectl audits top user verb resource --since 1h

  # Where do the denials come from?
  kubectl audits top ip --code 401,403

  # Who uses APIs that an upgrade will remove?
  kubectl audits top annotation:k8s.io/removed-release user

  # When did it start?
  kubectl audits top --since 6h --interval 10m --resource secrets`,
		ValidArgsFunction: cobra.FixedCompletions(names, cobra.ShellCompDirectiveNoFileComp),
		RunE:              func(command *cobra.Command, args []string) error { return t.run(command.Context(), args) },
	}
	t.addFlags(command, env)
	flags := command.Flags()
	flags.IntVar(&t.limit, "limit", defaultRanks, "At most this `number` of groups; 0 is as many as the server gives")
	flags.StringVar(&t.interval, "interval", "", "The `width` of a bar over time, such as 5m or 1d (default: what fits a screen)")
	flags.BoolVar(&t.requests, "requests", false, "Count requests, not the records of their stages")
	flags.BoolVar(&t.noHeaders, "no-headers", false, "Leave out the header of a table or CSV")
	addOutputFlag(command, &t.output, "json", "yaml", "csv")
	return command
}

func (t *top) run(ctx context.Context, args []string) error {
	if len(args) == 0 {
		args = []string{byTime}
	}
	by, err := t.grouping(args)
	if err != nil {
		return err
	}
	in, err := t.open(ctx, t.environment)
	if err != nil {
		return err
	}
	limit, which := cmp.Or(t.limit, query.MaxGroups), "largest groups; --limit shows more"
	if args[0] == byTime {
		limit, which = defaultBuckets, "newest intervals; narrow the time range or widen --interval"
	}
	q := in.Question
	if t.interval != "" {
		limit, q = query.MaxGroups, q.Where("interval", t.interval)
	}
	if t.requests {
		q = q.Where("count", "requests")
	}
	list, err := in.Summarize(ctx, q, limit, by...)
	if err != nil {
		return err
	}
	if err := t.print(args, list); err != nil {
		return err
	}
	for _, arg := range args {
		hasValue := func(g auditsv1.AuditSummary) bool { return g.Values[arg] != "" }
		if kind, key, keyed := strings.Cut(arg, ":"); keyed && !list.Truncated && largest(list.Items) > 0 && !slices.ContainsFunc(list.Items, hasValue) {
			t.notef("None of these records has the %s %q. Keys are exact, with their prefix and letter case.", kind, key)
		}
	}
	if list.Truncated {
		t.notef("These are the %d %s.", len(list.Items), which)
	} else if largest(list.Items) == 0 {
		t.notef("No records match %s.", in.extent)
	}
	if t.requests || largest(list.Items) == 0 {
		return nil
	}
	return t.noteStages(ctx, in)
}

// noteStages leaves out failed logins, which have only the stage ResponseStarted.
func (t *top) noteStages(ctx context.Context, in *inquiry) error {
	q := in.Question
	q.Terms = append(slices.Clip(q.Terms), "responseStatus.code!=401")
	stages, err := in.Summarize(ctx, q, 2, "stage")
	if err == nil && len(stages.Items) > 1 {
		t.notef("These records are of several stages, and a request counts once for each that was logged. --requests counts it once.")
	}
	return err
}

// unit is what is counted.
func (t *top) unit() string {
	if t.requests {
		return "requests"
	}
	return "records"
}

// grouping returns the fields of the arguments, which it puts into the singular.
func (t *top) grouping(args []string) (by []string, err error) {
	for i, arg := range args {
		kind, key, keyed := strings.Cut(arg, ":")
		if args[i] = strings.TrimSuffix(strings.ToLower(kind), "s"); keyed {
			args[i] += ":" + key
		}
		if fieldsOf(args[i]) == nil {
			return nil, fmt.Errorf("%q is not one of %s, %s", arg, strings.Join(slices.Sorted(maps.Keys(dimensions)), ", "), keyedDimensions)
		}
		by = append(by, fieldsOf(args[i])...)
	}
	switch overTime := slices.Contains(args, byTime); {
	case overTime && len(args) > 1:
		return nil, errors.New("time cannot be combined with another dimension; select with a flag such as --user instead")
	case !overTime && t.interval != "":
		return nil, errors.New(`--interval is for "top time"`)
	case t.limit < 0 || t.limit > query.MaxGroups:
		return nil, fmt.Errorf("--limit must be from 0 to %d", query.MaxGroups)
	}
	return by, nil
}

func (t *top) print(args []string, list *auditsv1.AuditSummaryList) error {
	switch {
	case t.output == "json" || t.output == "yaml":
		return render.Data(t.Out, t.output, list)
	case t.output == "csv":
		return t.printCSV(args, list.Items)
	case largest(list.Items) == 0:
		return nil
	}
	header, overTime := strings.Fields(strings.ToUpper(strings.Join(args, " ")+" "+t.unit()+" failed")), args[0] == byTime
	if overTime {
		header[0] += " (" + duration.HumanDuration(time.Duration(list.Items[0].IntervalSeconds)*time.Second) + " each)"
	} else {
		header = append(header, "LAST")
	}
	var rows [][]string
	most := largest(list.Items)
	for _, item := range list.Items {
		row := groupCells(args, item.Group)
		if !overTime {
			row = append(row, render.Time(item.LastTime.Time))
		}
		rows = append(rows, append(row, bar(item.Group, most)))
	}
	out := &table{out: t.Out}
	if !t.noHeaders {
		out.header = append(header, "(░ failed)")
	}
	return out.write(rows)
}

func (t *top) printCSV(args []string, items []auditsv1.AuditSummary) error {
	var text strings.Builder
	if !t.noHeaders {
		text.WriteString(byteOrderMark + csvLine(append(slices.Clone(args), t.unit(), "failed", "first", "last")...))
	}
	for _, item := range items {
		var first, last string
		if item.Count > 0 {
			first, last = render.Time(item.FirstTime.Time), render.Time(item.LastTime.Time)
		}
		text.WriteString(csvLine(append(groupCells(args, item.Group), first, last)...))
	}
	_, err := io.WriteString(t.Out, text.String())
	return err
}

func groupCells(args []string, g auditsv1.Group) (cells []string) {
	for _, arg := range args {
		keys := fieldsOf(arg)
		if arg == "resource" {
			cells = append(cells, resourceName(g.Values[keys[0]], g.Values[keys[1]], g.Values[keys[2]]))
		} else {
			cells = append(cells, g.Values[keys[0]])
		}
	}
	return append(cells, strconv.FormatInt(g.Count, 10), strconv.FormatInt(g.Failures, 10))
}

func largest(items []auditsv1.AuditSummary) (count int64) {
	for _, item := range items {
		count = max(count, item.Count)
	}
	return count
}

// bar rounds both parts up, so that a single failure among millions still shows.
func bar(g auditsv1.Group, most int64) string {
	cells := func(count int64) int { return int((count*barWidth + most - 1) / most) }
	text := strings.Repeat("█", cells(g.Count-g.Failures)) + strings.Repeat("░", cells(g.Failures))
	if g.GapSeconds > 0 {
		text = strings.TrimSpace(text + " (gap of " + duration.HumanDuration(time.Duration(g.GapSeconds)*time.Second) + ")")
	}
	return cmp.Or(text, blank)
}
