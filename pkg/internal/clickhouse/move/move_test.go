package move

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/row"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/write"
	"kubeaudits.io/kube-audits/pkg/internal/fair"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// downgrade makes a database of schema 1 with the rows of another, on one node.
func downgrade(t *testing.T, node *enginetest.Node, from, to schema.Layout) {
	var columns []string
	node.Exec(t, append(schema.Migration(to, 1), schema.MarkApplied(to, 1))...)
	mustDo(t, node.Connect(t).QueryRow(t.Context(), "SELECT groupArray(name) FROM system.columns WHERE database = 'old' AND table = 'events' AND name != 'notable'").Scan(&columns))
	node.Exec(t, fmt.Sprintf("INSERT INTO %s (%s, notable) SETTINGS insert_allow_materialized_columns = 1 SELECT %s, slot >= 33554432 FROM %s",
		to.Table("events"), strings.Join(columns, ", "), strings.Join(sqltext.Map(columns, row.ColumnSQL), ", "), from.Table("records")))
}

func mustDo(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// store has no background work, so that the test decides when it moves and when it notices.
type store struct {
	*read.Reader
	write.Inserter
}

func (store) NoCopies() bool                                                  { return false }
func (store) RolledUp() bool                                                  { return false }
func (store) Flush(context.Context, func(*record.Record) bool) (int64, error) { return 0, nil }
func (s store) Version(ctx context.Context) (int64, int64, error)             { return s.Nodes.Version(ctx) }

func openStore(t *testing.T, dsn, cluster string) (s store) {
	set, err := nodes.New(nodes.Config{Config: conn.Config{DSN: dsn}, Cluster: cluster, QueryTimeout: time.Minute})
	mustDo(t, err)
	t.Cleanup(set.Disconnect)
	mustDo(t, set.Probe(t.Context()))
	s.Nodes = set
	s.Reader = read.NewReaders(read.Config{Nodes: set, Writer: s}).Within(read.Everything(fair.Server("test")))
	return s
}

// readAll returns all records, and checks that the count agrees.
func readAll(t *testing.T, s store) []record.Record {
	t.Helper()
	entries, err := s.Find(t.Context(), query.All(), read.Slice{Limit: 100_000})
	mustDo(t, err)
	records, err := s.Fetch(t.Context(), entries)
	mustDo(t, err)
	if count, err := s.Count(t.Context(), query.All()); err != nil || int(count) != len(records) {
		t.Fatalf("%d records were read, and %d counted: %v", len(records), count, err)
	}
	return records
}

// request makes one of a person, of a routine and of a failure, in turn.
func request(at time.Time, id int) *record.Record {
	r := &record.Record{Key: record.Key{Time: at.UnixMicro(), ID: uint64(id)}, Cluster: "c", AuditID: fmt.Sprint(id), Verb: "get", HasObject: true, Result: record.ResultSuccess}
	switch r.User.Name = "system:x"; id % 3 {
	case 0:
		r.User.Name, r.Object.Resource = "dana", "pods"
	case 1:
		r.Object.APIGroup, r.Object.Resource = "apps", "deployments"
	case 2:
		r.Object.Resource, r.Result = "secrets", record.ResultFailure
	}
	return r
}

// Each state in which a kill can leave the move is made by hand, and every way of reading is checked in it.
func TestEveryAnswerIsWholeAtEachPointOfAMove(t *testing.T) {
	t.Parallel()
	for _, shards := range []int{1, 2} {
		t.Run(fmt.Sprint(shards, " shards"), func(t *testing.T) {
			engines := enginetest.StartShards(t, shards, engine.Options{})
			cluster := []string{"", enginetest.ClusterName}[shards-1]
			source := openStore(t, enginetest.DSN("source", engines...), cluster)
			day := func(n int) time.Time { return time.Date(2026, 3, n, 12, 0, 0, 0, time.UTC) }
			var records []*record.Record
			for i := range 120 {
				r := request(day(1+i%40), i)
				r.ObjectName, r.Object.Name, r.RequestObject, r.Annotations = "web", "web", `{"n":"审计"}`, `{"a":"b"}`
				records = append(records, r)
			}
			mustDo(t, source.Insert(t.Context(), slices.Clone(records)))
			want := readAll(t, source)
			old := schema.Layout{Database: "old", Cluster: cluster}
			for _, node := range engines {
				downgrade(t, node, source.Nodes.Layout, old)
			}
			s := openStore(t, enginetest.DSN("old", engines...), cluster)
			if identity, _ := s.Nodes.Identity(); !identity.Inherited || s.Nodes.Health().Moved {
				t.Fatalf("the store is not taken for an old one: %+v", identity)
			}
			if err := engines[0].Connect(t).Exec(t.Context(), "INSERT INTO old.events (time_us) SELECT 1"); err == nil {
				t.Error("an older release can still insert")
			}

			late := 0
			check := func(point string) {
				t.Helper()
				// Old events come again, and a new one arrives for each of two old days.
				fresh := []*record.Record{request(day(40), 1000+late), request(day(2), 1001+late)}
				mustDo(t, s.Insert(t.Context(), slices.Concat(fresh, records[:3], records[38:41])))
				late += len(fresh)
				got := slices.DeleteFunc(readAll(t, s), func(r record.Record) bool { return r.ID >= 1000 })
				if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
					t.Fatalf("%s (-before +now):\n%s", point, diff)
				}
				q := query.All()
				q.Where = []query.Condition{equal("resource", "deployments"), equal("namespace", ""), equal("object_name", "web")}
				q.By = []*query.Field{query.Cluster}
				groups, groupsErr := s.Groups(t.Context(), q, 10)
				total, totalErr := s.Total(t.Context(), query.All())
				arrivals, err := s.Arrivals(t.Context(), []*query.Query{q}, read.Span{To: query.Forever}, 1000)
				arrivals = slices.CompactFunc(arrivals, func(a, b read.Arrival) bool { return a.Key == b.Key })
				if groupsErr != nil || totalErr != nil || err != nil || groups[0].Count != 40 || int(total.Count) != len(want)+late || len(arrivals) < 40 {
					t.Fatalf("%s: %v %v, %d in all %v, %d arrivals %v", point, groups, groupsErr, total.Count, totalErr, len(arrivals), err)
				}
				scanned := 0
				scanErr := s.Scan(t.Context(), query.All(), [][]query.Condition{q.Where}, func(some []record.Record) error { scanned += len(some); return nil })
				web := read.Object{Cluster: "c", APIGroup: "apps", Resource: "deployments", Name: "web"}
				earlier, err := s.Earlier(t.Context(), query.All(), map[read.Object][]int64{web: {query.Forever}}, 100)
				if scanErr != nil || err != nil || scanned != 40 || len(earlier[web]) != 40 {
					t.Fatalf("%s: a scan has %d records, %v, and there are %d earlier writes, %v", point, scanned, scanErr, len(earlier[web]), err)
				}
			}
			check("before")
			h, since := s.Nodes.Health(), day(39).Truncate(24*time.Hour).UnixMicro()
			for range 2 {
				mustDo(t, copySince(t.Context(), s.Nodes, h, since))
				check("after a copy")
			}
			for _, n := range h.Nodes {
				mustDo(t, s.Nodes.AddMark(t.Context(), nodes.MarkMoved, since, n))
				check("after a node's note")
			}
			_, err := h.Nodes[0].DropPartitions(t.Context(), old.Table("events"), fmt.Sprint("notable = 1 AND time_us >= ", since))
			mustDo(t, err)
			check("amid the drops")
			mustDo(t, step(t.Context(), s.Nodes, h))
			check("after a step")

			mustDo(t, All(t.Context(), openStore(t, enginetest.DSN("old", engines...), cluster).Nodes))
			check("at the end, for a server that has not noticed")
			mustDo(t, s.Nodes.Probe(t.Context()))
			if check("at the end"); !s.Nodes.Health().Moved {
				t.Error("the old table has rows")
			}
		})
	}
}

func equal(column, value string) query.Condition {
	i := slices.IndexFunc(query.Fields, func(f *query.Field) bool { return f.Column == column })
	return query.Equal{Field: query.Fields[i], Values: []string{value}}
}
