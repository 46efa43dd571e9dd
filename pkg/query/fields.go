package query

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation"

	"kubeaudits.io/kube-audits/pkg/record"
)

// Type is the kind of value that a field holds.
type Type int

// The types of fields.
const (
	Text Type = iota
	TextList
	Code
	AddressList
)

// Field is something that records can be selected and grouped by.
type Field struct {
	// Name is its key in field selectors and in "by".
	Name string
	// Column is where the store has it.
	Column string
	Type   Type
	// Values, if set, are all the values that may be asked for, besides the empty one.
	Values []string
	// Label, if set, is the label that every record carries with the result of labelValue.
	Label      string
	labelValue func(*record.Record) string
}

// Fields is the one table of searchable fields.
var Fields = []*Field{
	{Name: "cluster", Column: "cluster", Label: "cluster", labelValue: func(r *record.Record) string { return r.Cluster }},
	{Name: "auditID", Column: "audit_id"},
	{Name: "level", Column: "level", Values: []string{"None", "Metadata", "Request", "RequestResponse"},
		Label: "level", labelValue: func(r *record.Record) string { return r.Level }},
	{Name: "stage", Column: "stage", Values: []string{"RequestReceived", "ResponseStarted", "ResponseComplete", "Panic"},
		Label: "stage", labelValue: func(r *record.Record) string { return r.Stage }},
	{Name: "verb", Column: "verb", Label: "verb", labelValue: func(r *record.Record) string { return r.Verb }},
	{Name: "scope", Column: "scope", Values: []string{record.ScopeUser, record.ScopeSystem},
		Label: "scope", labelValue: (*record.Record).Scope},
	{Name: "result", Column: "result", Values: []string{record.ResultSuccess, record.ResultFailure},
		Label: "result", labelValue: func(r *record.Record) string { return r.Result }},
	{Name: "user.username", Column: "user_name"},
	{Name: "user.uid", Column: "user_uid"},
	{Name: "user.groups", Column: "user_groups", Type: TextList},
	{Name: "impersonatedUser.username", Column: "impersonated_name"},
	{Name: "objectRef.apiGroup", Column: "api_group"},
	{Name: "objectRef.resource", Column: "resource",
		Label: "resource", labelValue: func(r *record.Record) string { return r.Object.Resource }},
	{Name: "objectRef.subresource", Column: "subresource"},
	{Name: "objectRef.namespace", Column: "namespace",
		Label: "namespace", labelValue: func(r *record.Record) string { return r.Object.Namespace }},
	{Name: "objectRef.name", Column: "object_name"},
	{Name: "nonResourceURL", Column: "non_resource_url"},
	{Name: "responseStatus.code", Column: "code", Type: Code,
		Label: "code", labelValue: func(r *record.Record) string { return FormatCode(r.Code) }},
	{Name: "sourceIPs", Column: "source_addresses", Type: AddressList},
	{Name: "userAgent", Column: "user_agent"},
}

// The fields that confine a tenant.
var (
	Cluster   = FieldNamed("cluster")
	Namespace = FieldNamed("objectRef.namespace")
)

// FieldNamed returns nil if there is no such field.
func FieldNamed(name string) *Field {
	if i := slices.IndexFunc(Fields, func(f *Field) bool { return f.Name == name }); i >= 0 {
		return Fields[i]
	}
	return nil
}

func fieldNames() []string {
	var names []string
	for _, f := range Fields {
		names = append(names, f.Name)
	}
	return names
}

// Labels returns the labels of a record. Empty values and those that a label cannot hold are left out.
func Labels(r *record.Record) map[string]string {
	labels := map[string]string{}
	for _, f := range Fields {
		if f.Label == "" {
			continue
		}
		if value := f.labelValue(r); value != "" && len(validation.IsValidLabelValue(value)) == 0 {
			labels[f.Label] = value
		}
	}
	return labels
}

// FormatCode returns a response code as selectors spell it.
func FormatCode(code int32) string {
	if code == 0 {
		return ""
	}
	return strconv.Itoa(int(code))
}

// Is returns the condition that a field of text has one of the values.
func (f *Field) Is(values ...string) Condition {
	return Equal{Field: f, Values: values}
}

// equals returns the condition that the field has this value.
func (f *Field) equals(value string) (Condition, error) {
	switch {
	case f.Type == Code:
		code, _ := strconv.ParseInt(value, 10, 32)
		if FormatCode(int32(code)) != value {
			return nil, fmt.Errorf("%s is not a response code such as 403", quote(value))
		}
		return HasCode{Code: int32(code)}, nil
	case f.Type == AddressList:
		return fromNetwork(value)
	case f.Name == "objectRef.resource" && strings.ContainsAny(value, "./") && !strings.Contains(value, ","):
		return AnyOf{f.Is(value), qualifiedResource(value)}, nil
	}
	return f.Is(f.spellings(value)...), f.checkValue(value)
}

// checkValue refuses what no record can have, if the field has few values.
func (f *Field) checkValue(value string) error {
	if f.Values != nil && value != "" && !slices.Contains(f.Values, f.spellings(value)[0]) {
		return notOneOf(value, f.Values)
	}
	return nil
}

func fromNetwork(value string) (Condition, error) {
	if value == "" {
		return Not{Condition: FromNetwork{Prefix: netip.PrefixFrom(netip.IPv6Unspecified(), 0)}}, nil
	}
	prefix, err := netip.ParsePrefix(value)
	if err != nil {
		address, ok := record.ParseAddress(value)
		if !ok {
			return nil, fmt.Errorf("%s is neither an IP address nor a CIDR such as 10.0.0.0/8", quote(value))
		}
		prefix = netip.PrefixFrom(address, address.BitLen())
	}
	bits := prefix.Bits() + 128 - prefix.Addr().BitLen()
	return FromNetwork{Prefix: netip.PrefixFrom(netip.AddrFrom16(prefix.Addr().As16()), bits).Masked()}, nil
}

func notOneOf(value string, allowed []string) error {
	return fmt.Errorf("%s is not one of %s", quote(value), strings.Join(allowed, ", "))
}

// quote repeats a caller's text in a message: escaped, and cut if it is long.
func quote(value string) string {
	return fmt.Sprintf("%.100q", value)
}
