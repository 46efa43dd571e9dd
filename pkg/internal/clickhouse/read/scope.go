package read

import (
	"slices"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqlgen"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/internal/fair"
	"kubeaudits.io/kube-audits/pkg/query"
)

// Scope is who reads, and which records they may see. The zero value sees none.
type Scope struct {
	caller  fair.Caller
	granted bool
	where   []query.Condition
}

// Everything is the scope of a caller who may see the whole trail.
func Everything(caller fair.Caller) Scope {
	return Scope{caller: caller, granted: true}
}

// Only is the scope of a caller who may see the records that satisfy all the conditions.
func Only(caller fair.Caller, first query.Condition, more ...query.Condition) Scope {
	return Scope{caller: caller, granted: true, where: append([]query.Condition{first}, more...)}
}

// Caller returns whose share of the queues is used.
func (s Scope) Caller() fair.Caller {
	return s.caller
}

// Conditions returns what every visible record satisfies.
func (s Scope) Conditions() []query.Condition {
	if !s.granted {
		return []query.Condition{query.AnyOf{}}
	}
	return slices.Clip(s.where)
}

// IsWhole reports whether all records are visible.
func (s Scope) IsWhole() bool {
	return len(s.Conditions()) == 0
}

// Key is equal for scopes that see the same records, whoever the caller is.
func (s Scope) Key() string {
	return sqltext.And(sqltext.Map(s.Conditions(), sqlgen.Condition)...)
}
