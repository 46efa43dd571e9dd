package findings

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	kjson "k8s.io/apimachinery/pkg/util/json"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/effects"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/record"
)

type object = effects.Object

// Decoding a body takes time and memory by the number of its values. Real objects have a small part of these.
const mostBodyBytes, mostBodyValues = 8 << 20, 100_000

const (
	notePastUnknown = "The log has no copy of the object from just before, so the request was judged as it was sent."
	noteRoleUnknown = "The log has no copy of the role."
)

var (
	errWaits = errors.New("it waits for the past")
	errNoAge = errors.New("the log does not show the birth of the cluster")
)

// request is a record that some rule's filter has picked. It works out the variables of expressions as they ask for them.
type request struct {
	*match.Subject
	actor actors.Actor
	// open are the rules that are still to be decided, and gaveUp those that were too costly.
	open   []*rules.Rule
	gaveUp []string
	// notes say what the rule that is being judged could not know.
	notes []string

	audit   *auditsv1.KubernetesAudit
	body    any
	lookups map[string]*lookup
	known   map[string]any
}

// lookup is an object of the past: the request's own, if object is nil.
type lookup struct {
	object   *auditsv1.ObjectReference
	answered bool
	history.Copy
}

func newRequest(s *match.Subject, table *actors.Table) *request {
	return &request{Subject: s, actor: table.Of(s.Record)}
}

// variable is for rules.Variables.
func (r *request) variable(name string) (value any, err error) {
	if r.known == nil {
		r.known, r.lookups = map[string]any{}, map[string]*lookup{}
	}
	if value, ok := r.known[name]; ok {
		return value, nil
	}
	if err := r.decode(); err != nil && name != "request" {
		return nil, err
	}
	switch name {
	case "request":
		value = r.admissionRequest()
	case "object":
		value, err = r.object()
	case "oldObject":
		return r.oldObject()
	case "role":
		return r.role()
	case "edits":
		return r.edits()
	case "clusterAge":
		return r.clusterAge()
	}
	if err == nil {
		r.known[name] = value
	}
	return value, err
}

// variableBefore has as "object" what the request is taken to have started from.
func (r *request) variableBefore(name string) (any, error) {
	if name != "object" {
		return r.variable(name)
	}
	return r.before()
}

func (r *request) decode() error {
	if r.audit != nil {
		return nil
	}
	for _, body := range []record.JSON{r.RequestObject, r.ResponseObject} {
		if len(body) > mostBodyBytes || len(body) > mostBodyValues && strings.Count(string(body), ",")+strings.Count(string(body), "[") > mostBodyValues {
			return match.ErrTooCostly
		}
	}
	event, err := r.Event()
	if err != nil {
		return errors.Join(match.ErrTooCostly, err)
	}
	if r.RequestObject != "" && kjson.Unmarshal([]byte(r.RequestObject), &r.body) != nil {
		r.body = nil // It has a number or a depth for which kube-apiserver refuses it too.
	}
	r.audit = &auditsv1.KubernetesAudit{ObjectMeta: metav1.ObjectMeta{Name: r.Name()}, Event: event}
	return nil
}

// operation is as in admission, and "READ" for the requests that admission never sees. It goes by the code
// only to tell an apply that creates, since some providers log 200 for every success.
func (r *request) operation() string {
	switch {
	case slices.Contains([]string{"exec", "attach", "portforward", "proxy"}, r.Object.Subresource):
		return "CONNECT"
	case r.Verb == "create" || r.Code == http.StatusCreated:
		return "CREATE"
	case r.Verb == "update" || r.Verb == "patch":
		return "UPDATE"
	case strings.HasPrefix(r.Verb, "delete"):
		return "DELETE"
	}
	return "READ"
}

func (r *request) admissionRequest() object {
	path, rawQuery, _ := strings.Cut(r.RequestURI, "?")
	parameters, _ := url.ParseQuery(rawQuery) // The API server too uses the part that parses.
	user := r.User
	if r.Impersonated.Name != "" {
		user = r.Impersonated
	}
	extra := map[string][]string{}
	_ = kjson.Unmarshal([]byte(user.Extra), &extra) // It is empty, or the decoder has checked its form.
	o := r.Object
	return object{
		"operation": r.operation(), "name": r.ObjectName, "namespace": o.Namespace, "subResource": o.Subresource, "dryRun": false,
		"resource": object{"group": o.APIGroup, "version": o.APIVersion, "resource": o.Resource},
		"userInfo": object{"username": user.Name, "uid": user.UID, "groups": user.Groups, "extra": extra},
		"cluster":  r.Cluster, "actor": string(r.actor.Kind), "verb": r.Verb, "path": path, "parameters": map[string][]string(parameters),
		"userAgent": r.UserAgent, "body": r.body, "code": int64(r.Code), "status": jsonscan.Text(jsonscan.Get(string(r.Status), "message")),
	}
}

