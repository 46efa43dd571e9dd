package checks

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"k8s.io/component-base/metrics"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// The limits are those of the shipped alert rules, or earlier.
const (
	diskFailed   = 0.1
	diskWarning  = 0.2
	spoolFailed  = 0.75
	spoolTooOld  = 5 * time.Minute
	alertsBehind = 10 * time.Minute
)

const readTheLog = "the server's log has the cause: kubectl -n kube-audits logs -l app.kubernetes.io/name=kube-audits"

// samples has the values of the server's metrics, by name and then by their labels' values.
type samples map[string]map[string]float64

func (s samples) get(name string) float64 { return s[name][""] }

// FromMetrics judges the server by its own metrics, so that the checks and the alert rules see the same.
// Alerting says whether there is an Alertmanager.
func FromMetrics(gatherer metrics.Gatherer, alerting bool) Source {
	return func(context.Context) []auditsv1.AuditCheck {
		families, err := gatherer.Gather()
		if err != nil {
			return []auditsv1.AuditCheck{Failed("metrics", "the server cannot read its own metrics: "+err.Error(), "restart it")}
		}
		s := samples{}
		for _, family := range families {
			name, ours := strings.CutPrefix(family.GetName(), "kube_audits_")
			if !ours {
				continue
			}
			s[name] = map[string]float64{}
			for _, metric := range family.GetMetric() {
				var labels []string
				for _, label := range metric.GetLabel() {
					labels = append(labels, label.GetValue())
				}
				s[name][strings.Join(labels, " ")] = metric.GetGauge().GetValue() + metric.GetCounter().GetValue()
			}
		}
		return s.judge(alerting)
	}
}

func (s samples) judge(alerting bool) []auditsv1.AuditCheck {
	return []auditsv1.AuditCheck{s.store(), s.disk(), s.spool(), s.ingest(), s.files(), s.alerts(alerting)}
}

func (s samples) store() auditsv1.AuditCheck {
	switch {
	case s.get("clickhouse_lost") == 1:
		return Failed("store", "ClickHouse has lost records, or is not the one that was in use", `restore it, or correct the DSN: see "Lost data" in docs/clickhouse.md`)
	case s.get("clickhouse_up") == 0:
		return Failed("store", "ClickHouse is away or refuses inserts, so events wait in the spool", readTheLog)
	case s.get("migration_remaining_records") > 0:
		return OK("store", "ClickHouse works, and an upgrade has %.0f records left to move", s.get("migration_remaining_records"))
	}
	return OK("store", "ClickHouse works")
}

func (s samples) disk() auditsv1.AuditCheck {
	const fix = "enlarge the volume, or set --routine-retention, --retention or --retention-size"
	least, message := 2.0, ""
	for _, disk := range slices.Sorted(maps.Keys(s["disk_size_bytes"])) {
		free, size := s["disk_free_bytes"][disk], s["disk_size_bytes"][disk]
		if free/size < least {
			least, message = free/size, fmt.Sprintf("the fullest disk (%s) has %.1f GiB free, which is %.0f%%", disk, free/(1<<30), 100*free/size)
		}
	}
	switch {
	case message == "":
		return Warning("disk", "no disk has been measured", readTheLog)
	case least < diskFailed:
		return Failed("disk", message, fix)
	case least < diskWarning:
		return Warning("disk", message, fix)
	}
	return OK("disk", "%s", message)
}

func (s samples) spool() auditsv1.AuditCheck {
	size, age := s.get("spool_bytes"), time.Duration(s.get("spool_age_seconds"))*time.Second
	waiting := fmt.Sprintf("%.1f MiB of events cannot be queried yet; the oldest came %s", size/(1<<20), ago(time.Now().Add(-age)))
	switch damaged := s.get("spool_damaged_files") + s.get("journal_damaged_files"); {
	case size > spoolFailed*s.get("spool_limit_bytes"):
		return Failed("spool", "it is nearly full, and will then refuse events: "+waiting, "bring ClickHouse back, or raise --spool-limit")
	case damaged > 0:
		return Failed("spool", fmt.Sprintf("files that could not be read whole were set aside: %.0f", damaged),
			"import the clusters' logs of that time, delete the *.damaged files in the data folder, and restart")
	case age > spoolTooOld:
		return Failed("spool", waiting, "they are stored once ClickHouse takes them; "+readTheLog)
	case size > 0:
		return Warning("spool", waiting, "they are stored once ClickHouse takes them")
	}
	return OK("spool", "no events are waiting")
}

func (s samples) ingest() auditsv1.AuditCheck {
	var rejected float64
	for _, count := range s["events_rejected_total"] {
		rejected += count
	}
	if refused := s["ingest_requests_total"]["401"] + s["ingest_requests_total"]["403"]; refused > 0 {
		return Warning("ingest", fmt.Sprintf("posts refused for their credentials since the server started: %.0f", refused),
			"give that sender its current token and cluster name; with -v=1 the server logs its address")
	} else if rejected > 0 {
		return Warning("ingest", fmt.Sprintf("events rejected since the server started: %.0f", rejected), readTheLog)
	}
	return OK("ingest", "no event was rejected since the server started")
}

func (s samples) files() auditsv1.AuditCheck {
	for _, flag := range slices.Sorted(maps.Keys(s["config_file_valid"])) {
		if s["config_file_valid"][flag] == 0 {
			return Failed("files", "an edit of --"+flag+" was refused; its last good content is in use, and a restart would fail", readTheLog)
		}
	}
	return OK("files", "the configuration files are valid")
}

func (s samples) alerts(alerting bool) auditsv1.AuditCheck {
	const fix = "check --alertmanager-url; missed alerts are sent once it works; " + readTheLog
	sent, failures := time.Unix(int64(s.get("alerts_sent_timestamp_seconds")), 0), s.get("alert_failures_total")
	switch {
	case !alerting:
		return Warning("alerts", "findings alert nobody", "set the chart's alertmanager.urls, or --alertmanager-url")
	case sent.Unix() == 0 && failures > 0:
		return Failed("alerts", "findings have not reached Alertmanager since the server started", fix)
	case sent.Unix() == 0:
		return OK("alerts", "nothing has had to be sent yet")
	case time.Since(sent) > alertsBehind:
		return Failed("alerts", "Alertmanager last had all findings "+ago(sent), fix)
	}
	return OK("alerts", "Alertmanager had all findings %s", ago(sent))
}
