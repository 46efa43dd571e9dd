// Package row turns a record into the columns of the table, and back.
package row

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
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

	flagsText, codeText                       string
	auditText, uriRest, statusJSON            string
	userGroups, impersonatedGroups, sourceIPs string
	// addresses is only written, and the others are only read.
	addresses       string
	details, bodies string
	minusArrival    int64
}

// textField is a string of a row.
type textField struct {
	name string
	of   func(*row) *string
	// searched is set if it has a column of its own too.
	searched bool
}

// detailFields are the content of the column "details", in order. A page costs ClickHouse far less from one
// column than from thirty. Those that change least come first, which makes for long runs to compress.
var detailFields = []textField{
	{"cluster", func(r *row) *string { return &r.Cluster }, true},
	{"stage", func(r *row) *string { return &r.Stage }, true},
	{"audit_text", func(r *row) *string { return &r.auditText }, true},
	{"impersonated_name", func(r *row) *string { return &r.Impersonated.Name }, true},
	{"impersonated_uid", func(r *row) *string { return &r.Impersonated.UID }, false},
	{"impersonated_groups_json", func(r *row) *string { return &r.impersonatedGroups }, false},
	{"impersonated_extra", func(r *row) *string { return (*string)(&r.Impersonated.Extra) }, false},
	{"authentication_metadata", func(r *row) *string { return (*string)(&r.AuthenticationMetadata) }, false},
	{"additional_fields", func(r *row) *string { return (*string)(&r.Additional) }, false},
	{"user_name", func(r *row) *string { return &r.User.Name }, true},
	{"user_uid", func(r *row) *string { return &r.User.UID }, true},
	{"user_groups_json", func(r *row) *string { return &r.userGroups }, true},
	{"user_extra", func(r *row) *string { return (*string)(&r.User.Extra) }, false},
	{"source_ips_json", func(r *row) *string { return &r.sourceIPs }, false},
	{"user_agent", func(r *row) *string { return &r.UserAgent }, true},
	{"annotations", func(r *row) *string { return (*string)(&r.Annotations) }, false},
	{"level", func(r *row) *string { return &r.Level }, true},
	{"verb", func(r *row) *string { return &r.Verb }, true},
	{"flags", func(r *row) *string { return &r.flagsText }, false},
	{"code", func(r *row) *string { return &r.codeText }, false},
	{"outcome", func(r *row) *string { return &r.Result }, true},
	{"status_json", func(r *row) *string { return &r.statusJSON }, false},
	{"api_group", func(r *row) *string { return &r.Object.APIGroup }, true},
	{"api_version", func(r *row) *string { return &r.Object.APIVersion }, true},
	{"resource", func(r *row) *string { return &r.Object.Resource }, true},
	{"subresource", func(r *row) *string { return &r.Object.Subresource }, true},
	{"namespace", func(r *row) *string { return &r.Object.Namespace }, true},
	{"object_name", func(r *row) *string { return &r.ObjectName }, true},
	{"object_uid", func(r *row) *string { return &r.Object.UID }, false},
	{"object_version", func(r *row) *string { return &r.Object.ResourceVersion }, false},
}

// separator is between the details, and between the two bodies. No UTF-8 text has this byte.
const (
	separator    = "\xff"
	separatorSQL = `'\xff'`
)

func detailSQL(name string) string {
	return fmt.Sprintf("splitByChar(%s, details)[%d]", separatorSQL, 1+slices.IndexFunc(detailFields, func(f textField) bool { return f.name == name }))
}

func (w *row) appendDetails(out []byte) []byte {
	for i, field := range detailFields {
		if i > 0 {
			out = append(out, separator...)
		}
		out = append(out, *field.of(w)...)
	}
	return out
}

func (w *row) appendBodies(out []byte) []byte {
	if w.RequestObject == "" && w.ResponseObject == "" {
		return out
	}
	return append(append(append(out, w.RequestObject...), separator...), w.ResponseObject...)
}

