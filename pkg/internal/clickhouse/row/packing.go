package row

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/record"
)

// Some fields are stored in a shorter form, which loses nothing. This file has each form three times:
// to write it, to read it, and in SQL. All are part of the stored format.

// The bits of the column "flags".
const (
	FlagStageTime = 1 << iota
	flagObject
	flagImpersonated
	// flagGeneratedName means that object_name is from the response, and objectRef had no name.
	flagGeneratedName
	FlagSystem
	// flagPlainStatus means that responseStatus has nothing but the code, and status_json is empty.
	flagPlainStatus
	// flagUsualPath means that requestURI starts with the path of objectRef, and uri_rest is what follows.
	flagUsualPath
)

// FlagSQL tests a bit of the flags.
func FlagSQL(flag int) string {
	return fmt.Sprintf("bitAnd(flags, %d) != 0", flag)
}

// derivedColumns are the columns that queries know, and that are computed rather than stored.
var derivedColumns = map[string]string{
	"audit_id":            "if(audit_uuid = toUUID('00000000-0000-0000-0000-000000000000'), audit_text, toString(audit_uuid))",
	"scope":               "if(" + FlagSQL(FlagSystem) + ", 'system', 'user')",
	"result":              "toString(outcome)",
	"non_resource_url":    "if(resource = '', splitByChar('?', uri_rest)[1], '')",
	"user_groups":         listSQL("user_groups_json"),
	"impersonated_groups": listSQL(detailSQL("impersonated_groups_json")),
	"source_ips":          listSQL(detailSQL("source_ips_json")),
	"request_object":      "substringIndex(bodies, " + separatorSQL + ", 1)",
	"response_object":     "substringIndex(bodies, " + separatorSQL + ", -1)",
	"source_addresses":    "splitByChar(',', address_tokens)",
	"status":              "if(" + FlagSQL(flagPlainStatus) + ", concat(" + sqltext.Quote(plainStatusPrefix) + ", toString(code), " + sqltext.Quote("}") + "), " + detailSQL("status_json") + ")",
	"request_uri": "if(" + FlagSQL(flagUsualPath) + ", concat(if(api_group = '', '/api', concat('/apis/', api_group)), '/', api_version, " +
		"if(namespace = '', '', concat('/namespaces/', namespace)), '/', resource, " +
		"if(object_name = '' OR " + FlagSQL(flagGeneratedName) + ", '', concat('/', object_name)), " +
		"if(subresource = '', '', concat('/', subresource)), uri_rest), uri_rest)",
}

// ColumnSQL returns the value of a column that queries know, whether it is stored, packed or derived.
func ColumnSQL(name string) string {
	if sql, ok := derivedColumns[name]; ok {
		return sql
	}
	if !slices.ContainsFunc(writers, func(w writer) bool { return w.name == name }) &&
		slices.ContainsFunc(detailFields, func(f textField) bool { return f.name == name }) {
		return detailSQL(name)
	}
	return name
}

// SplitAuditID packs the usual ID, a lower-case UUID, into 16 bytes. A client can send any other text.
func SplitAuditID(id string) (uuid.UUID, string) {
	const length = 36
	if len(id) == length && strings.ToLower(id) == id {
		if packed, err := uuid.Parse(id); err == nil && packed != uuid.Nil {
			return packed, ""
		}
	}
	return uuid.Nil, id
}

const plainStatusPrefix = `{"metadata":{},"code":`

func appendPlainStatus(out []byte, code int32) []byte {
	return append(strconv.AppendInt(append(out, plainStatusPrefix...), int64(code), 10), '}')
}

// appendUsualPath adds the path at which kube-apiserver serves the object.
func appendUsualPath(out []byte, o *record.ObjectRef) []byte {
	add := func(prefix, value string) {
		if value != "" {
			out = append(append(out, prefix...), value...)
		}
	}
	out = append(out, "/api"...)
	add("s/", o.APIGroup)
	out = append(append(out, '/'), o.APIVersion...)
	add("/namespaces/", o.Namespace)
	add("/", o.Resource)
	add("/", o.Name)
	add("/", o.Subresource)
	return out
}

// appendList adds a JSON array, or nothing for an empty list. As one string, a list is an entry of a
// LowCardinality dictionary, which is smaller and faster than an array column. Each item starts a line,
// and no JSON string holds a line break, so ListEntry finds exactly the whole items.
func appendList(out []byte, list []string) []byte {
	separator := byte('[')
	for _, item := range list {
		out, separator = jsonscan.AppendString(append(out, separator, '\n'), item), ','
	}
	if len(list) > 0 {
		out = append(out, ']')
	}
	return out
}

// ListEntry returns the text that a packed list holds if it has the item.
func ListEntry(item string) string {
	return string(jsonscan.AppendString([]byte{'\n'}, item))
}

func parseList(packed string) (_ []string, err error) {
	if packed == "" {
		return nil, nil
	}
	if items, ok := strings.CutPrefix(packed, "[\n\""); ok && strings.HasSuffix(items, `"]`) && !strings.Contains(items, `\`) {
		return strings.Split(strings.TrimSuffix(items, `"]`), "\",\n\""), nil
	}
	var escaped []string
	err = json.Unmarshal([]byte(packed), &escaped)
	return escaped, err
}

func listSQL(column string) string {
	return "JSONExtract(CAST(" + column + ", 'String'), 'Array(String)')"
}

// appendAddresses adds the source IPs that are addresses, for searching: each as 32 hex digits, with commas between.
func appendAddresses(out []byte, sourceIPs []string) []byte {
	start := len(out)
	for _, text := range sourceIPs {
		if address, ok := record.ParseAddress(text); ok {
			if len(out) > start {
				out = append(out, ',')
			}
			out = AppendAddress(out, address)
		}
	}
	return out
}

// AppendAddress adds the token of an address.
func AppendAddress(out []byte, address netip.Addr) []byte {
	bytes := address.As16()
	return hex.AppendEncode(out, bytes[:])
}

// FormatAddress returns the usual spelling of one token, and "" for none.
func FormatAddress(token string) string {
	bytes, _ := hex.DecodeString(token)
	if address, ok := netip.AddrFromSlice(bytes); ok {
		return address.Unmap().String()
	}
	return ""
}
