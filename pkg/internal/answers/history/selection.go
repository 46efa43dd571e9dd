package history

import (
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"sync"

	utilruntime "k8s.io/apimachinery/pkg/util/runtime"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
	"kubeaudits.io/kube-audits/pkg/query"
)

var (
	changeVerbs = []string{"create", "update", "patch", "delete", "deletecollection"}
	// passThroughs are the subresources that are written to without changing the object.
	passThroughs = []string{"exec", "attach", "portforward", "proxy", "log", "token"}
	// reviews are questions in the form of a create. Nothing is stored.
	reviews = []string{
		"tokenreviews", "selfsubjectreviews", "subjectaccessreviews", "localsubjectaccessreviews", "selfsubjectaccessreviews", "selfsubjectrulesreviews",
	}
	// heartbeats are written all the time by programs, and then say nothing of what anybody wanted.
	heartbeats      = []string{"leases", "events", "endpoints", "endpointslices"}
	heartbeatGroups = []string{"", "coordination.k8s.io", "events.k8s.io", "discovery.k8s.io"}
)

func is(field string, values ...string) query.Condition {
	return query.FieldNamed(field).Is(values...)
}

func not(c query.Condition) query.Condition {
	return query.Not{Condition: c}
}

func filter(expression string) query.Condition {
	q, err := query.Parse(query.Request{Parameters: url.Values{"filter": {expression}}})
	utilruntime.Must(err)
	return q.Where[0]
}

// Writes selects the requests that changed an object, and dry runs, each at one stage.
func Writes() []query.Condition {
	return []query.Condition{
		is("verb", changeVerbs...), is("result", "success"), is("stage", "ResponseComplete"), not(is("objectRef.subresource", passThroughs...)),
	}
}

// IsChange is Writes for one event, and false for a dry run or a review.
func IsChange(e *auditsv1.Event) bool {
	target := e.Target()
	return slices.Contains(changeVerbs, e.Verb) && e.Stage == "ResponseComplete" && e.ResponseStatus != nil && e.ResponseStatus.Code < http.StatusBadRequest &&
		e.ResponseStatus.Status != "Failure" && target.Resource != "" && !slices.Contains(reviews, target.Resource) && !slices.Contains(passThroughs, target.Subresource) && !IsDryRun(e)
}

// Narrow limits a query to changes and dry runs. It keeps the heartbeats that the query names, and those of people.
func Narrow(q *query.Query, who *actors.Table) {
	isOneRecord := slices.ContainsFunc(q.Where, func(c query.Condition) bool {
		_, ok := c.(query.IsRecord)
		return ok
	})
	unnamed := func(field string, values ...string) []string {
		return slices.DeleteFunc(slices.Clone(values), func(value string) bool {
			return slices.ContainsFunc(q.Where, func(c query.Condition) bool { return names(c, query.FieldNamed(field), value) })
		})
	}
	if q.HistoryOf != "" {
		widenToCollections(q)
	} else if !isOneRecord {
		isNoHeartbeat := not(query.AnyOf{
			not(query.AnyOf{not(is("objectRef.resource", unnamed("objectRef.resource", heartbeats...)...)), not(is("objectRef.apiGroup", heartbeatGroups...))}),
			is("objectRef.subresource", unnamed("objectRef.subresource", "status")...),
		})
		// Whoever erases Events with a stolen token is no heartbeat either.
		erases := not(query.AnyOf{not(is("verb", "delete", "deletecollection")), who.Is(actors.Platform)})
		if q.Direct {
			erases = is("verb", "delete", "deletecollection") // The platform is left out below.
		}
		q.Where = append(q.Where, query.AnyOf{isNoHeartbeat, who.Is(actors.Person), erases})
	}
	q.Where = append(append(q.Where, Writes()...), not(is("objectRef.resource", append([]string{""}, reviews...)...)))
	if q.Direct {
		q.Where = append(q.Where, query.AnyOf{not(who.Is(actors.Platform)), byHand()})
	}
}

// byHand holds where someone has taken the credential of a node or a controller, and does not hide it.
var byHand = sync.OnceValue(func() query.Condition {
	return filter(`user.username.matches("^system:(node|serviceaccount):") && userAgent.matches("^(kubectl|curl|Helm)/")`)
})

// widenToCollections adds the deletions of the object's collection, which do not name it.
func widenToCollections(q *query.Query) {
	name := is("objectRef.name", q.HistoryOf)
	for i, c := range q.Where {
		if reflect.DeepEqual(c, name) {
			q.Where[i] = is("objectRef.name", q.HistoryOf, "")
		}
	}
	q.Where = append(q.Where, query.AnyOf{name, is("verb", "deletecollection")})
}

// names reports whether a condition asks for a value of a field.
func names(condition query.Condition, field *query.Field, value string) bool {
	switch c := condition.(type) {
	case query.Equal:
		return c.Field == field && slices.ContainsFunc(c.Values, func(v string) bool { return strings.EqualFold(v, value) })
	case query.AnyOf:
		return slices.ContainsFunc(c, func(c query.Condition) bool { return names(c, field, value) })
	case *query.Term:
		has := func(op query.Op, value string) bool {
			return slices.ContainsFunc(c.Args, func(arg *query.Term) bool { return arg.Op == op && arg.Value == value })
		}
		return c.Op == query.OpEqual && has(query.OpColumn, field.Column) && has(query.OpConstant, value) ||
			c.Op != query.OpNot && slices.ContainsFunc(c.Args, func(arg *query.Term) bool { return names(arg, field, value) })
	}
	return false
}

// DryRunFilter is IsDryRun in CEL. It selects only what is surely a dry run that succeeded. The URL of a
// delete does not count, since a body overrides it.
var DryRunFilter = `result == "success" && !(objectRef.subresource in ` + trail.CELStrings(passThroughs) + `) && (
	verb in ["create", "update", "patch"] && requestURI.contains("dryRun") && requestURI.matches('^[^?]*[?]([^&]*&)*dryRun=All(&|$)') ||
	verb in ["delete", "deletecollection"] && requestObject.dryRun[0] == "All" ||
	objectRef.subresource == "eviction" && requestObject.deleteOptions.dryRun[0] == "All")`

// NotDryRun is for the store, which has to read bodies for it.
var NotDryRun = sync.OnceValue(func() query.Condition { return not(filter(DryRunFilter)) })

// Attempts narrows a question to the requests that tried to change an object, each at one stage.
func Attempts(q trail.Question) trail.Question {
	return q.Where("stage", "ResponseComplete").WhereAny("verb", changeVerbs).Filter("!(objectRef.subresource in " + trail.CELStrings(passThroughs) + ")")
}
