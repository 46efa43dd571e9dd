package nodes

import (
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
)

func init() {
	legacyregistry.MustRegister(availableMetric, lostMetric, unmovedMetric)
}

func setFlag(gauge *metrics.Gauge, set bool) {
	if set {
		gauge.Set(1)
	} else {
		gauge.Set(0)
	}
}
