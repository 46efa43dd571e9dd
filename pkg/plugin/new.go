package plugin

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/client/roles"
	"kubeaudits.io/kube-audits/pkg/query"
)

// novelties are what can be new for a user, and the fields that make up each.
var novelties = []struct {
	kind string
	by   []string
	// terms leave out what would only be noise.
	terms []string
}{
	{kind: "user"},
	{kind: "credential", by: []string{"credential"}, terms: []string{"actor!=platform", "credential!="}},
	{kind: "address", by: []string{"sourceIPs"}},
	{kind: "client", by: []string{"userAgent"}},
	{kind: "request", by: []string{"verb", "objectRef.apiGroup", "objectRef.resource", "objectRef.subresource"}, terms: []string{"objectRef.resource!="}},
}

// novelty is one row of the answer.
type novelty struct {
	Kind     string            `json:"kind"`
	User     string            `json:"user"`
	Value    string            `json:"value,omitempty"`
	Requests int64             `json:"requests"`
	Failed   int64             `json:"failed"`
	First    *metav1.MicroTime `json:"firstTime"`
}

type newCommand struct {
	*environment
	selection
	baseline, output string
	limit            int
	noHeaders        bool
}

func newNewCommand(env *environment) *cobra.Command {
	n := &newCommand{environment: env}
	command := &cobra.Command{
		Use:   "new",
		Short: "List the users, credentials, addresses, clients and kinds of request that are new",
		Long: `List what the last 24 hours have and the 30 days before did not: users and, for each user, credentials,
addresses, clients and kinds of request. The flags select the records of both times.`,
		Example: `  # What is new today?
  kubectl audits new

  # What is this account doing that it did not do last week?
  kubectl audits new --since 2h --baseline 7d --serviceaccount shop/ci`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error { return n.run(command.Context()) },
	}
	n.addFlags(command, env)
	flags := command.Flags()
	flags.Lookup("since").Usage = "What is new from this `time` on: an age (2h, 7d), a date in UTC, RFC 3339 or Unix time (default: 24h)"
	flags.StringVar(&n.baseline, "baseline", "30d", "Compare with this `length` of time before --since")
	flags.IntVar(&n.limit, "limit", defaultRanks, "At most this `number` of rows of each kind; 0 is as many as the server gives")
	flags.BoolVar(&n.noHeaders, "no-headers", false, "Leave out the header of the table")
	addOutputFlag(command, &n.output, "json", "yaml")
	return command
}

func (n *newCommand) run(ctx context.Context) error {
	if length, err := query.ParseDuration(n.baseline); err != nil || length <= 0 {
		return fmt.Errorf("--baseline: %.100q is not a length of time such as 12h or 30d", n.baseline)
	} else if n.limit < 0 {
		return errNegativeLimit
	}
	n.since = cmp.Or(n.since, "24h")
	in, err := n.open(ctx, n.environment)
	if err != nil {
		return err
	}
	all, isNew := []novelty{}, map[string]bool{}
	for _, kind := range novelties {
		q := in.Where("baseline", n.baseline).Where("count", "requests")
		q.Terms = append(q.Terms, kind.terms...)
		list, err := in.Summarize(ctx, q, query.MaxGroups, append([]string{"user.username"}, kind.by...)...)
		if err != nil {
			return err
		}
		var rows []novelty
		for _, g := range list.Items {
			row := noveltyOf(kind.kind, g.Group)
			if kind.by == nil {
				isNew[row.User] = true
			}
			// All that a new user asks is new.
			if kind.by == nil || row.Value != "" && (kind.kind != "request" || !isNew[row.User]) {
				rows = append(rows, row)
			}
		}
		// People come first, since programs get new tokens and addresses all the time.
		rank := func(row novelty) int {
			return slices.Index([]bool{!strings.HasPrefix(row.User, "system:"), strings.HasPrefix(row.User, roles.ServiceAccountPrefix), true}, true)
		}
		slices.SortStableFunc(rows, func(a, b novelty) int { return cmp.Compare(rank(a), rank(b)) })
		if n.limit > 0 && len(rows) > n.limit {
			n.notef("There are %d more of the kind %s; --limit shows them.", len(rows)-n.limit, kind.kind)
			rows = rows[:n.limit]
		} else if list.Truncated {
			n.notef("There are more of the kind %s than the server gives. Select fewer records.", kind.kind)
		}
		all = append(all, rows...)
	}
	if len(all) == 0 {
		n.notef("Nothing is new %s.", in.extent)
	}
	return n.print(all)
}

func noveltyOf(kind string, g auditsv1.Group) novelty {
	v := g.Values
	row := novelty{Kind: kind, User: v["user.username"], Value: v["credential"] + v["sourceIPs"] + v["userAgent"], Requests: g.Count, Failed: g.Failures, First: g.FirstTime}
	if kind == "request" {
		row.Value = v["verb"] + " " + resourceName(v["objectRef.apiGroup"], v["objectRef.resource"], v["objectRef.subresource"])
	}
	return row
}

func (n *newCommand) print(all []novelty) error {
	if n.output != "" {
		return render.Data(n.Out, n.output, object{"items": all})
	}
	var rows [][]string
	for _, row := range all {
		rows = append(rows, []string{row.Kind, row.User, strconv.FormatInt(row.Requests, 10), strconv.FormatInt(row.Failed, 10), render.Time(row.First.Time), cmp.Or(row.Value, blank)})
	}
	out := &table{out: n.Out}
	if !n.noHeaders {
		out.header = []string{"NEW", "USER", "REQUESTS", "FAILED", "FIRST", "WHAT"}
	}
	return out.write(rows)
}
