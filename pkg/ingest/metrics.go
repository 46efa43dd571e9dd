package ingest

import (
	"sync"
	"time"

	"k8s.io/component-base/metrics"
	"k8s.io/component-base/metrics/legacyregistry"

	"kubeaudits.io/kube-audits/pkg/ingest/spool"
)

// The values of the label "reason".
const (
	reasonInvalid   = "invalid"
	reasonExpired   = "expired"
	reasonForbidden = "forbidden"
)

var (
	receivedMetric = counter("kube_audits_events_received_total", "Events that were stored or spooled, repeats included.", "cluster")
	rejectedMetric = counter("kube_audits_events_rejected_total", "Events that were invalid, older than the retention, or of a cluster that their sender may not write.", "cluster", "reason")
	skippedMetric  = counter("kube_audits_records_skipped_total", "Received records that were plainly not audit events.", "cluster")
	redactedMetric = counter("kube_audits_events_redacted_total", "Received events in which values were masked.", "cluster")
	requestsMetric = counter("kube_audits_ingest_requests_total", "Requests to the receiver, by HTTP status.", "code")

	lastEventMetric = metrics.NewGaugeVec(&metrics.GaugeOpts{
		Name: "kube_audits_last_event_timestamp_seconds", Help: "When the cluster last sent an event.",
	}, []string{"cluster"})

	spoolBytesMetric   = gauge("kube_audits_spool_bytes", "Size of the spool.")
	spoolLimitMetric   = gauge("kube_audits_spool_limit_bytes", "Size at which the spool refuses events.")
	spoolAgeMetric     = gauge("kube_audits_spool_age_seconds", "Age of the oldest spool file, or 0.")
	spoolDamagedMetric = gauge("kube_audits_spool_damaged_files", "Spool files that could not be read whole, and were set aside.")
)

func init() {
	legacyregistry.MustRegister(receivedMetric, rejectedMetric, skippedMetric, redactedMetric, requestsMetric, lastEventMetric,
		spoolBytesMetric, spoolLimitMetric, spoolAgeMetric, spoolDamagedMetric)
}

func counter(name, help string, labels ...string) *metrics.CounterVec {
	return metrics.NewCounterVec(&metrics.CounterOpts{Name: name, Help: help}, labels)
}

func gauge(name, help string) *metrics.Gauge {
	return metrics.NewGauge(&metrics.GaugeOpts{Name: name, Help: help})
}

func observeSpool(stats spool.Stats) {
	spoolBytesMetric.Set(float64(stats.Bytes))
	spoolLimitMetric.Set(float64(stats.Limit))
	spoolAgeMetric.Set(stats.Age.Seconds())
	spoolDamagedMetric.Set(float64(stats.Damaged))
}

var lastEvents = struct {
	sync.Mutex
	times map[string]time.Time
}{times: map[string]time.Time{}}

// NoteLastEvent moves the metric of a cluster's last event forward, never back.
func NoteLastEvent(cluster string, at time.Time) {
	lastEvents.Lock()
	defer lastEvents.Unlock()
	if at.After(lastEvents.times[cluster]) {
		lastEvents.times[cluster] = at
		lastEventMetric.WithLabelValues(cluster).Set(float64(at.Unix()))
	}
}
