package store

import (
	"math"
	"net/netip"
	"strings"

	"github.com/google/uuid"

	"kubeaudits.io/kube-audits/pkg/record"
)

// The bits of the column "flags".
const (
	flagStageTime = 1 << iota
	flagObject
	flagImpersonated
	// flagGeneratedName means that object_name is from the response, and objectRef had no name.
	flagGeneratedName
)

// textColumn is a column that holds one string of a record as it is.
type textColumn struct {
	name string
	of   func(*record.Record) *string
}

var textColumns = []textColumn{
	{"cluster", func(r *record.Record) *string { return &r.Cluster }},
	{"level", func(r *record.Record) *string { return &r.Level }},
	{"stage", func(r *record.Record) *string { return &r.Stage }},
	{"verb", func(r *record.Record) *string { return &r.Verb }},
	{"result", func(r *record.Record) *string { return &r.Result }},
	{"request_uri", func(r *record.Record) *string { return &r.RequestURI }},
	{"user_name", func(r *record.Record) *string { return &r.User.Name }},
	{"user_uid", func(r *record.Record) *string { return &r.User.UID }},
	{"user_extra", func(r *record.Record) *string { return (*string)(&r.User.Extra) }},
	{"impersonated_name", func(r *record.Record) *string { return &r.Impersonated.Name }},
	{"impersonated_uid", func(r *record.Record) *string { return &r.Impersonated.UID }},
	{"impersonated_extra", func(r *record.Record) *string { return (*string)(&r.Impersonated.Extra) }},
	{"user_agent", func(r *record.Record) *string { return &r.UserAgent }},
	{"api_group", func(r *record.Record) *string { return &r.Object.APIGroup }},
	{"api_version", func(r *record.Record) *string { return &r.Object.APIVersion }},
	{"resource", func(r *record.Record) *string { return &r.Object.Resource }},
	{"subresource", func(r *record.Record) *string { return &r.Object.Subresource }},
	{"namespace", func(r *record.Record) *string { return &r.Object.Namespace }},
	{"object_name", func(r *record.Record) *string { return &r.ObjectName }},
	{"object_uid", func(r *record.Record) *string { return &r.Object.UID }},
	{"object_version", func(r *record.Record) *string { return &r.Object.ResourceVersion }},
	{"status", func(r *record.Record) *string { return (*string)(&r.Status) }},
	{"annotations", func(r *record.Record) *string { return (*string)(&r.Annotations) }},
	{"authentication_metadata", func(r *record.Record) *string { return (*string)(&r.AuthenticationMetadata) }},
	{"additional_fields", func(r *record.Record) *string { return (*string)(&r.Additional) }},
	{"request_object", func(r *record.Record) *string { return (*string)(&r.RequestObject) }},
	{"response_object", func(r *record.Record) *string { return (*string)(&r.ResponseObject) }},
}

// listColumn is a column that holds one list of a record as it is.
type listColumn struct {
	name string
	of   func(*record.Record) *[]string
}

var listColumns = []listColumn{
	{"user_groups", func(r *record.Record) *[]string { return &r.User.Groups }},
	{"impersonated_groups", func(r *record.Record) *[]string { return &r.Impersonated.Groups }},
	{"source_ips", func(r *record.Record) *[]string { return &r.SourceIPs }},
}

// splitAuditID packs the usual ID, a lower-case UUID, into 16 bytes. A client can send any other text.
func splitAuditID(id string) (uuid.UUID, string) {
	const length = 36
	if len(id) == length && strings.ToLower(id) == id {
		if packed, err := uuid.Parse(id); err == nil && packed != uuid.Nil {
			return packed, ""
		}
	}
	return uuid.Nil, id
}

func flagsOf(r *record.Record) uint8 {
	flag := func(bit uint8, set bool) uint8 {
		if set {
			return bit
		}
		return 0
	}
	return flag(flagStageTime, r.StageTime != 0) | flag(flagObject, r.HasObject) |
		flag(flagImpersonated, r.HasImpersonated) | flag(flagGeneratedName, r.ObjectName != r.Object.Name)
}

func durationOf(r *record.Record) int64 {
	if r.StageTime == 0 {
		return 0
	}
	return r.StageTime - r.Time
}

// sizeOf is coarse, in steps of 4 KiB, so that the column is mostly one value.
func sizeOf(r *record.Record) uint16 {
	return uint16(min(r.Size()>>12<<2, math.MaxUint16))
}

func addressesOf(r *record.Record) []netip.Addr {
	addresses := make([]netip.Addr, 0, len(r.SourceIPs))
	for _, text := range r.SourceIPs {
		if address, ok := record.ParseAddress(text); ok {
			addresses = append(addresses, address)
		}
	}
	return addresses
}

// row receives the columns of a SELECT, and puts a record together from them.
type row struct {
	record       record.Record
	minusArrival int64
	flags        uint8
	duration     int64
	auditUUID    uuid.UUID
}

// columns returns the names to select, and where their values go.
func (w *row) columns() (names []string, targets []any) {
	r := &w.record
	names = []string{"time_us", "id", "minus_arrival", "flags", "duration_us", "audit_uuid", "audit_text", "code"}
	targets = []any{&r.Time, &r.ID, &w.minusArrival, &w.flags, &w.duration, &w.auditUUID, &r.AuditID, &r.Code}
	for _, c := range textColumns {
		names, targets = append(names, c.name), append(targets, c.of(r))
	}
	for _, c := range listColumns {
		names, targets = append(names, c.name), append(targets, c.of(r))
	}
	return names, targets
}

// take returns the record of the row that was scanned last.
func (w *row) take() record.Record {
	r := w.record
	r.Arrival = -w.minusArrival
	r.HasObject, r.HasImpersonated = w.flags&flagObject != 0, w.flags&flagImpersonated != 0
	if w.flags&flagStageTime != 0 {
		r.StageTime = r.Time + w.duration
	}
	if w.flags&flagGeneratedName == 0 {
		r.Object.Name = r.ObjectName
	}
	if w.auditUUID != uuid.Nil {
		r.AuditID = w.auditUUID.String()
	}
	for _, c := range listColumns {
		if list := c.of(&r); len(*list) == 0 {
			*list = nil
		}
	}
	return r
}
