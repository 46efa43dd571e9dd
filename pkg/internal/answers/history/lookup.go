package history

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
)

// ObjectID tells objects of one name apart.
type ObjectID struct {
	Cluster   string `json:"cluster"`
	APIGroup  string `json:"apiGroup"`
	Resource  string `json:"resource"`
	Namespace string `json:"namespace,omitempty"`
}

// IsNamespace reports whether the object is a Namespace. One is logged as inside itself, except when it is created.
func (id ObjectID) IsNamespace() bool {
	return id.APIGroup == "" && id.Resource == "namespaces"
}

func objectOf(r *auditsv1.KubernetesAudit) ObjectID {
	target := r.Target()
	id := ObjectID{Cluster: r.Cluster, APIGroup: target.APIGroup, Resource: target.Resource, Namespace: target.Namespace}
	if id.IsNamespace() {
		id.Namespace = ""
	}
	return id
}

// History is the changes to one object, oldest first.
type History struct {
	ObjectID
	Name    string   `json:"name"`
	Changes []*Entry `json:"changes"`
}

// Lookup reads the histories of the objects of one name. It asks only for records and summaries, so
// it needs no rights on audit-changes.
type Lookup struct {
	Trail *trail.Trail
	// Question selects the time, the place and the resource.
	Question   trail.Question
	Name       string
	SkipStatus bool
	// Limit is how many of the newest requests are read, or 0 for all.
	Limit int
}

// Result is the histories, and what they leave out.
type Result struct {
	Histories []History
	// More is set if the limit left out older requests.
	More              bool
	Failures, DryRuns int
	// Swept is set if no request names the object, but its collection was deleted.
	Swept bool
}

// Run reads the records and replays them.
func (l *Lookup) Run(ctx context.Context) (*Result, error) {
	records, more, err := l.Trail.Records().Newest(ctx, l.writes(l.Question).Where("result", "success"), l.Limit)
	if err != nil {
		return nil, err
	}
	result := &Result{Histories: []History{}, More: more}
	byObject := map[ObjectID][]auditsv1.KubernetesAudit{}
	for _, r := range slices.Backward(records) {
		if IsDryRun(&r.Event) {
			result.DryRuns++
		} else {
			byObject[objectOf(&r)] = append(byObject[objectOf(&r)], r)
		}
	}
	for _, id := range slices.SortedFunc(maps.Keys(byObject), func(a, b ObjectID) int { return cmp.Compare(fmt.Sprint(a), fmt.Sprint(b)) }) {
		changes, err := l.replay(ctx, id, byObject[id], more || l.Question.HasStart())
		if err != nil {
			return nil, err
		}
		result.Histories = append(result.Histories, History{ObjectID: id, Name: l.Name, Changes: changes})
	}
	if len(byObject) == 0 && !more {
		sweeps, err := l.Trail.Count(ctx, l.Question.Where("verb", "deletecollection").Where("result", "success"))
		if result.Swept = sweeps > 0; err != nil {
			return nil, err
		}
	}
	result.Failures, err = l.Trail.Count(ctx, l.writes(l.Question).Where("result", "failure"))
	return result, err
}

// writes selects the requests that tried to change the object, each at one stage.
func (l *Lookup) writes(q trail.Question) trail.Question {
	skipped := passThroughs
	if l.SkipStatus {
		skipped = append(slices.Clone(skipped), "status")
	}
	return q.Where("objectRef.name", l.Name).Where("stage", "ResponseComplete").
		WhereAny("verb", writeVerbs).Filter("!(objectRef.subresource in " + trail.CELStrings(skipped) + ")")
}

// replay takes the records of one object, oldest first. With hasPast, older ones may exist.
func (l *Lookup) replay(ctx context.Context, id ObjectID, records []auditsv1.KubernetesAudit, hasPast bool) (changes []*Entry, err error) {
	same := func(q trail.Question) trail.Question {
		q = q.Where("cluster", id.Cluster).Where("objectRef.apiGroup", id.APIGroup).Where("objectRef.resource", id.Resource).Where("result", "success")
		if id.IsNamespace() {
			return q
		}
		return q.Where("objectRef.namespace", id.Namespace)
	}
	state, start := &objectState{name: l.Name}, records[0].RequestReceivedTimestamp.UTC().Format(time.RFC3339Nano)
	if hasPast {
		earlier, _, err := l.Trail.Records().Newest(ctx, same(l.writes(trail.Question{})).Where("until", start), LookBack)
		if err != nil {
			return nil, err
		}
		for _, w := range writesOf(earlier) {
			state.step(w)
		}
	}
	// A deletecollection names no object, so it takes a search of its own.
	sweeps, _, err := l.Trail.Records().Newest(ctx, same(l.Question).Where("since", start).Where("verb", "deletecollection").Where("stage", "ResponseComplete"), 0)
	if err != nil {
		return nil, err
	}
	for _, w := range writesOf(append(records, sweeps...)) {
		if c := state.step(w); c.Action != "" {
			if err := c.addDiff(w, l.SkipStatus); err != nil {
				return nil, err
			}
			changes = append(changes, c)
		}
	}
	return changes, nil
}

func writesOf(records []auditsv1.KubernetesAudit) []*Write {
	writes := make([]*Write, len(records))
	for i := range records {
		writes[i] = NewWrite(&records[i])
	}
	return inOrderOfEffect(writes)
}
