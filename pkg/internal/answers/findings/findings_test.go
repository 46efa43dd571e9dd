package findings_test

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/internal/answers/findings"
	"kubeaudits.io/kube-audits/pkg/internal/answers/rules"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/store"
)

var must = servertest.Must

func podCreation(at, container string) []byte {
	return fmt.Appendf(nil, `{"auditID":"a","stage":"ResponseComplete","level":"Request","verb":"create","user":{"username":"u"},`+
		`"objectRef":{"resource":"pods"},"responseStatus":{"code":201},"requestReceivedTimestamp":%q,"requestObject":{"spec":{"containers":[%s]}}}`, at, container)
}

func TestNewRecordsTouchTheRulesThatTheyMayRaise(t *testing.T) {
	dsn := enginetest.DSN("audits", enginetest.StartShards(t, 2, engine.Options{})...)
	server := servertest.Start(t, "--clickhouse-dsn", dsn, "--clickhouse-cluster", enginetest.ClusterName)
	source, err := store.Open(t.Context(), store.Config{DSN: dsn, Cluster: enginetest.ClusterName})
	must(t, err)
	defer source.Close()
	all, err := rules.Load(nil)
	must(t, err)
	touchedBy := func(log []byte) (names []string) {
		var span store.Span
		span.From, err = source.Position(t.Context())
		must(t, err)
		server.Ingest(t, "global", log)
		span.To, err = source.Position(t.Context())
		must(t, err)
		touched, err := findings.Touched(t.Context(), source, all, time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC), span)
		must(t, err)
		for _, r := range touched {
			names = append(names, r.Name)
		}
		return names
	}

	incident, err := os.ReadFile("../../../../artifacts/sample-incident.jsonl.gz")
	must(t, err)
	touched := touchedBy(incident)
	found, _, err := findings.Find(t.Context(), source, all, *query.All(), query.MaxGroups)
	if err != nil || len(found) == 0 {
		t.Fatalf("the incident has %d findings: %v", len(found), err)
	}
	for _, f := range found {
		if !slices.Contains(touched, f.Rule) {
			t.Errorf("%s has a finding, and is not among %q", f.Rule, touched)
		}
	}

	const privileged = `{"securityContext":{"privileged":true}}`
	for _, c := range []struct {
		at, container string
		want          []string
	}{
		{"2026-03-01T00:00:00.000001Z", `{"image":"nginx"}`, nil},
		{"2026-03-01T00:00:00.000002Z", privileged, []string{"privileged-workload"}},
		{"2019-03-01T00:00:00.000003Z", privileged, nil},
	} {
		if got := touchedBy(podCreation(c.at, c.container)); !slices.Equal(got, c.want) {
			t.Errorf("the container %s at %s touches %q, want %q", c.container, c.at, got, c.want)
		}
	}
}
