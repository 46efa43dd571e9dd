package storage

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/fair"
	"kubeaudits.io/kube-audits/pkg/query"
)

func (s *Storage) runSQL(ctx context.Context, queue *fair.Queue, sql string) error {
	return s.nodes.Read(ctx, nodes.Statement{Work: nodes.Work{Operation: "test", Queue: queue, Caller: fair.User("greedy")}, SQL: sql}, func(driver.Rows) error { return nil })
}

const endless = "SELECT count() FROM system.numbers WHERE sleepEachRow(0.01) = 0 SETTINGS max_block_size = 1"

func TestQueriesAreLimited(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	s := openStore(t, Config{DSN: node.DSN(), QueryTimeout: 2 * time.Second, QueryMemory: 32 << 20})
	if err := s.runSQL(t.Context(), s.nodes.Queues.Scan, endless); !errors.Is(err, conn.ErrTimeout) {
		t.Errorf("an endless query gave %v", err)
	}
	if err := s.runSQL(t.Context(), s.nodes.Queues.Scan, "SELECT groupArray(number) FROM numbers(1e9)"); !errors.Is(err, conn.ErrTooLarge) {
		t.Errorf("a greedy query gave %v", err)
	}
}

func TestScansStarveNothingAndStopWhenTheirClientsLeave(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	s := openStore(t, Config{DSN: node.DSN(), QueryTimeout: time.Hour})
	running := func() int {
		return node.Count(t, "SELECT count() FROM system.processes WHERE query LIKE 'SELECT count() FROM system.numbers%'")
	}
	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	results := make(chan error, 40)
	for range cap(results) {
		go func() { results <- s.runSQL(ctx, s.nodes.Queues.Scan, endless) }()
	}
	enginetest.Eventually(t, "the scans run", func() bool { return running() >= 2 })

	mustDo(t, s.Insert(t.Context(), recordsAt(time.Now())))
	if entries, err := s.Own("test").Find(t.Context(), query.All(), read.Slice{Limit: 50}); len(entries) != 1 || err != nil {
		t.Errorf("a first page has %d records, %v", len(entries), err)
	}

	if count, err := s.Within(read.Everything(fair.User("auditor"))).Count(t.Context(), query.All()); count != 1 || err != nil {
		t.Errorf("another user's scan counts %d records, %v", count, err)
	}

	pid := node.PID()
	leave()
	for range cap(results) {
		if err := <-results; !errors.Is(err, context.Canceled) {
			t.Errorf("a scan ended with %v", err)
		}
	}
	enginetest.Eventually(t, "ClickHouse has stopped them", func() bool { return running() == 0 })
	if node.PID() != pid {
		t.Error("ClickHouse crashed")
	}
}

func TestEachRecordOfALargeInsertHasItsOwnVersion(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	s := openStore(t, Config{DSN: node.DSN()})
	records := recordsAt(slices.Repeat([]time.Time{time.Now(), time.Now().AddDate(0, 0, -1)}, 2000)...)
	for _, r := range records {
		r.RequestURI = strings.Repeat("x", 4000)
	}
	mustDo(t, s.Insert(t.Context(), records))
	if got := node.Count(t, "SELECT uniqExact(minus_arrival) FROM kube_audits.records"); got != len(records) {
		t.Errorf("%d records have %d versions", len(records), got)
	}
}

func TestCopiesWithinOneInsertAreOneRecord(t *testing.T) {
	t.Parallel()
	s := openStore(t, Config{DSN: enginetest.Start(t, engine.Options{}).DSN()})
	mustDo(t, s.Insert(t.Context(), slices.Repeat(recordsAt(time.Now(), time.Now()), 3)))
	page, err := s.Own("test").Find(t.Context(), query.All(), read.Slice{Limit: 4})
	if mustDo(t, err); len(page) != 2 || len(readAll(t, s)) != 2 {
		t.Errorf("a page has %d records, and a whole list %d", len(page), len(readAll(t, s)))
	}
}

func TestRecordsStampedByAClockThatWasWrongAreNotHidden(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	s := openStore(t, Config{DSN: node.DSN()})
	mustDo(t, s.Insert(t.Context(), recordsAt(time.Now())))
	node.Exec(t, fmt.Sprintf("INSERT INTO kube_audits.records (time_us, id, details, minus_arrival) SETTINGS insert_allow_materialized_columns = 1"+
		" SELECT 1e15, 1, details, %d FROM kube_audits.records", -time.Now().Add(time.Hour).UnixNano()))
	if got := len(readAll(t, s)); got != 2 {
		t.Errorf("%d records are listed", got)
	}
}

// It is not parallel, since all stores of a process share the metric.
func TestTheStoreIsUpOnlyWhileInsertsWork(t *testing.T) {
	node := enginetest.Start(t, engine.Options{})
	s := openStore(t, Config{DSN: node.DSN()})
	for _, step := range []struct {
		reserve string
		err     error
		up      float64
	}{{"1000000000000000000", conn.ErrDiskFull, 0}, {"0", nil, 1}} {
		node.Exec(t, "ALTER TABLE kube_audits.records MODIFY SETTING min_free_disk_bytes_to_perform_insert = "+step.reserve)
		err := s.Insert(t.Context(), recordsAt(time.Now()))
		mustDo(t, s.nodes.Probe(t.Context()))
		if up := gauge(t, "kube_audits_clickhouse_up"); !errors.Is(err, step.err) || up != step.up {
			t.Errorf("the insert gave %v, and the metric is %v", err, up)
		}
	}
}
