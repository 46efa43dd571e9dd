package sqlgen

import (
	"fmt"
	"math/rand/v2"
	"net/url"
	"testing"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

var tierValues = [][]string{
	{"user.username", "dana", "system:admin", "system:anonymous", "system:node:a"},
	{"impersonatedUser.username", "", "", "dana"},
	{"verb", "get", "head", "watch", "create", "patch", "delete"},
	{"objectRef.resource", "", "pods", "secrets", "leases", "endpoints", "tokenreviews"},
	{"objectRef.subresource", "", "", "status", "exec", "scale"},
	{"objectRef.apiGroup", "", "apps", "coordination.k8s.io"},
}

func pickFrom(random *rand.Rand, values ...string) string { return values[random.IntN(len(values))] }

func mustParse(t *testing.T, filter string) query.Condition {
	t.Helper()
	q, err := query.Parse(query.Request{Parameters: url.Values{"filter": {filter}}})
	if err != nil {
		t.Fatal(err)
	}
	return q.Where[0]
}

func randomCondition(t *testing.T, random *rand.Rand, depth int) query.Condition {
	field := tierValues[random.IntN(len(tierValues))]
	switch kind := random.IntN(3 + 2*depth); kind {
	case 0:
		return query.FieldNamed(field[0]).Is(pickFrom(random, field[1:]...), pickFrom(random, field[1:]...))
	case 1:
		return query.HasCode{Code: 200 + 203*random.Int32N(2)}
	case 2:
		other := pickFrom(random, `user.username.startsWith("system:")`, `user.username.startsWith("system:n")`, `responseStatus.code == 403`, `result == "failure"`, `scope == "user"`, `verb == "get"`)
		return mustParse(t, fmt.Sprintf("%s %s %q %s %s(%s)", field[0], pickFrom(random, "==", "!="), pickFrom(random, field[1:]...), pickFrom(random, "&&", "||"), pickFrom(random, "", "!"), other))
	case 3, 5:
		return query.Not{Condition: randomCondition(t, random, depth-1)}
	}
	return query.AnyOf{randomCondition(t, random, depth-1), randomCondition(t, random, depth-1)}
}

func TestNoRecordIsInATierThatItsQueryLeavesOut(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	records := make([]*record.Record, 1500)
	for i := range records {
		r := &record.Record{Code: 200, Result: pickFrom(random, record.ResultSuccess, record.ResultSuccess, record.ResultFailure, "")}
		for j, field := range []*string{&r.User.Name, &r.Impersonated.Name, &r.Verb, &r.Object.Resource, &r.Object.Subresource, &r.Object.APIGroup} {
			*field = pickFrom(random, tierValues[j][1:]...)
		}
		if r.HasImpersonated = r.Impersonated.Name != ""; r.Result == record.ResultFailure {
			r.Code = 403
		}
		records[i] = r
	}
	hints := map[int64]int{}
	for range 1000 {
		conditions := []query.Condition{randomCondition(t, random, 2), randomCondition(t, random, 2)}
		var first int64
		if OnlyNotable(conditions...) {
			first = notableTier.firstBucket
		} else if NeverRoutine(conditions...) {
			first = otherTier.firstBucket
		}
		hints[first]++
		test := match.All(conditions...)
		for _, r := range records {
			if holds, _ := test.Holds(match.NewSubject(r), match.Unlimited); holds && TimeBucket(r) < first {
				t.Fatalf("%s leaves out %+v", Terms(&query.Query{Until: query.Forever, Where: conditions}), r)
			}
		}
	}
	if hints[otherTier.firstBucket] < 50 || hints[notableTier.firstBucket] < 50 {
		t.Errorf("too few queries leave out a tier: %v", hints)
	}
}
