package conn

import (
	"context"
	"errors"
	"time"

	"k8s.io/component-base/metrics"
	"k8s.io/component-base/metrics/legacyregistry"
)

var (
	durationMetric = metrics.NewHistogramVec(&metrics.HistogramOpts{
		Name: "kube_audits_query_duration_seconds", Help: "Time of ClickHouse statements, waiting for a turn included.",
		Buckets: metrics.ExponentialBuckets(0.002, 2.5, 12),
	}, []string{"operation"})
	errorsMetric = metrics.NewCounterVec(&metrics.CounterOpts{
		Name: "kube_audits_query_errors_total", Help: "ClickHouse statements that failed, other than because the client left.",
	}, []string{"operation", "reason"})

	errorReasons = map[error]string{
		ErrUnavailable: "unavailable", ErrBusy: "busy", ErrTimeout: "timeout", ErrTooLarge: "too_large", ErrFailed: "failed",
	}
)

func init() {
	legacyregistry.MustRegister(durationMetric, errorsMetric)
}

// Observe counts a statement that has ended.
func Observe(operation string, start time.Time, err error) {
	durationMetric.WithLabelValues(operation).Observe(time.Since(start).Seconds())
	CountError(operation, err)
}

// CountError counts a failure, unless the client has left.
func CountError(operation string, err error) {
	if err != nil && !errors.Is(err, context.Canceled) {
		errorsMetric.WithLabelValues(operation, reason(err)).Inc()
	}
}

func reason(err error) string {
	for kind, reason := range errorReasons {
		if errors.Is(err, kind) {
			return reason
		}
	}
	return errorReasons[ErrFailed]
}
