package store

import (
	"errors"
	"math"
	"strings"

	"github.com/google/uuid"

	"kubeaudits.io/kube-audits/pkg/record"
)

// row is a record as the table has it.
type row struct {
	*record.Record
	flags     uint8
	duration  int64
	auditUUID uuid.UUID

	auditText, uriRest, statusJSON            string
	userGroups, impersonatedGroups, sourceIPs string
	// addresses is only written, and minusArrival only read.
	addresses    string
	minusArrival int64
}

// textColumn is a column of strings that is both written and read.
type textColumn struct {
	name string
	of   func(*row) *string
}

var textColumns = []textColumn{
	{"cluster", func(r *row) *string { return &r.Cluster }},
	{"audit_text", func(r *row) *string { return &r.auditText }},
	{"level", func(r *row) *string { return &r.Level }},
	{"stage", func(r *row) *string { return &r.Stage }},
	{"verb", func(r *row) *string { return &r.Verb }},
	{"outcome", func(r *row) *string { return &r.Result }},
	{"uri_rest", func(r *row) *string { return &r.uriRest }},
	{"user_name", func(r *row) *string { return &r.User.Name }},
	{"user_uid", func(r *row) *string { return &r.User.UID }},
	{"user_groups_json", func(r *row) *string { return &r.userGroups }},
	{"user_extra", func(r *row) *string { return (*string)(&r.User.Extra) }},
	{"impersonated_name", func(r *row) *string { return &r.Impersonated.Name }},
	{"impersonated_uid", func(r *row) *string { return &r.Impersonated.UID }},
	{"impersonated_groups_json", func(r *row) *string { return &r.impersonatedGroups }},
	{"impersonated_extra", func(r *row) *string { return (*string)(&r.Impersonated.Extra) }},
	{"source_ips_json", func(r *row) *string { return &r.sourceIPs }},
	{"user_agent", func(r *row) *string { return &r.UserAgent }},
	{"api_group", func(r *row) *string { return &r.Object.APIGroup }},
	{"api_version", func(r *row) *string { return &r.Object.APIVersion }},
	{"resource", func(r *row) *string { return &r.Object.Resource }},
	{"subresource", func(r *row) *string { return &r.Object.Subresource }},
	{"namespace", func(r *row) *string { return &r.Object.Namespace }},
	{"object_name", func(r *row) *string { return &r.ObjectName }},
	{"object_uid", func(r *row) *string { return &r.Object.UID }},
	{"object_version", func(r *row) *string { return &r.Object.ResourceVersion }},
	{"status_json", func(r *row) *string { return &r.statusJSON }},
	{"annotations", func(r *row) *string { return (*string)(&r.Annotations) }},
	{"authentication_metadata", func(r *row) *string { return (*string)(&r.AuthenticationMetadata) }},
	{"additional_fields", func(r *row) *string { return (*string)(&r.Additional) }},
	{"request_object", func(r *row) *string { return (*string)(&r.RequestObject) }},
	{"response_object", func(r *row) *string { return (*string)(&r.ResponseObject) }},
}

// pack fills the row from a record. It returns the scratch buffer, which may have grown.
func (w *row) pack(r *record.Record, scratch []byte) []byte {
	*w = row{Record: r, uriRest: r.RequestURI, statusJSON: string(r.Status)}
	w.auditUUID, w.auditText = splitAuditID(r.AuditID)
	w.mark(flagObject, r.HasObject)
	w.mark(flagImpersonated, r.HasImpersonated)
	w.mark(flagGeneratedName, r.ObjectName != r.Object.Name)
	w.mark(flagSystem, r.Scope() == record.ScopeSystem)
	if w.mark(flagStageTime, r.StageTime != 0) {
		w.duration = r.StageTime - r.Time
	}
	if scratch = appendPlainStatus(scratch[:0], r.Code); w.mark(flagPlainStatus, w.statusJSON == string(scratch)) {
		w.statusJSON = ""
	}
	scratch = appendUsualPath(scratch[:0], &r.Object)
	if n := len(scratch); w.mark(flagUsualPath, r.Object.Resource != "" && len(w.uriRest) >= n && w.uriRest[:n] == string(scratch)) {
		w.uriRest = w.uriRest[n:]
	}

	// The four lists share one allocation.
	scratch = appendList(scratch[:0], r.User.Groups)
	a := len(scratch)
	scratch = appendList(scratch, r.Impersonated.Groups)
	b := len(scratch)
	scratch = appendList(scratch, r.SourceIPs)
	c := len(scratch)
	scratch = appendAddresses(scratch, r.SourceIPs)
	all := string(scratch)
	w.userGroups, w.impersonatedGroups, w.sourceIPs, w.addresses = all[:a], all[a:b], all[b:c], all[c:]
	return scratch
}

func (w *row) mark(flag uint8, set bool) bool {
	if set {
		w.flags |= flag
	}
	return set
}

func (w *row) has(flag uint8) bool {
	return w.flags&flag != 0
}

// notable is 1 for what people look for most, and what is rarest: their own requests, and failures.
// Such records have partitions of their own, where a page of them lies close together.
func (w *row) notable() uint8 {
	if !w.has(flagSystem) || w.Result == record.ResultFailure {
		return 1
	}
	return 0
}

// sizeKiB is coarse, in steps of 4, so that the column is mostly one value.
func (w *row) sizeKiB() uint16 {
	return uint16(min(w.Size()>>12<<2, math.MaxUint16))
}

// selection returns the columns to select, and where their values go.
func (w *row) selection() (columns string, targets []any) {
	names := []string{"time_us", "id", "minus_arrival", "flags", "duration_us", "audit_uuid", "code"}
	targets = []any{&w.Time, &w.ID, &w.minusArrival, &w.flags, &w.duration, &w.auditUUID, &w.Code}
	for _, c := range textColumns {
		names, targets = append(names, c.name), append(targets, c.of(w))
	}
	return strings.Join(names, ", "), targets
}

// unpack returns the record of the row that was scanned last.
func (w *row) unpack() (record.Record, error) {
	r := *w.Record
	r.Arrival, r.AuditID, r.RequestURI, r.Status = -w.minusArrival, w.auditText, w.uriRest, record.JSON(w.statusJSON)
	r.HasObject, r.HasImpersonated = w.has(flagObject), w.has(flagImpersonated)
	if w.auditUUID != uuid.Nil {
		r.AuditID = w.auditUUID.String()
	}
	if w.has(flagStageTime) {
		r.StageTime = r.Time + w.duration
	}
	if !w.has(flagGeneratedName) {
		r.Object.Name = r.ObjectName
	}
	if w.has(flagPlainStatus) {
		r.Status = record.JSON(appendPlainStatus(nil, r.Code))
	}
	if w.has(flagUsualPath) {
		r.RequestURI = string(appendUsualPath(nil, &r.Object)) + w.uriRest
	}
	var errs [3]error
	r.User.Groups, errs[0] = parseList(w.userGroups)
	r.Impersonated.Groups, errs[1] = parseList(w.impersonatedGroups)
	r.SourceIPs, errs[2] = parseList(w.sourceIPs)
	return r, errors.Join(errs[:]...)
}
