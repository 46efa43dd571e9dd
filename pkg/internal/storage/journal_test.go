package storage

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/write"
	"kubeaudits.io/kube-audits/pkg/internal/fair"
	"kubeaudits.io/kube-audits/pkg/internal/followers/feed"
	"kubeaudits.io/kube-audits/pkg/internal/intake/journal"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

const refuseInserts = "ALTER TABLE kube_audits.records MODIFY SETTING min_free_disk_bytes_to_perform_insert = "

func TestAnAnswerHoldsWhatIsInTheJournalOrSaysThatItIsMissing(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	s := openStore(t, Config{DSN: node.DSN(), JournalDir: t.TempDir()})
	node.Exec(t, refuseInserts+"1000000000000000000")
	before, err := s.Own("test").Version(t.Context())
	mustDo(t, err)
	for i := range 3 {
		mustDo(t, s.Insert(t.Context(), recordsAt(time.Unix(1e9, int64(i)*1000))))
	}

	if _, err := s.Own("test").Count(t.Context(), query.All()); !errors.Is(err, conn.ErrDiskFull) {
		t.Errorf("a read that can give no warning gave %v", err)
	}
	var warnings []string
	warn := func(text string) { warnings = append(warnings, text) }
	elsewhere := s.Within(read.Only(fair.User("tenant"), query.Cluster.Is("other"))).Warning(warn)
	if _, err := elsewhere.Count(t.Context(), query.All()); err != nil || len(warnings) > 0 {
		t.Errorf("records outside the scope gave %v and %q", err, warnings)
	}
	version, err := s.Own("test").Warning(warn).ListVersion(t.Context(), query.All())
	if err != nil || len(warnings) != 1 || !strings.Contains(warnings[0], "lacks records") {
		t.Errorf("a list gave %v and %q", err, warnings)
	}

	node.Exec(t, refuseInserts+"0")
	got := readAll(t, s)
	if len(got) != 3 || got[2].Arrival <= version || version < before {
		t.Errorf("%d records are read, and a watch from the list's version would miss some", len(got))
	}
}

// follow collects all first arrivals after a version. Its result waits for them up to the current one.
func follow(t *testing.T, s *Storage, from int64) (collected func() []record.Record) {
	ctx, stop := context.WithCancel(t.Context())
	var (
		got     []record.Record
		reached atomic.Int64
	)
	done := make(chan error)
	go func() {
		done <- s.Feed().Follow(ctx, s.Own("test"), query.All(), from, func(b feed.Batch) error {
			for _, r := range b.Records {
				got = append(got, *r)
			}
			reached.Store(b.Version)
			return nil
		})
	}()
	return func() []record.Record {
		now, err := s.Own("test").Version(t.Context())
		mustDo(t, err)
		enginetest.Eventually(t, "the follower has caught up", func() bool { return reached.Load() >= now })
		stop()
		if err := <-done; !errors.Is(err, context.Canceled) {
			t.Fatal(err)
		}
		return got
	}
}

// Batches overlap, inserts fail, and the server is restarted with a full journal, or with one that was stored already.
func TestTheSingleWriterStoresAndPublishesEachRecordOnce(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	config := Config{DSN: node.DSN(), JournalDir: t.TempDir()}
	random := rand.New(rand.NewPCG(1, 2))
	var followed []record.Record
	sent, version := map[record.Key]bool{}, int64(1)
	for round := range 4 {
		s := openStore(t, config)
		collected := follow(t, s, version)
		for range 12 {
			var batch []*record.Record
			for range 1 + random.IntN(20) {
				n := random.Int64N(400)
				batch = append(batch, &record.Record{Key: record.Key{Time: 1e15 + n%3*schema.Day + n/2, ID: uint64(n)}, Cluster: "c"})
				sent[batch[len(batch)-1].Key] = true
			}
			if random.IntN(4) == 0 {
				batch = append(batch, &record.Record{Key: record.Key{Time: 2e15, ID: random.Uint64()}, Cluster: "c", RequestURI: strings.Repeat("x", 2<<20)})
				sent[batch[len(batch)-1].Key] = true
				node.Exec(t, refuseInserts+"1000000000000000000")
				if s.Insert(t.Context(), batch) == nil {
					t.Fatal("a large batch was taken while ClickHouse refuses inserts")
				}
				node.Exec(t, refuseInserts+"0")
			}
			mustDo(t, s.Insert(t.Context(), batch))
		}
		followed = append(followed, collected()...)
		version = followed[len(followed)-1].Arrival
		if round%2 == 1 {
			// As if the server had died between the insert and the removal of the files.
			config.JournalDir = filepath.Join(t.TempDir(), "journal")
			mustDo(t, os.CopyFS(config.JournalDir, os.DirFS(s.writer.(*journal.Writer).Dir)))
			readAll(t, s)
		}
		s.Close()
	}

	s := openStore(t, config)
	enginetest.Eventually(t, "the table is known to have no copies", s.writer.NoCopies)
	stored := readAll(t, s)
	slices.SortFunc(stored, func(a, b record.Record) int { return int(a.Arrival - b.Arrival) })
	if len(stored) != len(sent) || node.Count(t, "SELECT count() FROM kube_audits.records") != len(sent) {
		t.Errorf("%d records were sent, and %d are stored, or they have copies", len(sent), len(stored))
	}
	if diff := cmp.Diff(stored, followed); diff != "" {
		t.Errorf("(-stored +followed):\n%.2000s", diff)
	}
}

