package store

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// downgrade makes a database of schema 1 with the rows of another, on one node.
func downgrade(t *testing.T, node *enginetest.Node, from, to layout) {
	columns := []string{"time_us", "id", "minus_arrival", "size_kib", "duration_us", "audit_uuid", "uri_rest", "address_tokens", "request_object", "response_object"}
	columns = append(columns, mapSQL(detailFields, func(f textField) string { return f.name })...)
	values := append(mapSQL(columns, columnSQL), fmt.Sprint("slot >= ", notableTier.firstSlot))
	node.Exec(t, append(createTables(to), markApplied(to, 1), fmt.Sprintf("INSERT INTO %s (%s) SETTINGS insert_allow_materialized_columns = 1 SELECT %s FROM %s",
		to.table("events"), strings.Join(columns, ", ")+", notable", strings.Join(values, ", "), from.local()))...)
}

// Each state in which a kill can leave the move is made by hand, and every way of reading is checked in it.
func TestEveryAnswerIsWholeAtEachPointOfAMove(t *testing.T) {
	t.Parallel()
	for _, shards := range []int{1, 2} {
		t.Run(fmt.Sprint(shards, " shards"), func(t *testing.T) {
			nodes := enginetest.StartShards(t, shards, engine.Options{})
			config := Config{DSN: enginetest.DSN("source", nodes...), Cluster: []string{"", enginetest.ClusterName}[shards-1]}
			source := openStore(t, config)
			day := func(n int) time.Time { return time.Date(2026, 3, n, 12, 0, 0, 0, time.UTC) }
			var records []*record.Record
			for i := range 120 {
				r := request(day(1+i%40), i, []string{"dana delete /pods 200", "system:x get apps/deployments 200", "system:x get /secrets 403"}[i%3])
				r.ObjectName, r.Object.Name, r.RequestObject, r.Annotations = "web", "web", `{"n":"审计"}`, `{"a":"b"}`
				records = append(records, r)
			}
			mustDo(t, source.Insert(t.Context(), slices.Clone(records)))
			want := readAll(t, source)
			config.DSN = enginetest.DSN("old", nodes...)
			old := layout{database: "old", cluster: config.Cluster}
			for _, node := range nodes {
				downgrade(t, node, source.layout, old)
			}
			s, err := newStore(config)
			mustDo(t, err)
			defer s.disconnect()
			mustDo(t, s.probe(t.Context()))
			if identity, _ := s.Identity(); !identity.Inherited || s.health.Load().moved {
				t.Fatalf("the store is not taken for an old one: %+v", identity)
			}
			if err := nodes[0].Connect(t).Exec(t.Context(), "INSERT INTO old.events (time_us) SELECT 1"); err == nil {
				t.Error("an older release can still insert")
			}

			late := 0
			check := func(point string) {
				t.Helper()
				// Old events come again, and a new one arrives for each of two old days.
				fresh := []*record.Record{request(day(40), 1000+late, "dana get /pods 200"), request(day(2), 1001+late, "dana get /pods 200")}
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
				arrivals, err := s.Arrivals(t.Context(), []*query.Query{q}, Span{To: query.Forever}, 1000)
				arrivals = slices.CompactFunc(arrivals, func(a, b Arrival) bool { return a.Key == b.Key })
				if groupsErr != nil || totalErr != nil || err != nil || groups[0].Count != 40 || int(total.Count) != len(want)+late || len(arrivals) < 40 {
					t.Fatalf("%s: %v %v, %d in all %v, %d arrivals %v", point, groups, groupsErr, total.Count, totalErr, len(arrivals), err)
				}
				matches, matchesErr := s.Matches(t.Context(), query.All(), []Pattern{{Where: q.Where}}, 10)
				web := Object{Cluster: "c", APIGroup: "apps", Resource: "deployments", Name: "web"}
				earlier, err := s.Earlier(t.Context(), query.All(), map[Object][]int64{web: {query.Forever}}, 100)
				if matchesErr != nil || err != nil || len(matches) != 1 || matches[0].Count != 40 || len(earlier[web]) != 40 {
					t.Fatalf("%s: the findings are %+v, %v, and there are %d earlier writes, %v", point, matches, matchesErr, len(earlier[web]), err)
				}
			}
			check("before")
			h, since := s.health.Load(), day(39).Truncate(24*time.Hour).UnixMicro()
			for range 2 {
				mustDo(t, s.copySince(t.Context(), h, since))
				check("after a copy")
			}
			for _, n := range h.nodes {
				mustDo(t, n.addNotes(t.Context(), newMark(noteMoved, since)))
				check("after a node's note")
			}
			_, err = h.nodes[0].dropPartitions(t.Context(), old.table("events"), fmt.Sprint("notable = 1 AND time_us >= ", since))
			mustDo(t, err)
			check("amid the drops")
			mustDo(t, s.moveStep(t.Context(), h))
			check("after a step")

			_, err = Migrate(t.Context(), config)
			mustDo(t, err)
			check("at the end, for a server that has not noticed")
			mustDo(t, s.probe(t.Context()))
			if check("at the end"); !s.health.Load().moved {
				t.Error("the old table has rows")
			}
		})
	}
}

func equal(column, value string) query.Condition {
	i := slices.IndexFunc(query.Fields, func(f *query.Field) bool { return f.Column == column })
	return query.Equal{Field: query.Fields[i], Values: []string{value}}
}
