package store

import (
	"errors"
	"testing"
	"time"

	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/query"
)

func TestWhatIsInTheJournalIsNeverMissingFromAnAnswer(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	config := Config{DSN: node.DSN(), JournalDir: t.TempDir()}
	// These stores have no background work, and are left as a crash would leave them.
	start := func() *Store {
		s, err := newStore(config)
		mustDo(t, err)
		t.Cleanup(s.disconnect)
		mustDo(t, s.probe(t.Context()))
		return s
	}
	s := start()
	for i := range 3 {
		mustDo(t, s.Insert(t.Context(), recordsAt(time.Unix(1e9, int64(i)*1000))))
	}
	if got := node.Count(t, "SELECT count() FROM kube_audits.records"); got != 0 {
		t.Fatalf("%d small inserts went straight to ClickHouse", got)
	}

	s = start()
	const reserve = "ALTER TABLE kube_audits.records MODIFY SETTING min_free_disk_bytes_to_perform_insert = "
	node.Exec(t, reserve+"1000000000000000000")
	_, positionErr := s.Position(t.Context())
	if _, err := s.Count(t.Context(), query.All()); !errors.Is(err, errDiskFull) || !errors.Is(positionErr, errDiskFull) {
		t.Errorf("reads that would lack the journal gave %v and %v", err, positionErr)
	}
	node.Exec(t, reserve+"0")
	if got, parts := len(readAll(t, s)), node.Count(t, "SELECT uniqExact(_part) FROM kube_audits.records"); got != 3 || parts != 1 {
		t.Errorf("%d records are read, from %d parts", got, parts)
	}
}