func TestCopiesThatAnEarlierWriterLeftAreNotCounted(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	earlier, records := openStore(t, Config{DSN: node.DSN()}), recordsAt(time.Now(), time.Now())
	node.Exec(t, "SYSTEM STOP MERGES")
	for _, want := range []bool{true, false} {
		mustDo(t, earlier.Insert(t.Context(), records))
		if none, err := write.HasNoCopies(t.Context(), earlier.nodes); none != want || err != nil {
			t.Errorf("no copies: %v, %v; want %v", none, err, want)
		}
	}
	if got := readAll(t, openStore(t, Config{DSN: node.DSN(), JournalDir: t.TempDir()})); len(got) != 2 {
		t.Errorf("%d records are read", len(got))
	}
}

// It is not parallel, since all stores of a process share the metric.
func TestADamagedJournalShowsInAMetric(t *testing.T) {
	config := Config{DSN: enginetest.Start(t, engine.Options{}).DSN(), JournalDir: t.TempDir()}
	mustDo(t, os.WriteFile(filepath.Join(config.JournalDir, "1000000000000000000.spool"), []byte("kube-audits spool 1\nnonsense"), 0o600))
	for range 2 {
		s := openStore(t, config)
		enginetest.Eventually(t, "the file is set aside", func() bool {
			found, _ := filepath.Glob(filepath.Join(config.JournalDir, "*.damaged"))
			return len(found) == 1 && gauge(t, "kube_audits_journal_damaged_files") == 1
		})
		s.Close()
	}
}

func TestTheZeroScopeSeesNothing(t *testing.T) {
	t.Parallel()
	s := openStore(t, Config{DSN: enginetest.Start(t, engine.Options{}).DSN()})
	records := recordsAt(time.Now())
	mustDo(t, s.Insert(t.Context(), records))
	count, countErr := s.Within(read.Scope{}).Count(t.Context(), query.All())
	fetched, err := s.Within(read.Scope{}).Fetch(t.Context(), []read.Entry{{Key: records[0].Key}})
	if count != 0 || len(fetched) != 0 || countErr != nil || err != nil {
		t.Errorf("it counts %d and fetches %d: %v, %v", count, len(fetched), countErr, err)
	}
}

func TestAnIdleServerMergesWhatItHasInserted(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	s := openStore(t, Config{DSN: node.DSN(), JournalDir: t.TempDir()})
	for i := range 3 {
		mustDo(t, s.Insert(t.Context(), recordsAt(slices.Repeat([]time.Time{time.Unix(1e9+int64(i), 0)}, 8000)...)))
	}
	enginetest.Eventually(t, "the day is one part", func() bool { return node.Count(t, "SELECT uniqExact(_part) FROM kube_audits.records") == 1 })
}

func TestCountsFromThePrimaryKeyAreExact(t *testing.T) {
	t.Parallel()
	s := openStore(t, Config{DSN: enginetest.Start(t, engine.Options{}).DSN(), JournalDir: t.TempDir()})
	random := rand.New(rand.NewPCG(3, 4))
	// Times fall on the edges of buckets, and beside them.
	anyTime := func() int64 {
		return 20_000*schema.Day + random.Int64N(120)*time.Hour.Microseconds() + random.Int64N(3) - 1
	}
	var records []*record.Record
	for i := range 6000 {
		records = append(records, request(time.UnixMicro(anyTime()), i, []string{"dana get /pods 200", "system:x get /pods 200", "system:x create /pods 200"}[i%3]))
	}
	mustDo(t, s.Insert(t.Context(), records))
	enginetest.Eventually(t, "the table is known to have no copies", s.writer.NoCopies)
	for round := range 30 {
		q := &query.Query{Since: anyTime() * int64(min(1, round%5)), Until: anyTime() + schema.Day}
		if round%7 == 0 {
			q.Until = query.Forever
		}
		want := len(slices.DeleteFunc(slices.Clone(records), func(r *record.Record) bool { return r.Time < q.Since || r.Time >= q.Until }))
		if got, err := s.Own("test").Count(t.Context(), q); int(got) != want || err != nil {
			t.Errorf("from %d to %d there are %d records, not %d: %v", q.Since, q.Until, want, got, err)
		}
	}
}
