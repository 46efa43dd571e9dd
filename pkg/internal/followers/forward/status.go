package forward

import (
	"context"
	"fmt"
	"time"

	"k8s.io/component-base/metrics"
	"k8s.io/component-base/metrics/legacyregistry"
	"k8s.io/klog/v2"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/checks"
	"kubeaudits.io/kube-audits/pkg/record"
)

// tooFarBehind is that of the shipped alert rule.
const tooFarBehind = 10 * time.Minute

var (
	sentMetric = metrics.NewGaugeVec(&metrics.GaugeOpts{
		Name: "kube_audits_forward_sent_timestamp_seconds", Help: "The sink has been sent all that arrived until this time.",
	}, []string{"sink"})
	recordsMetric = metrics.NewCounterVec(&metrics.CounterOpts{
		Name: "kube_audits_forward_records_total", Help: "Records for a sink, by result: sent, or refused for good.",
	}, []string{"sink", "result"})
	failuresMetric = metrics.NewCounterVec(&metrics.CounterOpts{
		Name: "kube_audits_forward_failures_total", Help: "Attempts to send to a sink that failed, and will be repeated.",
	}, []string{"sink"})
)

func init() {
	legacyregistry.MustRegister(sentMetric, recordsMetric, failuresMetric)
}

func (s *Sink) fail(err error) {
	failuresMetric.WithLabelValues(s.name).Inc()
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.failure == nil {
		klog.ErrorS(err, "Could not forward records; the sink will catch up", "sink", s.name)
	}
	s.failure = err
}

// refused notes records that will not be sent again. first is the first of their request.
func (s *Sink) refused(count int, first *record.Record, why string) {
	if recordsMetric.WithLabelValues(s.name, "refused").Add(float64(count)); count == 0 {
		return
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	// A sink that refuses everything must not flood the log.
	if time.Since(s.refusedAt) > time.Second {
		s.refusal, s.refusedAt = fmt.Sprintf("%.300s", why), time.Now()
		klog.ErrorS(nil, "A sink has refused records for good", "sink", s.name, "records", count, "from", first.Name(), "reason", s.refusal)
	}
}

// Checks is the sink's line in "kubectl audits doctor".
func (s *Sink) Checks(context.Context) []auditsv1.AuditCheck {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	name, sent := "sink."+s.name, time.Unix(0, s.sent).UTC()
	message := "it has been sent what arrived until " + sent.Format(time.RFC3339)
	if s.failure != nil {
		message += "; sending fails: " + s.failure.Error()
	}
	const catchUp = "mend the sink or its entry in --forward-file; it then catches up"
	check := checks.OK(name, "%s", message)
	switch {
	case time.Since(sent) > tooFarBehind:
		check = checks.Failed(name, message, catchUp)
	case s.failure != nil:
		check = checks.Warning(name, message, catchUp)
	case time.Since(s.refusedAt) < 24*time.Hour:
		check = checks.Warning(name, fmt.Sprintf("%s; at %s it refused records for good: %s", message, s.refusedAt.UTC().Format(time.RFC3339), s.refusal),
			"the server's log names them; raise the sink's limits, or leave such records out with its filter")
	}
	return []auditsv1.AuditCheck{check}
}
