package row

import (
	"slices"
	"strconv"
	"strings"

	"kubeaudits.io/kube-audits/pkg/record"
)

// Searched is a column that repeats a part of a record, so that it can be searched, and its value as text.
type Searched struct{ Column, Value string }

// AppendSearched adds the searched columns that an insert of the record writes.
func AppendSearched(columns []Searched, r *record.Record) []Searched {
	var w row
	w.pack(r, make([]byte, 0, 512))
	columns = append(columns, Searched{"flags", strconv.Itoa(int(w.flags))}, Searched{"code", w.codeText}, Searched{"address_tokens", w.addresses})
	for _, field := range detailFields {
		if field.searched {
			columns = append(columns, Searched{field.name, *field.of(&w)})
		}
	}
	return columns
}

// IsRoutine is the column "routine", which ClickHouse works out as schema/2.sql says.
func IsRoutine(r *record.Record) bool {
	o, user := &r.Object, r.User.Name
	if r.Scope() != record.ScopeSystem || r.Result != record.ResultSuccess || r.HasImpersonated || user == "system:admin" || user == "system:anonymous" && o.Resource != "" ||
		o.Resource == "secrets" || o.Resource == "certificatesigningrequests" || strings.Contains(o.Resource, "token") ||
		slices.Contains([]string{"token", "exec", "attach", "portforward", "proxy"}, o.Subresource) {
		return false
	}
	switch r.Verb {
	case "get", "head", "list", "watch":
		return true
	case "create", "update", "patch":
		return o.Subresource == "status" || slices.Contains([]string{"leases", "events", "endpoints", "endpointslices"}, o.Resource) &&
			slices.Contains([]string{"", "coordination.k8s.io", "events.k8s.io", "discovery.k8s.io"}, o.APIGroup)
	}
	return false
}
