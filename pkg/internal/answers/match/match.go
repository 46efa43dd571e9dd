// Package match tests a record against the conditions of a query in Go. It gives the answers that their SQL
// gives, and a property test in pkg/store holds the two together.
package match

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"k8s.io/apimachinery/pkg/util/validation"

	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// Unlimited is the budget of a test that must have an answer.
const Unlimited = time.Duration(math.MaxInt64)

// ErrTooCostly means that a test used up its budget before it had an answer.
var ErrTooCostly = errors.New("the record is too costly to test")

// Subject is a record under test. It keeps what tests have parsed of the record, so that they share the work.
// It is not safe for concurrent use.
type Subject struct {
	*record.Record

	// left is what remains of the budget.
	left time.Duration
	// items has the current item of each enclosing exists(), by its depth.
	items []string
	known map[termKey]any
}

// NewSubject does not copy the record, which must not change afterwards.
func NewSubject(r *record.Record) *Subject {
	return &Subject{Record: r}
}

// spend reports whether the budget covers some work.
func (s *Subject) spend(cost time.Duration) bool {
	s.left -= cost
	return s.left >= 0
}

// Test is some conditions, compiled. It is safe for concurrent use.
type Test func(*Subject) bool

// All returns the test that all the conditions hold.
func All(conditions ...query.Condition) Test {
	tests := compileEach(conditions, compile)
	return func(s *Subject) bool {
		return !slices.ContainsFunc(tests, func(t Test) bool { return !t(s) })
	}
}

// Query returns the test of a query's conditions and range of time.
func Query(q *query.Query) Test {
	since, until, conditions := q.Since, q.Until, All(q.Where...)
	return func(s *Subject) bool { return s.Time >= since && s.Time < until && conditions(s) }
}

// Holds runs the test. The budget is about the time that an ordinary core takes, but it is counted in
// bytes and items, so the same record always gets the same answer.
func (t Test) Holds(s *Subject, budget time.Duration) (bool, error) {
	s.left = budget
	if holds := t(s); s.left >= 0 {
		return holds, nil
	}
	return false, ErrTooCostly
}

func compileEach[T, F any](items []T, compile func(T) F) []F {
	compiled := make([]F, len(items))
	for i, item := range items {
		compiled[i] = compile(item)
	}
	return compiled
}

func anyOf(tests []Test) Test {
	return func(s *Subject) bool { return slices.ContainsFunc(tests, func(t Test) bool { return t(s) }) }
}

func compile(condition query.Condition) Test {
	switch c := condition.(type) {
	case query.AnyOf:
		return anyOf(compileEach(c, compile))
	case query.Not:
		test := compile(c.Condition)
		return func(s *Subject) bool { return !test(s) }
	case query.IsRecord:
		return func(s *Subject) bool { return s.Key == c.Key }
	case query.Equal:
		return equal(c)
	case query.Contains:
		return contains(c)
	case query.HasCode:
		return func(s *Subject) bool { return s.Code == c.Code }
	case query.FromNetwork:
		return func(s *Subject) bool {
			return slices.ContainsFunc(s.SourceIPs, func(text string) bool {
				address, ok := record.ParseAddress(text)
				return ok && c.Prefix.Contains(netip.AddrFrom16(address.As16()))
			})
		}
	case query.HasLabel:
		label := labelOf(c.Field)
		return func(s *Subject) bool { return label(s) != "" }
	case query.LabelBeyond:
		label := labelOf(c.Field)
		return func(s *Subject) bool {
			n, err := strconv.ParseInt(label(s), 10, 64)
			return err == nil && (c.Below && n < c.Bound || !c.Below && n > c.Bound)
		}
	case *query.Term:
		return truthTerm(c)
	}
	panic(fmt.Sprintf("no test for the condition %T", condition))
}

func equal(c query.Equal) Test {
	wanted := func(text string) bool { return slices.Contains(c.Values, text) }
	if c.Field.Type == query.TextList {
		list := listColumn(c.Field.Column)
		return func(s *Subject) bool { return slices.ContainsFunc(list(s), wanted) || len(list(s)) == 0 && wanted("") }
	}
	text := textColumn(c.Field.Column)
	if c.IgnoreCase {
		return func(s *Subject) bool {
			return slices.ContainsFunc(c.Values, func(value string) bool { return strings.EqualFold(text(s), value) })
		}
	}
	return func(s *Subject) bool { return wanted(text(s)) }
}

// contains folds only ASCII letters for a value in ASCII, as ClickHouse does.
func contains(c query.Contains) Test {
	text := textColumn(c.Field.Column)
	if strings.ContainsFunc(c.Value, func(r rune) bool { return r > unicode.MaxASCII }) {
		pattern := regexp.MustCompile("(?i)" + regexp.QuoteMeta(strings.ToValidUTF8(c.Value, "\uFFFD")))
		return func(s *Subject) bool { return pattern.MatchString(text(s)) }
	}
	value := strings.ToLower(c.Value)
	mayBeID := c.Field.Column == "text" && MayBeginUUID(value)
	return func(s *Subject) bool {
		return strings.Contains(strings.Map(lowerASCII, text(s)), value) || mayBeID && strings.HasPrefix(s.AuditID, value)
	}
}

func lowerASCII(r rune) rune {
	if r > unicode.MaxASCII {
		return r
	}
	return unicode.ToLower(r)
}

// labelOf gives "" where the record does not have the field's label.
func labelOf(field *query.Field) func(*Subject) string {
	if field.Type == query.Code {
		return func(s *Subject) string { return query.FormatCode(max(s.Code, 0)) }
	}
	text := textColumn(field.Column)
	return func(s *Subject) string {
		if len(validation.IsValidLabelValue(text(s))) > 0 {
			return ""
		}
		return text(s)
	}
}
