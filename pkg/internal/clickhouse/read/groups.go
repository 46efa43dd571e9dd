package read

import (
	"context"
	"fmt"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/row"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqlgen"
	"kubeaudits.io/kube-audits/pkg/query"
)

// Totals describe some records. The times are in Unix microseconds.
type Totals struct {
	Count, Failures uint64
	First, Last     int64
}

func (t *Totals) targets() []any {
	return []any{&t.Count, &t.Failures, &t.First, &t.Last}
}

// Group is the records that share the Values of the query's By fields, as selectors spell them.
type Group struct {
	Values []string
	Totals
}

// Bucket is the records of one interval, which starts at a multiple of its width.
type Bucket struct {
	Start int64
	Totals
}

// Total describes all the records of a query.
func (r *Reader) Total(ctx context.Context, q *query.Query) (Totals, error) {
	var totals Totals
	s := r.table().Summary(q, 0)
	err := r.read(ctx, r.statement("summary", r.nodes.Queues.Scan, "SELECT "+s.Totals+s.From), matching(q), conn.Into(totals.targets()...))
	return totals, err
}

// Groups returns the largest groups. A record with several entries in a list field counts once in the
// group of each.
func (r *Reader) Groups(ctx context.Context, q *query.Query, limit int) ([]Group, error) {
	var keys, aliases, texts []string
	for i, field := range q.By {
		alias := fmt.Sprint("key", i)
		keys, aliases, texts = append(keys, groupKeySQL(field)+" AS "+alias), append(aliases, alias), append(texts, "toString("+alias+")")
	}
	s := r.table().Summary(q, 0)
	sql := fmt.Sprintf("SELECT %s, [%s] %s GROUP BY %s ORDER BY total DESC, %s LIMIT %d", s.Totals, strings.Join(texts, ", "),
		s.From, strings.Join(keys, ", "), strings.Join(aliases, ", "), limit)
	var groups []Group
	err := r.read(ctx, r.statement("summary", r.nodes.Queues.Scan, sql), matching(q), func(rows driver.Rows) error {
		var group Group
		if err := rows.Scan(append(group.targets(), &group.Values)...); err != nil {
			return err
		}
		for i, field := range q.By {
			group.Values[i] = groupValue(field, group.Values[i])
		}
		groups = append(groups, group)
		return nil
	})
	return groups, err
}

func groupKeySQL(field *query.Field) string {
	if json := field.JSON(); json != nil {
		// The lambda names the JSON, a text or a list of them, which would else be extracted three times.
		texts := "arrayMap(j -> JSONExtract(if(startsWith(j, '['), j, concat('[', j, ']')), 'Array(String)'), [" + sqlgen.Condition(json) + "])[1]"
		return "arrayJoin(emptyArrayToSingle(arrayDistinct(" + texts + ")))"
	}
	column := row.ColumnSQL(field.Column)
	if field.Type == query.TextList || field.Type == query.AddressList {
		return "arrayJoin(emptyArrayToSingle(arrayDistinct(" + column + ")))"
	}
	return column
}

func groupValue(field *query.Field, text string) string {
	if field.Type == query.Code && text == "0" {
		return ""
	}
	if field.Type == query.AddressList {
		return row.FormatAddress(text)
	}
	return text
}

// Buckets returns the newest buckets that hold a record, newest first. The width is in microseconds.
func (r *Reader) Buckets(ctx context.Context, q *query.Query, width int64, limit int) ([]Bucket, error) {
	s := r.table().Summary(q, width)
	sql := fmt.Sprintf("SELECT %s, %s AS bucket %s GROUP BY bucket ORDER BY bucket DESC LIMIT %d", s.Totals, s.Bucket, s.From, limit)
	var buckets []Bucket
	err := r.read(ctx, r.statement("summary", r.nodes.Queues.Scan, sql), matching(q), func(rows driver.Rows) error {
		var bucket Bucket
		err := rows.Scan(append(bucket.targets(), &bucket.Start)...)
		bucket.Start *= width
		buckets = append(buckets, bucket)
		return err
	})
	return buckets, err
}
