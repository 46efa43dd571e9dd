package storage

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/fields"

	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqlgen"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// realLog returns the lines of a log that a kube-apiserver wrote.
func realLog(t *testing.T) [][]byte {
	file, err := os.ReadFile("../../apiserver/testdata/incident-1.jsonl.gz")
	mustDo(t, err)
	unzipped, err := gzip.NewReader(bytes.NewReader(file))
	mustDo(t, err)
	log, err := io.ReadAll(unzipped)
	mustDo(t, err)
	return bytes.Split(bytes.TrimSpace(log), []byte("\n"))
}

// finish stores records of past days, and opens the store again when those days have been left alone for an hour.
func finish(t *testing.T, records []*record.Record) (*Storage, *enginetest.Node) {
	dir, journalDir := t.TempDir(), t.TempDir()
	node := enginetest.Start(t, engine.Options{Dir: dir})
	s := openStore(t, Config{DSN: node.DSN(), JournalDir: journalDir})
	mustDo(t, s.Insert(t.Context(), records))
	before := readAll(t, s)
	node.Exec(t, "OPTIMIZE TABLE kube_audits.records FINAL")
	s.Close()
	node.Stop()
	parts, err := filepath.Glob(filepath.Join(dir, "store/*/*/*_*"))
	for _, part := range parts {
		err = errors.Join(err, os.Chtimes(part, time.Time{}, time.Now().Add(-time.Hour)))
	}
	mustDo(t, err)
	node.Resume(t)
	s = openStore(t, Config{DSN: node.DSN(), JournalDir: journalDir})
	enginetest.Eventually(t, "the days are indexed", func() bool {
		return s.writer.RolledUp() && s.writer.NoCopies() && node.Count(t, "SELECT count() FROM system.mutations WHERE NOT is_done") == 0
	})
	if !reflect.DeepEqual(before, readAll(t, s)) {
		t.Fatal("indexing has changed records or their arrivals")
	}
	return s, node
}

// rowsRead returns ClickHouse's estimate for a statement.
func rowsRead(t *testing.T, node *enginetest.Node, sql string) int {
	return node.Count(t, "SELECT sum(rows) FROM (EXPLAIN ESTIMATE "+sql+")")
}

func TestTheIndexOfTextHidesNoRecord(t *testing.T) {
	t.Parallel()
	decoder, err := record.NewDecoder(record.Redaction{})
	mustDo(t, err)
	odd := []byte(`{"auditID":"Not-A-UUID","verb":"get","requestURI":"/odd%41_b?c=\\d","requestReceivedTimestamp":"2001-01-01T00:00:00Z",` +
		`"user":{"username":"` + "cut\xe2short" + `"},"userAgent":"größer` + "\xf0" + `after\u0000zero","stage":"ResponseComplete","level":"Metadata"}`)
	var records []*record.Record
	var texts []string
	for _, line := range append(realLog(t)[:300], odd) {
		r := new(record.Record)
		mustDo(t, decoder.Decode("c", line, r))
		// A filter that holds few records seldom has a word by chance.
		r.Time = time.Unix(1e9, 0).Add(time.Duration(len(records)) * time.Hour).UnixMicro()
		records, texts = append(records, r), append(texts, r.AuditID, r.RequestURI, r.User.Name, r.UserAgent, string(r.ResponseObject))
	}
	s, node := finish(t, records)
	const indexBytes = "SELECT sum(data_uncompressed_bytes) FROM system.data_skipping_indices WHERE name = 'by_text'"
	indexed := node.Count(t, indexBytes)
	late := &record.Record{Key: record.Key{Time: records[0].Time + 1e6}, Cluster: "c", UserAgent: "latecomer"}
	mustDo(t, s.Insert(t.Context(), []*record.Record{late}))
	if records = append(records, late); len(readAll(t, s)) != len(records) || node.Count(t, indexBytes) != indexed {
		t.Error("an insert has lost records or built the index")
	}

	holding := func(word string) *query.Query {
		q, err := query.Parse(query.Request{Fields: fields.OneTermEqualSelector("text", word)})
		mustDo(t, err)
		return q
	}
	if rows := rowsRead(t, node, "SELECT count() FROM kube_audits.records PREWHERE "+sqlgen.Condition(holding("no/such-word").Where[0])); rows > 1 {
		t.Errorf("a search for a word that no record has reads %d rows", rows)
	}

	words := []string{"latecomer", "short", "after", "zero", "t-a-uu", "odd%41_b", `c=\d`, "GRÖßER", "namespaces", records[0].AuditID, records[1].AuditID[:8], records[2].AuditID[:11]}
	mustMatch := len(words)
	for random := rand.New(rand.NewPCG(5, 6)); len(words) < 200; {
		text := texts[random.IntN(len(texts))]
		text = text[random.IntN(len(text)+1):]
		words = append(words, strings.Fields(strings.ToUpper(text[:min(len(text), 1+random.IntN(40))]))...)
	}
	for i, word := range words {
		q, want := holding(word), int64(0)
		for _, r := range records {
			if holds, _ := match.Query(q).Holds(match.NewSubject(r), match.Unlimited); holds {
				want++
			}
		}
		if got, err := s.Own("test").Count(t.Context(), q); err != nil || got != want || i < mustMatch && got == 0 {
			t.Errorf("%q is in %d records, and %d are found: %v", word, want, got, err)
		}
	}
}