// lookUp fails with errWaits until the judge has fetched the object.
func (r *request) lookUp(name string, ref *auditsv1.ObjectReference) (history.Copy, error) {
	if r.lookups[name] == nil {
		r.lookups[name] = &lookup{object: ref}
	}
	if !r.lookups[name].answered {
		return history.Copy{}, errWaits
	}
	return r.lookups[name].Copy, nil
}

// object is what the request left or, if that was not logged or it failed, what it asked for.
func (r *request) object() (object, error) {
	if operation := r.operation(); operation != "CREATE" && operation != "UPDATE" {
		return nil, nil
	}
	if r.Result != record.ResultFailure {
		if o, stored := history.After(r.audit); stored {
			return o, nil
		}
	}
	if r.Verb != "patch" || r.body == nil || r.operation() == "CREATE" {
		o, _ := r.body.(object)
		return o, nil
	}
	last, err := r.lookUp("object", nil)
	if err != nil {
		return nil, err
	}
	return patched(last.Object, r.body), nil
}

// past returns the object before the request, and whether that is known. A creation that was refused because
// the object exists is compared with that object, since that is how installers apply a thing again.
func (r *request) past() (o object, known bool, err error) {
	if operation := r.operation(); operation != "UPDATE" && operation != "DELETE" && r.Code != http.StatusConflict {
		return nil, true, nil
	}
	last, err := r.lookUp("object", nil)
	if err != nil || last.Gone {
		return nil, last.Gone, err
	}
	if last.Object == nil || last.Stale {
		r.notes = append(r.notes, notePastUnknown)
		return nil, false, nil
	}
	return last.Object, true, nil
}

func (r *request) oldObject() (object, error) {
	o, _, err := r.past()
	return o, err
}

// before is the old object or, where that is unknown, the new one without all that the request named.
func (r *request) before() (object, error) {
	old, known, err := r.past()
	if known || err != nil || r.Verb != "patch" || r.body == nil {
		return old, err
	}
	now, err := r.variable("object")
	o, _ := now.(object)
	return unpatched(o, r.body), err
}

// role is the one that a binding grants, as the log last showed it.
func (r *request) role() (object, error) {
	binding, err := r.variable("object")
	o, _ := binding.(object)
	name, _, _ := unstructured.NestedString(o, "roleRef", "name")
	if err != nil || name == "" {
		return nil, err
	}
	if name == "cluster-admin" && o["roleRef"].(object)["kind"] != "Role" {
		return effects.WithDefaults(name, nil), nil // Nothing in the log could add to it.
	}
	ref := &auditsv1.ObjectReference{APIGroup: rbacv1.GroupName, Resource: "clusterroles", Name: name}
	if o["roleRef"].(object)["kind"] == "Role" {
		ref.Resource, ref.Namespace = "roles", r.Object.Namespace
	}
	last, err := r.lookUp("role", ref)
	if err != nil {
		return nil, err
	}
	if ref.Resource == "clusterroles" {
		last.Object = effects.WithDefaults(name, last.Object)
	}
	if last.Object == nil {
		r.notes = append(r.notes, noteRoleUnknown)
	}
	return last.Object, nil
}

// clusterAge counts from the creation of kube-system, which is among the first things that kube-apiserver does.
func (r *request) clusterAge() (time.Duration, error) {
	last, err := r.lookUp("birth", &auditsv1.ObjectReference{Resource: "namespaces", Name: metav1.NamespaceSystem})
	if err != nil || last.Object == nil {
		return 0, cmp.Or(err, errNoAge)
	}
	born := time.UnixMicro(last.Time)
	if created := (&unstructured.Unstructured{Object: last.Object}).GetCreationTimestamp(); !created.IsZero() {
		born = created.Time
	}
	return r.Received().Sub(born), nil
}
