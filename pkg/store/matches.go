package store

import (
	"cmp"
	"context"
	"slices"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqlgen"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// Pattern is a kind of request to look for.
type Pattern struct {
	Where []query.Condition
	// Rank decides which matches are kept when there are too many: the lowest first.
	Rank int
	// Burst, unless it is 0, keeps only the requests that are among so many of one user Within a time.
	Burst  int
	Within time.Duration
}

// Match is the requests of one user that fit one pattern: those to one object or, in bursts, to all.
type Match struct {
	// Pattern is an index into those that were asked for.
	Pattern int
	User    string
	// Object has the parts that all the requests share.
	Object Object
	// Count is of requests, not of their stages. Refused ones have code 401 or 403, and failed ones another error.
	Count, Refused, Failed uint64
	// First and Last are in Unix microseconds.
	First, Last int64
	// Start is the first record that succeeded, or else the first.
	Start record.Key
}

// Touched returns the indexes of the patterns that may have gained a match in a span, among the records
// since a time. It parses no body, and so can name too many.
func (s *Store) Touched(ctx context.Context, patterns []Pattern, since int64, span Span) (touched []int, err error) {
	for i, p := range patterns {
		q := &query.Query{Since: since, Until: query.Forever, Where: []query.Condition{sqlgen.Prefilter(p.Where)}}
		arrivals, err := s.Arrivals(ctx, []*query.Query{q}, span, 1)
		if err != nil {
			return nil, err
		} else if len(arrivals) > 0 {
			touched = append(touched, i)
		}
	}
	return touched, nil
}

// request is the stages of one request that fit a pattern.
type request struct {
	first           record.Key
	object          Object
	refused, failed bool
}

// asker is one user of one cluster, for one pattern.
type asker struct {
	pattern       int
	cluster, user string
}

// Matches looks for patterns among the records of a query. Of what it leaves out, nothing ranks
// before the first limit matches.
func (s *Store) Matches(ctx context.Context, q *query.Query, patterns []Pattern, limit int) ([]Match, error) {
	requests, err := s.requests(ctx, q, patterns)
	var matches []Match
	for who, all := range requests {
		p, groups := patterns[who.pattern], map[Object][]*request{}
		for i, end := 0, 0; i < len(all); i++ {
			if last := i + p.Burst - 1; p.Burst > 0 && last < len(all) && all[last].first.Time-all[i].first.Time <= p.Within.Microseconds() {
				end = last + 1
			}
			if p.Burst == 0 {
				groups[all[i].object] = append(groups[all[i].object], all[i])
			} else if i < end {
				groups[Object{}] = append(groups[Object{}], all[i])
			}
		}
		for _, group := range groups {
			matches = append(matches, newMatch(who, group))
		}
	}
	rank := func(m Match) int { return 2*patterns[m.Pattern].Rank + int((m.Refused+m.Failed)/m.Count) }
	slices.SortFunc(matches, func(a, b Match) int { return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(b.Last, a.Last)) })
	return matches[:min(limit, len(matches))], err
}

// requests returns those of each asker, oldest first.
func (s *Store) requests(ctx context.Context, q *query.Query, patterns []Pattern) (map[asker][]*request, error) {
	type identity struct {
		asker
		time    int64
		auditID string
	}
	requests, known := map[asker][]*request{}, map[identity]*request{}
	conditions := sqltext.Map(patterns, func(p Pattern) []query.Condition { return p.Where })
	tests := sqltext.Map(patterns, func(p Pattern) match.Test { return match.All(p.Where...) })
	return requests, s.whole().AsStored().Scan(ctx, q, conditions, func(records []record.Record) error {
		for _, r := range records {
			subject := match.NewSubject(&r)
			for i, test := range tests {
				if fits, _ := test.Holds(subject, match.Unlimited); !fits {
					continue
				}
				id := identity{asker{i, r.Cluster, r.User.Name}, r.Time, r.AuditID}
				if known[id] == nil {
					o := Object{Cluster: r.Cluster, APIGroup: r.Object.APIGroup, Resource: r.Object.Resource, Namespace: r.Object.Namespace}
					known[id] = &request{first: r.Key, object: o, refused: true, failed: true}
					requests[id.asker] = append(requests[id.asker], known[id])
				}
				it := known[id]
				it.object.Name = max(it.object.Name, r.ObjectName)
				it.refused, it.failed = it.refused && (r.Code == 401 || r.Code == 403), it.failed && r.Result == record.ResultFailure
			}
		}
		return ctx.Err()
	})
}

func newMatch(who asker, all []*request) Match {
	m := Match{Pattern: who.pattern, User: who.user, Object: all[0].object, Count: uint64(len(all)), First: all[0].first.Time, Last: all[len(all)-1].first.Time}
	m.Start = all[max(0, slices.IndexFunc(all, func(r *request) bool { return !r.failed }))].first
	keepShared := func(part *string, other string) {
		if *part != other {
			*part = ""
		}
	}
	for _, r := range all {
		keepShared(&m.Object.APIGroup, r.object.APIGroup)
		keepShared(&m.Object.Resource, r.object.Resource)
		keepShared(&m.Object.Namespace, r.object.Namespace)
		keepShared(&m.Object.Name, r.object.Name)
		if r.refused {
			m.Refused++
		} else if r.failed {
			m.Failed++
		}
	}
	return m
}
