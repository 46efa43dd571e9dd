// Package timeline reads the changes to the objects of one name, and sorts them by object.
package timeline

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
)

// ObjectID tells objects of one name apart.
type ObjectID struct {
	Cluster   string `json:"cluster"`
	APIGroup  string `json:"apiGroup"`
	Resource  string `json:"resource"`
	Namespace string `json:"namespace,omitempty"`
}

// IDOf gives a Namespace no namespace. One is logged as inside itself, except when it is created.
func IDOf(cluster string, target auditsv1.ObjectReference) ObjectID {
	if target.APIGroup == "" && target.Resource == "namespaces" {
		target.Namespace = ""
	}
	return ObjectID{Cluster: cluster, APIGroup: target.APIGroup, Resource: target.Resource, Namespace: target.Namespace}
}

// History is the changes to one object, oldest first.
type History struct {
	ObjectID
	Name    string   `json:"name"`
	Changes []*Entry `json:"changes"`
}

// Entry is what one request did.
type Entry struct {
	Time             metav1.MicroTime `json:"time"`
	User             string           `json:"user"`
	ImpersonatedUser string           `json:"impersonatedUser,omitempty"`
	Action           string           `json:"action"`
	Summary          string           `json:"summary"`
	Notes            []string         `json:"notes,omitempty"`
	Diff             string           `json:"diff,omitempty"`
	// Request is the body that was sent, where no diff can show its effect.
	Request any    `json:"request,omitempty"`
	Record  string `json:"record"`

	Change *auditsv1.Change `json:"-"`
}

// Actor names who made the request.
func (e *Entry) Actor() string {
	return render.Actor(e.Change.User, e.Change.ImpersonatedUser)
}

// Question narrows one that selects a time, a place and a resource to the history of the options.
func Question(q trail.Question, options history.Options) trail.Question {
	return q.Where("objectRef.name", options.Name).Where("history", "true").
		Where("skipStatus", strconv.FormatBool(options.SkipStatus)).Where("state", strconv.FormatBool(options.State))
}

// Read returns the newest so many changes, or all for 0, and whether there may be older ones.
func Read(ctx context.Context, source *trail.Trail, q trail.Question, options history.Options, limit int) (histories []History, more bool, err error) {
	changes, more, err := source.Changes().Newest(ctx, Question(q, options), limit)
	slices.Reverse(changes)
	// Roles and servers of earlier releases serve a history only as records.
	if apierrors.IsForbidden(err) || apierrors.IsBadRequest(err) || apierrors.IsNotFound(err) {
		changes, more, err = replayRecords(ctx, source, q, options, limit)
	}
	byObject := map[ObjectID][]*Entry{}
	for i := range changes {
		id := IDOf(changes[i].Cluster, changes[i].ObjectRef)
		byObject[id] = withEntry(byObject[id], &changes[i])
	}
	histories = []History{}
	for _, id := range slices.SortedFunc(maps.Keys(byObject), func(a, b ObjectID) int { return cmp.Compare(fmt.Sprint(a), fmt.Sprint(b)) }) {
		histories = append(histories, History{ObjectID: id, Name: options.Name, Changes: byObject[id]})
	}
	return histories, more, err
}

// withEntry adds a change after the others, unless it ran at the same time as they and was stored first.
func withEntry(entries []*Entry, c *auditsv1.AuditChange) []*Entry {
	e := &Entry{
		Time: c.RequestReceivedTimestamp, User: c.User.Username, Action: c.Action, Summary: c.Summary, Notes: c.Notes, Diff: c.Diff, Record: c.Name, Change: &c.Change,
	}
	if c.ImpersonatedUser != nil {
		e.ImpersonatedUser = c.ImpersonatedUser.Username
	}
	if c.Request != nil {
		e.Request = c.Request
	}
	at := len(entries)
	for at > 0 && e.overtook(entries[at-1]) {
		at--
	}
	return slices.Insert(entries, at, e)
}

func (e *Entry) overtook(earlier *Entry) bool {
	const longestRequest = time.Minute
	own, _ := strconv.ParseUint(e.Change.ObjectVersion, 10, 64) // It is 0 if unknown.
	other, _ := strconv.ParseUint(earlier.Change.ObjectVersion, 10, 64)
	return own != 0 && own < other && e.Time.Sub(earlier.Time.Time) < longestRequest
}

// replayRecords works out the changes from the records that it lists, and looks at no earlier ones.
func replayRecords(ctx context.Context, source *trail.Trail, q trail.Question, options history.Options, limit int) (changes []auditsv1.AuditChange, more bool, err error) {
	q = history.Attempts(q).Where("result", "success").Filter(fmt.Sprintf(`objectRef.name == %q || verb == "deletecollection"`, options.Name))
	records, more, err := source.Records().Newest(ctx, q, limit)
	if err != nil {
		return nil, false, err
	}
	writes := map[ObjectID][]*history.Write{}
	for i := range records {
		id := IDOf(records[i].Cluster, records[i].Target())
		writes[id] = append(writes[id], history.NewWrite(&records[i]))
	}
	for _, own := range writes {
		told, err := history.Replay(own, options)
		if err != nil {
			return nil, false, err
		}
		changes = append(changes, told...)
	}
	return changes, more, nil
}
