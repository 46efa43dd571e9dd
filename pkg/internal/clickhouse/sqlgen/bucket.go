package sqlgen

import (
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/row"
	"kubeaudits.io/kube-audits/pkg/record"
)

// TimeBucket returns the column "slot" of a record.
func TimeBucket(r *record.Record) int64 {
	switch {
	case r.Scope() != record.ScopeSystem || r.Result == record.ResultFailure:
		return notableTier.bucket(r.Time)
	case row.IsRoutine(r):
		return routineTier.bucket(r.Time)
	}
	return otherTier.bucket(r.Time)
}
