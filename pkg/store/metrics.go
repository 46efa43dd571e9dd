package store

import (
	"context"
	"errors"
	"time"

	"k8s.io/component-base/metrics"
	"k8s.io/component-base/metrics/legacyregistry"
)

var (
	availableMetric = metrics.NewGauge(&metrics.GaugeOpts{
		Name: "kube_audits_clickhouse_up", Help: "1 if ClickHouse answers and has the right schema, else 0.",
	})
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
	legacyregistry.MustRegister(availableMetric, durationMetric, errorsMetric)
}

func observe(operation string, start time.Time, err error) {
	durationMetric.WithLabelValues(operation).Observe(time.Since(start).Seconds())
	if err != nil && !errors.Is(err, context.Canceled) {
		errorsMetric.WithLabelValues(operation, errorReasons[err]).Inc()
	}
}
