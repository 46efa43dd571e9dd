package plugin

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

func TestDoctor(t *testing.T) {
	b := newBench(t)
	// The disk is that of whoever runs the tests.
	want := func(failed bool, flags string, texts ...string) {
		t.Helper()
		var out strings.Builder
		err := b.execute(t.Context(), &out, &out, strings.Fields("doctor --ignore disk "+flags)...)
		if got := strings.Join(strings.Fields(out.String()), " "); (err != nil) != failed {
			t.Errorf("doctor %s ended with %v:\n%s", flags, err, &out)
		} else {
			for _, text := range texts {
				if !strings.Contains(got, text) {
					t.Errorf("doctor %s lacks %q:\n%s", flags, text, &out)
				}
			}
		}
	}
	send := func(cluster, level string, ages ...time.Duration) {
		for _, age := range ages {
			b.Ingest(t, cluster, fmt.Appendf(nil, `{"level":%q,"auditID":"%d","verb":"create","objectRef":{"resource":"pods","namespace":"shop"},"requestReceivedTimestamp":%q}`,
				level, age, time.Now().Add(-age).UTC().Format(time.RFC3339)))
		}
	}
	want(true, "", "failed sending no audit event has arrived yet Fix:")

	send("global", "RequestResponse", 0)
	b.Ingest(t, "old?spool=false", servertest.SampleLog(t))
	want(false, "", "ok apiservice", "ok rights", "ok store", "GiB free", "ok spool", "warning alerts", "ok sending.global", "ok gaps.global", "ok policy.global", "ok sending.old")

	send("bare", "Metadata", 0)
	send("holed", "RequestResponse", time.Hour, 0)
	send("silent", "RequestResponse", 10*time.Minute)
	want(true, "", "failed policy.bare", "failed gaps.holed cluster holed has no records from", "failed sending.silent it has stopped", "ok gaps.silent")
	want(false, "--ignore policy,gaps.holed,sending.silent -o json", `"name": "policy.bare" }, "status": "warning"`)
	want(false, "-n shop", "ok policy.global")

	bars, notes := b.run(t, "top", "--since", "2h", "--interval", "10m", "--cluster", "holed")
	if !strings.Contains(bars, "(gap of 10m)") || strings.Count(notes, "the trail has a gap") != 1 {
		t.Errorf("top shows\n%s%s", bars, notes)
	}

	b.Stop()
	want(true, "", "failed apiservice the cluster cannot be reached")
}
