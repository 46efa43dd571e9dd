package store

import (
	"fmt"
	"testing"
	"time"

	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

func mustDo(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openStore(t *testing.T, config Config) *Store {
	t.Helper()
	s, err := Open(t.Context(), config)
	mustDo(t, err)
	t.Cleanup(func() { _ = s.Close() })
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
func readAll(t *testing.T, s *Store) []record.Record {
	t.Helper()
	position, err := s.Position(t.Context())
	mustDo(t, err)
	entries, err := s.Find(t.Context(), query.All(), Slice{AsOf: position, Limit: 100_000})
	mustDo(t, err)
	records, err := s.Fetch(t.Context(), entries)
	mustDo(t, err)
	if count, err := s.Count(t.Context(), query.All()); err != nil || int(count) != len(records) {
		t.Fatalf("%d records were read, and %d counted: %v", len(records), count, err)
	}
	return records
}
