package store

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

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

// patternsSQLBytes keeps a statement well within the number of nodes that ClickHouse will parse.
const patternsSQLBytes = 150_000

// Matches looks for patterns among the records of a query. Of what it leaves out, nothing ranks
// before the first limit matches.
func (s *Store) Matches(ctx context.Context, q *query.Query, patterns []Pattern, limit int) ([]Match, error) {
	leads, err := s.findLeads(ctx, q, patterns)
	if err != nil {
		return nil, err
	}
	// Patterns share statements, so that the bodies are read once.
	var batches [][]lead
	var shared []lead
	size := 0
	for _, l := range leads {
		p := patterns[l.pattern]
		if p.Burst > 0 {
			batches = append(batches, []lead{l})
			continue
		}
		shared, size = append(shared, l), size+len(l.cheap)+len(l.word)+len(and(mapSQL(p.Where, preparedSQL)...))
		if size > patternsSQLBytes {
			batches, shared, size = append(batches, shared), nil, 0
		}
	}
	if len(shared) > 0 {
		batches = append(batches, shared)
	}

	var matches []Match
	for _, batch := range batches {
		st := statement{operation: "findings", lane: s.lanes.scan, sql: s.matchesSQL(q, patterns, batch, limit)}
		err := s.read(ctx, st, func(rows driver.Rows) error {
			var m Match
			var pattern int64
			o := &m.Object
			err := rows.Scan(&pattern, &o.Cluster, &m.User, &o.APIGroup, &o.Resource, &o.Namespace, &o.Name,
				&m.Count, &m.Refused, &m.Failed, &m.First, &m.Last, &m.Start.Time, &m.Start.ID)
			m.Pattern = int(pattern)
			matches = append(matches, m)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return matches, nil
}

func (s *Store) matchesSQL(q *query.Query, patterns []Pattern, batch []lead, limit int) string {
	from, groups := s.requestsSQL(q, patterns, batch), "o_group, o_resource, o_namespace, o_name"
	objects := groups
	if p := patterns[batch[0].pattern]; p.Burst > 0 {
		from, groups = burstsSQL(from, p), "pattern"
		objects = strings.Join(mapSQL(strings.Split(objects, ", "), func(part string) string {
			return fmt.Sprintf("if(min(%[1]s) = max(%[1]s), min(%[1]s), '')", part)
		}), ", ")
	}
	ranks := mapSQL(patterns, func(p Pattern) int { return p.Rank })
	return fmt.Sprintf("SELECT pattern, o_cluster, asker, %s, count() AS requests, countIf(refused), countIf(failed AND NOT refused),"+
		" min(at), max(at) AS latest, argMin(at, (failed, at, record_id)), argMin(record_id, (failed, at, record_id))"+
		" FROM (%s) GROUP BY pattern, o_cluster, asker, %s ORDER BY [%s][pattern + 1], min(failed), latest DESC LIMIT %d",
		objects, from, groups, numbersSQL(ranks), limit)
}

// requestsSQL has a row for each request and each pattern of the batch that it fits. It narrows in three
// steps: by cheap columns, by words in the text of bodies, and only then by parsing them.
func (s *Store) requestsSQL(q *query.Query, patterns []Pattern, batch []lead) string {
	candidates := "SELECT *, " + preparedColumns() +
		s.rowsOf(q, mapSQL(batch, func(l lead) string { return l.cheap }), mapSQL(batch, func(l lead) string { return l.word }))
	pattern := patternSQL(batch, func(l lead) string { return and(mapSQL(patterns[l.pattern].Where, preparedSQL)...) })
	return fmt.Sprintf("SELECT %s, toString(cluster) AS o_cluster, time_us AS at,"+
		" toString(any(user_name)) AS asker, toString(any(%s)) AS o_group, toString(any(resource)) AS o_resource,"+
		" toString(any(namespace)) AS o_namespace, toString(max(%s)) AS o_name, min(id) AS record_id,"+
		" min(code IN (401, 403)) AS refused, min(%s = 'failure') AS failed FROM (%s) WHERE %s GROUP BY pattern, o_cluster, at, %s",
		pattern, columnSQL("api_group"), columnSQL("object_name"), columnSQL("result"),
		candidates, and(mapSQL(q.Where, preparedSQL)...), requestSQL())
}

// patternSQL is the column "pattern", which repeats a row for each lead whose test it passes.
func patternSQL(leads []lead, test func(lead) string) string {
	tests := mapSQL(leads, func(l lead) string { return fmt.Sprintf("if(%s, %d, -1)", test(l), l.pattern) })
	return "toInt64(arrayJoin(arrayFilter(i -> i >= 0, [" + strings.Join(tests, ", ") + "]))) AS pattern"
}

// burstsSQL numbers each user's requests. One that ends a burst notes the number at which that began,
// and a request is kept if a burst that ends at or after it began at or before it.
func burstsSQL(requests string, p Pattern) string {
	const frame = "PARTITION BY o_cluster, asker ORDER BY %s ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW"
	forwards, backwards := fmt.Sprintf(frame, "at, record_id"), fmt.Sprintf(frame, "n DESC")
	numbered := fmt.Sprintf("SELECT *, toInt64(row_number() OVER (%[1]s)) AS n, lagInFrame(at, %[2]d) OVER (%[1]s) AS began FROM (%[3]s)", forwards, p.Burst-1, requests)
	marked := fmt.Sprintf("SELECT *, min(if(n >= %[1]d AND at - began <= %[2]d, n - %[1]d + 1, n + 1)) OVER (%[3]s) AS opening FROM (%[4]s)",
		p.Burst, p.Within.Microseconds(), backwards, numbered)
	return "SELECT * FROM (" + marked + ") WHERE opening <= n"
}
