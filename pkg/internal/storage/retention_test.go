package storage

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

func TestRetentionDropsWholeDaysAndCanBeChanged(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	noon := time.Now().UTC().Truncate(24 * time.Hour).Add(12 * time.Hour)
	day := func(ago int) time.Time { return noon.AddDate(0, 0, -ago) }
	mustDo(t, openStore(t, Config{DSN: node.DSN()}).Insert(t.Context(), recordsAt(day(1), day(5).Add(-time.Hour), day(6), day(400))))
	for _, step := range []struct {
		since time.Time
		left  int
	}{{day(100), 3}, {day(5), 2}} {
		s := openStore(t, Config{DSN: node.DSN(), Retention: time.Since(step.since)})
		enginetest.Eventually(t, fmt.Sprint(step.left, " records are left"), func() bool {
			return node.Count(t, "SELECT count() FROM kube_audits.records") == step.left
		})
		if _, err := s.Own("test").VersionFrom(t.Context(), step.since.Add(-time.Hour).UnixNano()); !errors.Is(err, conn.ErrVersionGone) {
			t.Errorf("a position before the retention gave %v", err)
		}
	}
}

// request makes a record of "user verb group/resource/subresource code", which is also its audit ID.
func request(at time.Time, id int, text string) *record.Record {
	words := strings.Fields(text)
	path := append(strings.Split(words[2], "/"), "")
	r := &record.Record{
		Key: record.Key{Time: at.UnixMicro(), ID: uint64(id)}, Cluster: "c", AuditID: text, User: record.User{Name: words[0]}, Verb: words[1],
		Object: record.ObjectRef{APIGroup: path[0], Resource: path[1], Subresource: path[2]}, HasObject: path[1] != "",
		Result: map[string]string{"200": record.ResultSuccess, "403": record.ResultFailure}[words[3]],
	}
	if len(words) > 4 {
		r.HasImpersonated, r.Impersonated.Name = true, words[4]
	}
	return r
}

func awaitAuditIDs(t *testing.T, s *Storage, want []string) {
	t.Helper()
	enginetest.Eventually(t, fmt.Sprint("at most ", len(want), " records are left"), func() bool {
		count, err := s.Own("test").Count(t.Context(), query.All())
		return err == nil && int(count) <= len(want)
	})
	got := sqltext.Map(readAll(t, s), func(r record.Record) string { return r.AuditID })
	if diff := cmp.Diff(slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(got))); diff != "" {
		t.Errorf("the records that are left (-want +got):\n%s", diff)
	}
}

func TestRoutineRetentionDropsOnlyWhatIsRoutine(t *testing.T) {
	t.Parallel()
	routine := []string{
		"system:x get /pods 200", "system:x list apps/deployments 200", "system:x watch /configmaps 200", "system:anonymous get / 200",
		"system:x update coordination.k8s.io/leases 200", "system:x create events.k8s.io/events 200", "system:x patch /events 200",
		"system:x update /endpoints 200", "system:x patch /nodes/status 200",
	}
	kept := []string{
		"dana get /pods 200", "dana update coordination.k8s.io/leases 200", "system:admin get /pods 200", "system:anonymous list /pods 200",
		"system:x get /pods 403", "system:x get /pods unanswered", "system:x get /pods 200 as-dana",
		"system:x create /pods 200", "system:x patch apps/deployments/scale 200", "system:x delete /events 200", "system:x update example.com/leases 200",
		"system:x list /secrets 200", "system:x create /serviceaccounts/token 200", "system:x get oauth.openshift.io/oauthaccesstokens 200",
		"system:x update certificates.k8s.io/certificatesigningrequests/status 200",
		"system:x get /pods/exec 200", "system:x get /pods/attach 200", "system:x get /pods/portforward 200", "system:x get /nodes/proxy 200",
	}
	old := time.Now().AddDate(0, 0, -20)
	records := []*record.Record{request(time.Now(), 0, routine[0])}
	for i, text := range slices.Concat(routine, kept) {
		records = append(records, request(old, i, text))
	}
	config := Config{DSN: enginetest.DSN("audits", enginetest.StartShards(t, 2, engine.Options{})...), Cluster: enginetest.ClusterName}
	other := openStore(t, config)
	mustDo(t, other.Insert(t.Context(), records))
	if warning := other.Own("test").Dropped(query.All()); warning != "" {
		t.Errorf("nothing is dropped, yet: %s", warning)
	}
	config.RoutineRetention = 14 * 24 * time.Hour
	awaitAuditIDs(t, openStore(t, config), append(kept, routine[0]))

	// The warning comes from the store, so a server with other flags gives it too.
	want := "the answer may be incomplete: retention has dropped routine records (reads and heartbeats of system: users) from before " +
		old.AddDate(0, 0, 1).UTC().Format(time.DateOnly) + " (UTC)"
	enginetest.Eventually(t, "the other server warns", func() bool { return other.Own("test").Dropped(query.All()) == want })
	recent, failures := query.All(), query.All()
	recent.Since, failures.Where = old.AddDate(0, 0, 1).UnixMicro(), []query.Condition{query.HasCode{Code: 403}}
	if warning := other.Own("test").Dropped(recent) + other.Own("test").Dropped(failures); warning != "" {
		t.Errorf("a query that misses nothing is told: %s", warning)
	}
}

func TestRetentionBySizeDropsRoutineDaysFirstAndNeverToday(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	var records []*record.Record
	var ids []string
	// They are in the order in which they go.
	for _, class := range []string{"system:%d get /pods 200", "person-%d get /pods 200"} {
		for _, ago := range []int{3, 2} {
			ids = append(ids, fmt.Sprintf(class, ago))
			records = append(records, request(time.Now().AddDate(0, 0, -ago), 0, ids[len(ids)-1]))
			records[len(records)-1].ID = uint64(len(ids))
		}
	}
	ids = append(ids, "system:today get /pods 200")
	mustDo(t, openStore(t, Config{DSN: node.DSN()}).Insert(t.Context(), append(records, request(time.Now().Add(time.Hour), 0, ids[4]))))
	size := node.Count(t, "SELECT sum(bytes_on_disk) FROM system.parts WHERE active AND table = 'records'")
	for _, step := range []struct{ limit, gone int }{{size - 1, 1}, {size / 2, 3}, {1, 4}} {
		s := openStore(t, Config{DSN: node.DSN(), RetentionSize: int64(step.limit)})
		awaitAuditIDs(t, s, ids[step.gone:])
		if s.Own("test").Dropped(query.All()) == "" {
			t.Error("there is no warning")
		}
		s.Close()
	}
}
