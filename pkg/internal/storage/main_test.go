package storage

import (
	"fmt"
	"testing"
	"time"

	"k8s.io/component-base/metrics/legacyregistry"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

func mustDo(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openStore(t *testing.T, config Config) *Storage {
	t.Helper()
	s, err := Open(t.Context(), config)
	mustDo(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

// recordsAt returns a record for each time.
func recordsAt(times ...time.Time) (records []*record.Record) {
	for i, at := range times {
		records = append(records, &record.Record{Key: record.Key{Time: at.UnixMicro(), ID: uint64(i)}, Cluster: "c", AuditID: fmt.Sprint(i)})
	}
	return records
}

// readAll returns all records, and checks that the count agrees.
func readAll(t *testing.T, s *Storage) []record.Record {
	t.Helper()
	position, err := s.Own("test").Version(t.Context())
	mustDo(t, err)
	entries, err := s.Own("test").Find(t.Context(), query.All(), read.Slice{AsOf: position, Limit: 100_000})
	mustDo(t, err)
	records, err := s.Own("test").Fetch(t.Context(), entries)
	mustDo(t, err)
	if count, err := s.Own("test").Count(t.Context(), query.All()); err != nil || int(count) != len(records) {
		t.Fatalf("%d records were read, and %d counted: %v", len(records), count, err)
	}
	return records
}

func gauge(t *testing.T, name string) float64 {
	t.Helper()
	families, err := legacyregistry.DefaultGatherer.Gather()
	mustDo(t, err)
	for _, family := range families {
		if family.GetName() == name {
			return family.GetMetric()[0].GetGauge().GetValue()
		}
	}
	t.Fatalf("there is no metric %s", name)
	return 0
}
