package sqlgen

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"unicode"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/row"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

const hexDigits = "0123456789abcdef"

// timeSQL selects since <= time < until.
func timeSQL(since, until int64) []string {
	terms := bucketsBetween(since, until)
	if since > 0 {
		terms = append(terms, fmt.Sprintf("time_us >= %d", since))
	}
	if until < query.Forever {
		terms = append(terms, fmt.Sprintf("time_us < %d", until))
	}
	return terms
}

const labelValuePattern = `^[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?\z`

// Condition returns the SQL of a condition. Package match gives the same answers in Go.
func Condition(condition query.Condition) string {
	switch c := condition.(type) {
	case query.AnyOf:
		return sqltext.Or(sqltext.Map(c, Condition)...)
	case query.Not:
		return "NOT (" + Condition(c.Condition) + ")"
	case query.IsRecord:
		return fmt.Sprintf("time_us = %d AND id = %d", c.Key.Time, c.Key.ID)
	case query.Equal:
		if column := c.Field.Column; len(c.Values) > 1 && !c.IgnoreCase && c.Field.Type == query.Text && row.ColumnSQL(column) == column {
			// ClickHouse takes about as long to analyse the whole list as one comparison.
			return column + " IN (" + strings.Join(sqltext.Map(c.Values, sqltext.Quote), ", ") + ")"
		}
		return sqltext.Or(sqltext.Map(c.Values, func(value string) string { return equalSQL(c, value) })...)
	case query.Contains:
		return containsSQL(c)
	case query.HasCode:
		return fmt.Sprintf("code = %d", c.Code)
	case query.FromNetwork:
		return networkSQL(c.Prefix)
	case query.HasLabel:
		return hasLabelSQL(c.Field)
	case *query.Term:
		return termSQL(c)
	case query.LabelBeyond:
		return labelBeyondSQL(c)
	}
	panic(fmt.Sprintf("no SQL for the condition %T", condition))
}

// equalSQL names the stored columns where it can: they are faster than the derived ones, and have indexes.
func equalSQL(c query.Equal, value string) string {
	column := c.Field.Column
	switch {
	case c.Field.Type == query.TextList:
		entry := fmt.Sprintf("position(%s_json, %s) > 0", column, sqltext.Quote(row.ListEntry(value)))
		if value == "" {
			return sqltext.Or(column+"_json = ''", entry)
		}
		return entry
	case c.IgnoreCase:
		return matchSQL(row.ColumnSQL(column), `(?i)^`+regexp.QuoteMeta(value)+`\z`)
	case column == "result":
		return "outcome = " + sqltext.Quote(value)
	case column == "scope" && value == record.ScopeSystem:
		return row.FlagSQL(row.FlagSystem)
	case column == "scope" && value == record.ScopeUser:
		return "NOT (" + row.FlagSQL(row.FlagSystem) + ")"
	case column == "audit_id" && value != "":
		if _, text := row.SplitAuditID(value); text != "" {
			return "audit_text = " + sqltext.Quote(text)
		}
		return "audit_uuid = toUUID(" + sqltext.Quote(value) + ")"
	}
	return row.ColumnSQL(column) + " = " + sqltext.Quote(value)
}

func containsSQL(c query.Contains) string {
	texts := row.TextsSQL(c.Field.Column, c.Value)
	if strings.ContainsFunc(c.Value, func(r rune) bool { return r > unicode.MaxASCII }) {
		return sqltext.Or(sqltext.Map(texts, func(text string) string { return matchSQL(text, "(?i)"+regexp.QuoteMeta(c.Value)) })...)
	}
	found := sqltext.Or(sqltext.Map(texts, func(text string) string {
		return fmt.Sprintf("positionCaseInsensitive(%s, %s) > 0", text, sqltext.Quote(c.Value))
	})...)
	if c.Field.Column != row.TextColumn {
		return found
	}
	// ClickHouse does not see this index through indexHint.
	return sqltext.And(append([]string{found}, row.IndexedSQL(c.Value)...)...)
}

// matchSQL runs RE2. The NUL is spelled out because ClickHouse reads a pattern only up to a raw one.
func matchSQL(column, pattern string) string {
	return "match(" + column + ", " + sqltext.Quote(strings.ReplaceAll(pattern, "\x00", `\x00`)) + ")"
}

func networkSQL(prefix netip.Prefix) string {
	digits := string(row.AppendAddress(nil, prefix.Addr()))
	if prefix.IsSingleIP() {
		return "hasToken(address_tokens, " + sqltext.Quote(digits) + ")"
	}
	// The whole hex digits of the prefix, and then those that begin with the rest of its bits.
	whole, rest := prefix.Bits()/4, prefix.Bits()%4
	first := strings.IndexByte(hexDigits, digits[whole])
	return matchSQL("address_tokens", "(^|,)"+digits[:whole]+"["+hexDigits[first:first+16>>rest]+"]")
}

func hasLabelSQL(field *query.Field) string {
	if field.Type == query.Code {
		return "code > 0"
	}
	return matchSQL(row.ColumnSQL(field.Column), labelValuePattern)
}

func labelBeyondSQL(c query.LabelBeyond) string {
	operator, column := ">", row.ColumnSQL(c.Field.Column)
	if c.Below {
		operator = "<"
	}
	if c.Field.Type == query.Code {
		return sqltext.And(hasLabelSQL(c.Field), fmt.Sprintf("%s %s %d", column, operator, c.Bound))
	}
	// A label of 63 digits fits 256 bits; Kubernetes compares only those that fit 64.
	number := "toInt256OrZero(" + column + ")"
	return sqltext.And(matchSQL(column, `^[0-9]{1,63}\z`), number+" <= 9223372036854775807", fmt.Sprintf("%s %s %d", number, operator, c.Bound))
}
