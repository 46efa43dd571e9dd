package read

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqlgen"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
)

// Object is the target of a request, as records name it.
type Object struct {
	Cluster, APIGroup, Resource, Namespace, Name string
}

// Outline is as much of a record as tells whether it is worth fetching.
type Outline struct {
	Entry
	// End is the time of its stage, in Unix microseconds.
	End                      int64
	Verb, Subresource, Level string
}

// Earlier returns for each object some of its records that match a query, newest first: at least the
// last so many before each of its times. It takes one statement, however many objects there are.
func (r *Reader) Earlier(ctx context.Context, q *query.Query, times map[Object][]int64, count int) (map[Object][]Outline, error) {
	var objects []Object
	var lists []string
	var hashes []uint32
	var latest int64
	for o, list := range times {
		list = slices.Sorted(slices.Values(list))
		objects, latest = append(objects, o), max(latest, list[len(list)-1])
		lists = append(lists, "["+sqltext.Numbers(list)+"]")
		hashes = append(hashes, sqlgen.ObjectHash(o.Resource, o.Namespace, o.Name))
	}
	if len(objects) == 0 {
		return nil, nil
	}
	// The hashes are for the index. The number of the object is what decides.
	from := r.table().RowsOf(hashes, &query.Query{Where: q.Where, Since: q.Since, Until: min(q.Until, latest)}, "next > 0")
	names := sqltext.Map(objects, func(o Object) string {
		return sqltext.Quote(strings.Join([]string{o.Cluster, o.APIGroup, o.Resource, o.Namespace, o.Name}, "\x00"))
	})
	number := fmt.Sprintf("transform(concatWithSeparator('\\0', cluster, api_group, resource, namespace, object_name), [%s], range(1, %d), 0)",
		strings.Join(names, ","), len(objects)+1)
	// A record goes with the first of its object's times that is later than it.
	sql := fmt.Sprintf("SELECT DISTINCT toInt64(%s) AS object, arrayFirstIndex(t -> t > time_us, CAST(%s, 'Array(Array(Int64))')[object]) AS next,"+
		" %s, duration_us, toString(verb), toString(subresource), toString(level)%s"+
		" ORDER BY time_us DESC, id DESC LIMIT %d BY object, next",
		number, sqltext.Quote("["+strings.Join(lists, ",")+"]"), entryColumns, from, count)

	found := map[Object][]Outline{}
	inQuery := matching(q)
	wanted := func(s *match.Subject) bool {
		return times[Object{s.Cluster, s.Object.APIGroup, s.Object.Resource, s.Object.Namespace, s.ObjectName}] != nil && s.Time < latest && inQuery(s)
	}
	err := r.read(ctx, r.statement("earlier", r.nodes.Queues.Quick, sql), wanted, func(rows driver.Rows) error {
		var (
			number, duration int64
			next             uint32
			entry            entryScanner
			o                Outline
		)
		if err := rows.Scan(slices.Concat([]any{&number, &next}, entry.targets(), []any{&duration, &o.Verb, &o.Subresource, &o.Level})...); err != nil {
			return err
		}
		o.Entry, o.End = entry.entry(), entry.key.Time+duration
		found[objects[number-1]] = append(found[objects[number-1]], o)
		return nil
	})
	return found, err
}
