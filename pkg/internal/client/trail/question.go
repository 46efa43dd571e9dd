package trail

import (
	"slices"
	"strconv"
	"strings"

	"k8s.io/apimachinery/pkg/fields"
)

// Question selects records. Its methods return narrower copies.
type Question struct {
	// Terms are those of a field selector, and Filters are in CEL.
	Terms, Filters []string
	Labels         string
}

// Where adds a term.
func (q Question) Where(key, value string) Question {
	q.Terms = append(slices.Clip(q.Terms), key+"="+fields.EscapeValue(value))
	return q
}

// Filter adds an expression.
func (q Question) Filter(expression string) Question {
	q.Filters = append(slices.Clip(q.Filters), expression)
	return q
}

// WhereAny prefers a field selector, which the server has indexes for.
func (q Question) WhereAny(key string, values []string) Question {
	switch {
	case len(values) == 0:
		return q
	case len(values) == 1:
		return q.Where(key, values[0])
	case key == "user.groups":
		return q.Filter("user.groups.exists(g, g in " + CELStrings(values) + ")")
	case key == "responseStatus.code":
		return q.Filter(key + " in [" + strings.Join(values, ", ") + "]")
	}
	return q.Filter(key + " in " + CELStrings(values))
}

// CELStrings relies on Go's string literals being CEL's too.
func CELStrings(values []string) string {
	quoted := make([]string, len(values))
	for i, value := range values {
		quoted[i] = strconv.Quote(value)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

// HasStart reports whether the question leaves out the records before some time.
func (q Question) HasStart() bool {
	return slices.ContainsFunc(q.Terms, func(term string) bool { return strings.HasPrefix(term, "since=") })
}
