package plugin

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/client/timeline"
	"kubeaudits.io/kube-audits/pkg/printable"
	"kubeaudits.io/kube-audits/pkg/query"
)

type show struct {
	*environment
	scope
	at, output string
}

func newShowCommand(env *environment) *cobra.Command {
	s := &show{environment: env}
	command := &cobra.Command{
		Use:   "show TYPE/NAME [--at TIME]",
		Short: "Print an object as it stood at some time",
		Long: `Print an object as it stood at some time, as YAML. Comments say where the copy is from, and what the log
cannot vouch for. It takes the audit level Request or RequestResponse.`,
		Example: `  # The Deployment before today's trouble
  kubectl audits show deploy/web -n shop --at 3h

  # A role in another cluster, at the turn of the year
  kubectl audits show clusterrole/deployer --cluster prod --at 2026-01-01`,
		Args:              cobra.MaximumNArgs(2),
		ValidArgsFunction: env.completeObject,
		RunE:              func(command *cobra.Command, args []string) error { return s.run(command.Context(), args) },
	}
	s.addPlaceFlags(command, env)
	command.Flags().StringVar(&s.at, "at", "", "The `time`: an age (2h, 7d), a date in UTC, RFC 3339 or Unix time (default: the newest that is known)")
	addOutputFlag(command, &s.output, "yaml", "json")
	return command
}

func (s *show) run(ctx context.Context, args []string) error {
	if s.at != "" {
		at, err := query.ParseTime(s.at, time.Now().Truncate(time.Second))
		if err != nil {
			return fmt.Errorf("--at: %w", err)
		}
		s.until = at.Add(time.Microsecond).Format(time.RFC3339Nano)
	}
	in, name, err := s.openObject(ctx, s.environment, "show", args)
	if err != nil {
		return err
	}
	last, err := lastChanges(ctx, in, name)
	if err != nil {
		return err
	} else if len(last) == 0 {
		return fmt.Errorf("no write to %s is recorded %s, so the trail has no copy of it", strings.Join(args, "/"), in.extent)
	}
	if s.output == "json" {
		return render.Data(s.Out, s.output, object{"apiVersion": "v1", "kind": "List", "items": last})
	}
	var text strings.Builder
	for i := range last {
		if i > 0 {
			text.WriteString("---\n")
		}
		if err := writeState(&text, &last[i]); err != nil {
			return err
		}
	}
	_, err = io.WriteString(s.Out, text.String())
	return err
}

// lastChanges returns the newest change to each object of a name, with the state that it left.
func lastChanges(ctx context.Context, in *inquiry, name string) (last []auditsv1.AuditChange, err error) {
	const mostObjects = 20
	places, err := in.Summarize(ctx, history.Attempts(in.Where("objectRef.name", name).Where("result", "success")), mostObjects,
		"cluster", "objectRef.apiGroup", "objectRef.resource", "objectRef.namespace")
	if err != nil {
		return nil, err
	} else if places.Truncated {
		return nil, fmt.Errorf("more than %d objects have this name; choose with --cluster and -N", mostObjects)
	}
	var ids []timeline.ObjectID
	for _, p := range places.Items {
		ids = append(ids, timeline.IDOf(p.Values["cluster"], auditsv1.ObjectReference{
			APIGroup: p.Values["objectRef.apiGroup"], Resource: p.Values["objectRef.resource"], Namespace: p.Values["objectRef.namespace"],
		}))
	}
	slices.SortFunc(ids, func(a, b timeline.ObjectID) int { return cmp.Compare(fmt.Sprint(a), fmt.Sprint(b)) })
	for _, id := range slices.Compact(ids) {
		q := in.Where("cluster", id.Cluster).Where("objectRef.apiGroup", id.APIGroup).Where("objectRef.resource", id.Resource)
		if id.Namespace != "" {
			q = q.Where("objectRef.namespace", id.Namespace)
		}
		changes, _, err := in.Changes().Newest(ctx, timeline.Question(q, history.Options{Name: name, State: true}), 1)
		if err != nil {
			return nil, err
		}
		last = append(last, changes...)
	}
	return last, nil
}

func writeState(text *strings.Builder, c *auditsv1.AuditChange) error {
	commentf := func(format string, args ...any) {
		text.WriteString("# " + printable.Line(fmt.Sprintf(format, args...)) + "\n")
	}
	commentf("%s in cluster %s", render.Object(c.ObjectRef), c.Cluster)
	commentf("The last write, at %s: %s %s (record %s)", render.Time(c.RequestReceivedTimestamp.Time), render.Actor(c.User, c.ImpersonatedUser), c.Summary, c.Name)
	if c.State.Deleted {
		commentf("It no longer existed. For its last copy, use --at %s", c.RequestReceivedTimestamp.Add(-time.Microsecond).UTC().Format(time.RFC3339Nano))
		return nil
	}
	if c.State.Record != "" && c.State.Record != c.Name {
		commentf("The copy is from record %s.", c.State.Record)
	}
	for _, caveat := range c.State.Caveats {
		commentf("%s", caveat)
	}
	if c.State.Object == nil {
		return nil
	}
	document, err := render.YAML(c.State.Object)
	text.WriteString(document)
	return err
}
