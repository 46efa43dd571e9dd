package plugin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

const (
	defaultHistoryLimit = 200
	// lookBack is how many earlier requests are read to learn what the first change started from.
	lookBack = 20
)

var (
	writeVerbs = []string{"create", "update", "patch", "delete"}
	// passThroughs are the subresources that are written to without changing the object.
	passThroughs = []string{"exec", "attach", "portforward", "proxy", "log", "token"}
)

type history struct {
	*environment
	scope
	limit              int
	skipStatus, noDiff bool
	output             string

	name      string
	resources []resourceMatch
}

func newHistoryCommand(env *environment) *cobra.Command {
	h := &history{environment: env}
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

// objectID tells objects of one name apart.
type objectID struct {
	Cluster   string `json:"cluster"`
	APIGroup  string `json:"apiGroup"`
	Resource  string `json:"resource"`
	Namespace string `json:"namespace,omitempty"`
}

func objectOf(r *auditsv1.KubernetesAudit) objectID {
	target := targetOf(&r.Event)
	id := objectID{Cluster: r.Cluster, APIGroup: target.APIGroup, Resource: target.Resource, Namespace: target.Namespace}
	if id.isNamespace() {
		id.Namespace = "" // It is logged as inside itself, except when it is created.
	}
	return id
}

func (id objectID) isNamespace() bool {
	return id.APIGroup == "" && id.Resource == "namespaces"
}

type objectHistory struct {
	objectID
	Name    string   `json:"name"`
	Changes []change `json:"changes"`
}

func (h *history) run(ctx context.Context, args []string) error {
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
	if h.resources, err = h.resolveAll(ctx, in, []string{resource}); err != nil {
		return err
	}
	h.name = name
	records, more, err := in.newest(ctx, h.writes(in.question).where("result", "success"), h.limit)
	if err != nil {
		return err
	}
	histories, err := h.replayAll(ctx, in, records, more || in.hasStart)
	if err != nil {
		return err
	}
	if err := h.print(histories); err != nil {
		return err
	}
	if more {
		h.notef("There are older requests than these. Use --limit 0, or --skip-status.")
	} else if len(histories) == 0 {
		h.notef("No changes to %s/%s are recorded %s.", resource, name, in.extent)
		if err := h.noteSweeps(ctx, in); err != nil {
			return err
		}
	}
	return h.noteLeftOut(ctx, in, records)
}

// writes selects the requests that tried to change the object, each at one stage.
func (h *history) writes(q question) question {
	skipped := passThroughs
	if h.skipStatus {
		skipped = append(slices.Clone(skipped), "status")
	}
	return q.whereResources(h.resources).where("objectRef.name", h.name).where("stage", "ResponseComplete").
		whereAny("verb", writeVerbs).filter("!(objectRef.subresource in " + celStrings(skipped) + ")")
}

func (h *history) noteLeftOut(ctx context.Context, in *inquiry, records []auditsv1.KubernetesAudit) error {
	failures, err := in.summarize(ctx, h.writes(in.question).where("result", "failure"), 1, "result")
	if err != nil {
		return err
	}
	var parts []string
	if n := largest(failures.Items); n > 0 {
		parts = append(parts, counted(int(n), "denied or failed request"))
	}
	if n := len(records) - len(withoutDryRuns(records)); n > 0 {
		parts = append(parts, counted(n, "dry run"))
	}
	if len(parts) > 0 {
		h.notef(`Not shown: %s. "kubectl audits search" has every request.`, strings.Join(parts, " and "))
	}
	return nil
}

// noteSweeps is for an object that no request names, which can still have been deleted.
func (h *history) noteSweeps(ctx context.Context, in *inquiry) error {
	q := in.whereResources(h.resources).where("verb", "deletecollection").where("result", "success")
	sweeps, err := in.summarize(ctx, q, 1, "result")
	if err == nil && len(sweeps.Items) > 0 {
		h.notef(`It may have been deleted with its collection: "kubectl audits search %s --verb deletecollection" lists such requests.`, h.resources[0].resource)
	}
	return err
}

func withoutDryRuns(records []auditsv1.KubernetesAudit) []auditsv1.KubernetesAudit {
	return slices.DeleteFunc(slices.Clone(records), func(r auditsv1.KubernetesAudit) bool { return isDryRun(&r.Event) })
}

// replayAll takes the records newest first. With hasPast, older ones may exist.
func (h *history) replayAll(ctx context.Context, in *inquiry, records []auditsv1.KubernetesAudit, hasPast bool) ([]objectHistory, error) {
	byObject := map[objectID][]auditsv1.KubernetesAudit{}
	for _, r := range slices.Backward(withoutDryRuns(records)) {
		byObject[objectOf(&r)] = append(byObject[objectOf(&r)], r)
	}
	histories := []objectHistory{}
	for _, id := range slices.SortedFunc(maps.Keys(byObject), func(a, b objectID) int { return cmp.Compare(fmt.Sprint(a), fmt.Sprint(b)) }) {
		changes, err := h.replay(ctx, in, id, byObject[id], hasPast)
		if err != nil {
			return nil, err
		}
		histories = append(histories, objectHistory{objectID: id, Name: h.name, Changes: changes})
	}
	return histories, nil
}

// replay takes the records of one object, oldest first.
func (h *history) replay(ctx context.Context, in *inquiry, id objectID, records []auditsv1.KubernetesAudit, hasPast bool) ([]change, error) {
	same := func(q question) question {
		q = q.where("cluster", id.Cluster).where("objectRef.apiGroup", id.APIGroup).where("objectRef.resource", id.Resource).where("result", "success")
		if id.isNamespace() {
			return q
		}
		return q.where("objectRef.namespace", id.Namespace)
	}
	state, start := &objectState{name: h.name, skipStatus: h.skipStatus}, records[0].RequestReceivedTimestamp.UTC().Format(time.RFC3339Nano)
	if hasPast {
		earlier, _, err := in.newest(ctx, same(h.writes(question{})).where("until", start), lookBack)
		if err != nil {
			return nil, err
		}
		if _, err := state.replay(withoutDryRuns(earlier)); err != nil {
			return nil, err
		}
	}
	// A deletecollection names no object, so it takes a search of its own.
	sweeps, _, err := in.newest(ctx, same(in.question).where("since", start).where("verb", "deletecollection").where("stage", "ResponseComplete"), 0)
	if err != nil {
		return nil, err
	}
	return state.replay(append(records, withoutDryRuns(sweeps)...))
}
