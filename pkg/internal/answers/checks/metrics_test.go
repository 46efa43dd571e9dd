package checks

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

func TestEachFaultFailsItsOwnCheck(t *testing.T) {
	for _, test := range []struct {
		metric, label string
		value         float64
		want          string
	}{
		{"watchers", "", 1, ""},
		{"clickhouse_up", "", 0, "store failed"},
		{"clickhouse_lost", "", 1, "store failed"},
		{"disk_free_bytes", "spool", 15, "disk warning"},
		{"disk_free_bytes", "node", 5, "disk failed"},
		{"spool_bytes", "", 10, "spool warning"},
		{"spool_bytes", "", 80, "spool failed"},
		{"spool_age_seconds", "", 400, "spool failed"},
		{"spool_damaged_files", "", 1, "spool failed"},
		{"ingest_requests_total", "401", 1, "ingest warning"},
		{"events_rejected_total", "prod invalid", 1, "ingest warning"},
		{"config_file_valid", "rules-file", 0, "files failed"},
		{"alerts_sent_timestamp_seconds", "", 0, "alerts failed"},
		{"alerts_sent_timestamp_seconds", "", float64(time.Now().Add(-time.Hour).Unix()), "alerts failed"},
	} {
		s := samples{
			"clickhouse_up": {"": 1}, "spool_limit_bytes": {"": 100}, "disk_size_bytes": {"spool": 100, "node": 100}, "disk_free_bytes": {"spool": 50, "node": 50},
			"alert_failures_total": {"": 1}, "alerts_sent_timestamp_seconds": {"": float64(time.Now().Unix())},
		}
		if s[test.metric] == nil {
			s[test.metric] = map[string]float64{}
		}
		s[test.metric][test.label] = test.value
		got := ""
		for _, check := range s.judge(true) {
			if check.Status != auditsv1.CheckOK && check.Fix != "" {
				got += check.Name + " " + check.Status
			}
		}
		if diff := cmp.Diff(test.want, got); diff != "" {
			t.Errorf("%s = %v (-want +got):\n%s", test.metric, test.value, diff)
		}
	}
}