// pack fills the row from a record. It returns the scratch buffer, which may have grown.
func (w *row) pack(r *record.Record, scratch []byte) []byte {
	*w = row{Record: r, uriRest: r.RequestURI, statusJSON: string(r.Status)}
	w.auditUUID, w.auditText = SplitAuditID(r.AuditID)
	w.mark(flagObject, r.HasObject)
	w.mark(flagImpersonated, r.HasImpersonated)
	w.mark(flagGeneratedName, r.ObjectName != r.Object.Name)
	w.mark(FlagSystem, r.Scope() == record.ScopeSystem)
	if w.mark(FlagStageTime, r.StageTime != 0) {
		w.duration = r.StageTime - r.Time
	}
	if scratch = appendPlainStatus(scratch[:0], r.Code); w.mark(flagPlainStatus, w.statusJSON == string(scratch)) {
		w.statusJSON = ""
	}
	scratch = appendUsualPath(scratch[:0], &r.Object)
	if n := len(scratch); w.mark(flagUsualPath, r.Object.Resource != "" && len(w.uriRest) >= n && w.uriRest[:n] == string(scratch)) {
		w.uriRest = w.uriRest[n:]
	}

	// These texts share one allocation.
	scratch = appendList(scratch[:0], r.User.Groups)
	a := len(scratch)
	scratch = appendList(scratch, r.Impersonated.Groups)
	b := len(scratch)
	scratch = appendList(scratch, r.SourceIPs)
	c := len(scratch)
	scratch = appendAddresses(scratch, r.SourceIPs)
	d := len(scratch)
	scratch = strconv.AppendUint(scratch, uint64(w.flags), 10)
	e := len(scratch)
	scratch = strconv.AppendInt(scratch, int64(r.Code), 10)
	all := string(scratch)
	w.userGroups, w.impersonatedGroups, w.sourceIPs, w.addresses, w.flagsText, w.codeText = all[:a], all[a:b], all[b:c], all[c:d], all[d:e], all[e:]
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

// sizeKiB is coarse, in steps of 4, so that the column is mostly one value.
func (w *row) sizeKiB() uint16 {
	return uint16(min(w.Size()>>12<<2, math.MaxUint16))
}

// RecordColumns are what a record is read from, after its key.
const RecordColumns = "minus_arrival, duration_us, audit_uuid, uri_rest, details, bodies"

// Scanner reads the RecordColumns, one row after the other.
type Scanner struct {
	row row
}

// Arrival returns that of the row that was scanned last.
func (s *Scanner) Arrival() int64 {
	return -s.row.minusArrival
}

// Targets is where the values go.
func (s *Scanner) Targets() []any {
	w := &s.row
	return []any{&w.minusArrival, &w.duration, &w.auditUUID, &w.uriRest, &w.details, &w.bodies}
}

// Record returns the record of the row that was scanned last.
func (s *Scanner) Record(key record.Key) (*record.Record, error) {
	w, r := &s.row, &record.Record{Key: key}
	w.Record = r
	rest := w.details
	for _, field := range detailFields {
		// Many are empty.
		if after, empty := strings.CutPrefix(rest, separator); empty {
			*field.of(w), rest = "", after
		} else {
			*field.of(w), rest, _ = strings.Cut(rest, separator)
		}
	}
	request, response, _ := strings.Cut(w.bodies, separator)
	flags, flagsErr := strconv.ParseUint(w.flagsText, 10, 8)
	code, codeErr := strconv.ParseInt(w.codeText, 10, 32)
	w.flags, r.Code, r.RequestObject, r.ResponseObject = uint8(flags), int32(code), record.JSON(request), record.JSON(response)
	r.Arrival, r.AuditID, r.RequestURI, r.Status = -w.minusArrival, w.auditText, w.uriRest, record.JSON(w.statusJSON)
	r.HasObject, r.HasImpersonated = w.has(flagObject), w.has(flagImpersonated)
	if w.auditUUID != uuid.Nil {
		r.AuditID = w.auditUUID.String()
	}
	if w.has(FlagStageTime) {
		r.StageTime = r.Time + w.duration
	}
	if !w.has(flagGeneratedName) {
		r.Object.Name = r.ObjectName
	}
	var scratch [256]byte
	if w.has(flagPlainStatus) {
		r.Status = record.JSON(appendPlainStatus(scratch[:0], r.Code))
	}
	if w.has(flagUsualPath) {
		r.RequestURI = string(append(appendUsualPath(scratch[:0], &r.Object), w.uriRest...))
	}
	var errs [3]error
	r.User.Groups, errs[0] = parseList(w.userGroups)
	r.Impersonated.Groups, errs[1] = parseList(w.impersonatedGroups)
	r.SourceIPs, errs[2] = parseList(w.sourceIPs)
	if err := errors.Join(flagsErr, codeErr, errs[0], errs[1], errs[2]); err != nil {
		return nil, fmt.Errorf("%s: %w", key.Name(), err)
	}
	return r, nil
}
