package history

import (
	"net/url"
	"slices"
	"strings"
	"sync"

	utilruntime "k8s.io/apimachinery/pkg/util/runtime"

	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
	"kubeaudits.io/kube-audits/pkg/query"
)

var (
	writeVerbs  = []string{"create", "update", "patch", "delete"}
	changeVerbs = append(slices.Clip(writeVerbs), "deletecollection")
	// passThroughs are the subresources that are written to without changing the object.
	passThroughs = []string{"exec", "attach", "portforward", "proxy", "log", "token"}
	// reviews are questions in the form of a create. Nothing is stored.
	reviews = []string{
		"tokenreviews", "selfsubjectreviews", "subjectaccessreviews", "localsubjectaccessreviews", "selfsubjectaccessreviews", "selfsubjectrulesreviews",
	}
	// heartbeats are written all the time, and say nothing of what anybody wanted.
	heartbeats = map[string][]string{
		"objectRef.resource":    {"leases", "events", "endpoints", "endpointslices"},
		"objectRef.subresource": {"status"},
	}
)

func is(field string, values ...string) query.Condition {
	return query.FieldNamed(field).Is(values...)
}

// Writes selects the requests that changed an object, and dry runs, each at one stage.
func Writes() []query.Condition {
	return []query.Condition{
		is("verb", changeVerbs...), is("result", "success"), is("stage", "ResponseComplete"),
		query.Not{Condition: is("objectRef.subresource", passThroughs...)},
	}
}

// Narrow limits a query to changes and dry runs, and to the heartbeats that it names.
func Narrow(q *query.Query) {
	isOneRecord := slices.ContainsFunc(q.Where, func(c query.Condition) bool {
		_, ok := c.(query.IsRecord)
		return ok
	})
	unwanted := map[string][]string{"objectRef.resource": append([]string{""}, reviews...)}
	for field, values := range heartbeats {
		for _, value := range values {
			if !isOneRecord && !slices.ContainsFunc(q.Where, func(c query.Condition) bool { return names(c, query.FieldNamed(field), value) }) {
				unwanted[field] = append(unwanted[field], value)
			}
		}
	}
	q.Where = append(q.Where, Writes()...)
	for _, field := range []string{"objectRef.resource", "objectRef.subresource"} {
		q.Where = append(q.Where, query.Not{Condition: is(field, unwanted[field]...)})
	}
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

// NotDryRun is IsDryRun for the store, which has to read bodies for it. It leaves out only what is
// surely a dry run that succeeded. The URL of a delete does not count, since a body overrides it.
var NotDryRun = sync.OnceValue(func() query.Condition {
	const inURL = `requestURI.matches('^[^?]*[?]([^&]*&)*dryRun=All(&|$)')`
	q, err := query.Parse(query.Request{Parameters: url.Values{"filter": {
		`result == "success" && !(objectRef.subresource in ` + trail.CELStrings(passThroughs) + `) && (
			verb in ["create", "update", "patch"] && requestURI.contains("dryRun") && ` + inURL + ` ||
			verb in ["delete", "deletecollection"] && requestObject.dryRun[0] == "All" ||
			objectRef.subresource == "eviction" && requestObject.deleteOptions.dryRun[0] == "All")`,
	}}})
	utilruntime.Must(err)
	return query.Not{Condition: q.Where[0]}
})
