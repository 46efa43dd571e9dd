package sealer

import (
	"context"
	"fmt"
	"time"

	"k8s.io/component-base/metrics"
	"k8s.io/component-base/metrics/legacyregistry"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/checks"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive"
)

func newGauge(name, help string) *metrics.Gauge {
	return metrics.NewGauge(&metrics.GaugeOpts{Name: "kube_audits_archive_" + name, Help: help})
}

var (
	intervalMetric = newGauge("seal_interval_seconds", "The value of --seal-interval, or 0 without an archive.")
	sealedMetric   = newGauge("sealed_timestamp_seconds", "All that arrived until this time is sealed.")
	checkedMetric  = newGauge("checked_timestamp_seconds", "The store was checked against the seals until this time.")
	faultsMetric   = newGauge("check_failed", "1 while a check of the store against the archive fails.")

	recordsMetric  = metrics.NewCounter(&metrics.CounterOpts{Name: "kube_audits_archive_records_total", Help: "Records that this server has sealed."})
	failuresMetric = metrics.NewCounter(&metrics.CounterOpts{Name: "kube_audits_archive_failures_total", Help: "Attempts to seal that failed."})
	checksMetric   = metrics.NewCounterVec(&metrics.CounterOpts{
		Name: "kube_audits_archive_checks_total", Help: "Checks of the store against some seals, by result: passed, failed, or error if it could not be made.",
	}, []string{"result"})
)

func init() {
	legacyregistry.MustRegister(intervalMetric, sealedMetric, checkedMetric, faultsMetric, recordsMetric, failuresMetric, checksMetric)
}

// These need the mutex.

func (s *Sealer) sealedUntil() time.Time {
	if s.last != nil {
		return s.last.Until()
	}
	return time.Unix(0, s.state.Begins).UTC()
}

func (s *Sealer) observe() {
	intervalMetric.Set(s.Interval.Seconds())
	sealedMetric.Set(float64(s.sealedUntil().Unix()))
	checkedMetric.Set(float64(max(s.state.CheckedUntil.Unix(), s.state.Begins/int64(time.Second))))
	faultsMetric.Set(float64(min(len(s.state.Faults), 1)))
}

// Checks is the archive's line in "kubectl audits doctor" and in the console.
func (s *Sealer) Checks(context.Context) []auditsv1.AuditCheck {
	const name = "archive"
	s.mutex.Lock()
	defer s.mutex.Unlock()
	message := "nothing is sealed yet"
	if s.last != nil {
		message = "the trail is sealed until " + s.last.Until().Format(time.RFC3339) + ", and not checked yet"
		if !s.state.CheckedUntil.IsZero() {
			message = fmt.Sprintf("the trail is sealed until %s, and checked until %s", s.last.Until().Format(time.RFC3339), s.state.CheckedUntil.Format(time.RFC3339))
		}
	}
	if s.failure != nil {
		message += "; sealing fails: " + s.failure.Error()
	}
	const catchUp = "bring the archive or ClickHouse back; the seals then catch up, and retention waits for them"
	check := checks.OK(name, "%s", message)
	switch {
	case len(s.state.Faults) > 0:
		check = checks.Failed(name, message+"; a check has failed: "+s.state.Faults[0].Problem,
			"kube-audits verify --kubeconfig lists all that differs, and kube-audits restore puts deleted records back")
	case time.Since(s.sealedUntil()) > archive.Late(s.Interval):
		check = checks.Failed(name, message+"; the next seal is late", catchUp)
	case s.failure != nil:
		check = checks.Warning(name, message, catchUp)
	}
	return []auditsv1.AuditCheck{check}
}
