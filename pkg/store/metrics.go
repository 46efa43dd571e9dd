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
		Name: "kube_audits_clickhouse_up", Help: "1 if every shard can be read and the last insert worked, else 0.",
	})
	lostMetric = metrics.NewGauge(&metrics.GaugeOpts{
		Name: "kube_audits_clickhouse_lost", Help: "1 if the store, or a node's part of it, was seen once and is gone, else 0.",
	})
	unmovedMetric = metrics.NewGauge(&metrics.GaugeOpts{
		Name: "kube_audits_migration_remaining_records", Help: "Rows that have yet to be moved into the current schema.",
	})
	droppedMetric = metrics.NewCounterVec(&metrics.CounterOpts{
		Name: "kube_audits_retention_dropped_partitions_total", Help: "Days of routine or other records that were dropped, by the flag that asked for it.",
	}, []string{"flag"})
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
	legacyregistry.MustRegister(availableMetric, lostMetric, unmovedMetric, droppedMetric, durationMetric, errorsMetric)
}

func observe(operation string, start time.Time, err error) {
	durationMetric.WithLabelValues(operation).Observe(time.Since(start).Seconds())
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

func setFlag(gauge *metrics.Gauge, set bool) {
	if set {
		gauge.Set(1)
	} else {
		gauge.Set(0)
	}
}