func TestTotalsFromTheRollupAreExact(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(7, 8))
	// Times fall on the edges of hours, and beside them.
	anyTime := func() int64 {
		return 20_000*schema.Day + random.Int64N(150)*time.Hour.Microseconds() + random.Int64N(3) - 1
	}
	var records []*record.Record
	for i := range 9000 {
		r := request(time.UnixMicro(anyTime()), i, []string{"dana get /pods 403", "system:x get /pods 200", "system:y create /pods 200"}[i%3])
		r.Cluster, records = []string{"a", "b"}[i%2], append(records, r)
	}
	s, node := finish(t, records[:8800])
	// Late records land beside indexed parts, and one day is merged with them.
	mustDo(t, s.Insert(t.Context(), records[8800:]))
	readAll(t, s)
	node.Exec(t, "OPTIMIZE TABLE kube_audits.records PARTITION (20001, 0) FINAL")
	table := sqlgen.Table{Layout: s.nodes.Layout, Moved: true, NoCopies: true, RolledUp: true}
	if summary := table.Summary(query.All(), 0); rowsRead(t, node, "SELECT "+summary.Totals+summary.From) > len(records)/2 {
		t.Error("the rollup is not used")
	}

	reader, user := s.Own("test"), query.FieldNamed("user.username")
	for round := range 24 {
		q := &query.Query{Since: anyTime() * int64(min(1, round%5)), Until: anyTime() + 3*schema.Day, Where: [][]query.Condition{
			nil, {query.Cluster.Is("a")}, {query.Not{Condition: user.Is("system:x")}}, {query.Cluster.Is("none")},
		}[round%4]}
		if round%7 == 0 {
			q.Until = query.Forever
		}
		width := time.Hour.Microseconds() * int64(1+round%3*2) / int64(1+round%2)
		want := map[string]read.Totals{"all": {}}
		for _, r := range records {
			if holds, _ := match.Query(q).Holds(match.NewSubject(r), match.Unlimited); !holds {
				continue
			}
			for _, key := range []string{"all", r.User.Name, fmt.Sprint(r.Time / width * width)} {
				totals := want[key]
				if totals.Count == 0 {
					totals.First = r.Time
				}
				if r.Result == record.ResultFailure {
					totals.Failures++
				}
				want[key] = read.Totals{Count: totals.Count + 1, Failures: totals.Failures, First: min(totals.First, r.Time), Last: max(totals.Last, r.Time)}
			}
		}
		all, err := reader.Total(t.Context(), q)
		mustDo(t, err)
		got := map[string]read.Totals{"all": all}
		buckets, err := reader.Buckets(t.Context(), q, width, 1000)
		mustDo(t, err)
		for _, b := range buckets {
			got[fmt.Sprint(b.Start)] = b.Totals
		}
		q.By = []*query.Field{user}
		groups, err := reader.Groups(t.Context(), q, 10)
		mustDo(t, err)
		for _, g := range groups {
			got[g.Values[0]] = g.Totals
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Fatalf("%+v (-want +got):\n%.2000s", q, diff)
		}
	}
}
