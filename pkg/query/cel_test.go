package query

import (
	"net/url"
	"strings"
	"testing"

	"kubeaudits.io/kube-audits/pkg/printable"
)

func parseFilters(filters ...string) (*Query, error) {
	return Parse(Request{Parameters: url.Values{"filter": filters}})
}

var refusedFilters = []struct{ filter, want string }{
	{`verb ==`, "line 1, column 8: Syntax error"},
	{"\n  vreb == 'get'", "line 2, column 3: undeclared reference to 'vreb'; text needs quotes, and the variables are additionalFields, annotations"},
	{`"中文" == user.name`, "column 13: undefined field 'name'; user has extra, groups, uid, username"},
	{`responseStatus.code == "403"`, "column 21: found no matching overload"},
	{`verb`, "must be true or false"},
	{`result == "failed"`, `"failed" is not one of success, failure`},
	{`stage in ["Panic", "panik"]`, `column 20: "panik" is not one of`},
	{`objectRef == null`, "objectRef needs one of its fields"},
	{`responseStatus.code + 1 > 3`, `column 21: "+" is not supported`},
	{`true ? true : false`, `"?:" is not supported`},
	{`type(verb) == string`, `"type" is not supported`},
	{`user.groups == []`, "use size()"},
	{`requestObject.a == responseObject.a`, "cannot be compared"},
	{`requestObject.a < responseObject.a`, "not from a body"},
	{`verb in user.groups`, "only a constant"},
	{`user.groups.exists(g, g == verb)`, "column 28: inside this macro only g can be used"},
	{`requestObject.exists(a, a.exists(b, a.c))`, "only b can be used"},
	{`user.groups.exists_one(g, g == "a")`, "only has, exists and all"},
	{`["a"].exists(g, g == "a")`, `only after "in"`},
	{`sourceIPs[-1] == ""`, "an index must be a constant"},
	{`annotations[verb] == ""`, "an index must be a constant"},
	{`verb.matches("(")`, "column 14: error parsing regexp"},
	{`verb.matches(verb)`, "must be a constant"},
	{`verb.matches("\\B")`, `\B is not supported`},
	{`verb.matches("\\pL{1000}")`, "too large"},
	{`requestObject.a == 9007199254740993`, "an integer can be at most"},
	{`requestObject.a == 1u`, "uint are not supported"},
	{`duration > duration("1d")`, "is not a duration"},
	{`duration > duration("1ns")`, "whole microseconds"},
	{`stageTimestamp > timestamp("yesterday")`, "is not a time"},
	{"verb == \x1b[31m", `\x1b`},
	{"verb == '\xff'", "not UTF-8"},
	{strings.Repeat("(", 40) + "true" + strings.Repeat(")", 40), "nested 32 deep"},
	{strings.Repeat(" ", 4093) + "true", "the limit is 4096"},
	{strings.Repeat("(", 25) + "verb == 'a'" + strings.Repeat(") != (verb < 'b')", 25), "too complex"},
}

func TestRefusedFilters(t *testing.T) {
	for _, test := range refusedFilters {
		if _, err := parseFilters(test.filter); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%.80q: got %v, want %q", test.filter, err, test.want)
		}
	}
	if _, err := parseFilters("true", "", " nope"); err == nil || !strings.Contains(err.Error(), "expression 3, line 1, column 2") {
		t.Errorf("the third filter is wrong, but got %v", err)
	}
}

func FuzzFilter(f *testing.F) {
	for _, test := range refusedFilters {
		f.Add(test.filter)
	}
	f.Add(`requestObject.a[0].all(c, has(c.b) || c["d"].exists(e, e.matches("(?i)^a{2}|b") && size(e) > 1.5))`)
	f.Add(`!("a" in user.extra.b) == (stageTimestamp < timestamp("2026-01-01T00:00:00Z")) || sourceIPs[0] in [verb, null, 1]`)
	f.Fuzz(func(t *testing.T, filter string) {
		q, err := parseFilters(filter)
		if err != nil {
			if message := err.Error(); printable.Line(message) != message || len(message) > 8000 {
				t.Fatalf("the error is not one short line: %q", message)
			}
			return
		}
		for _, condition := range q.Where {
			if n := countTerms(t, condition.(*Term), 0); n > maxWeight {
				t.Fatalf("%d terms were let through", n)
			}
		}
	})
}

// countTerms also checks that a test of items uses nothing but its item.
func countTerms(t *testing.T, term *Term, depth int) int {
	if term.Op == OpItem && term.Value != depth || term.Op == OpColumn && depth > 0 {
		t.Fatalf("%+v is used at depth %d", term, depth)
	}
	n := 1
	for i, arg := range term.Args {
		if term.Op == OpExists && i == 1 {
			depth = term.Value.(int)
		}
		n += countTerms(t, arg, depth)
	}
	return n
}
