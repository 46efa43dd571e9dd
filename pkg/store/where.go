package store

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

const hexDigits = "0123456789abcdef"

// literal is the only way for a caller's text into SQL. It escapes every byte but letters, digits and
// three harmless marks, so neither ClickHouse's parser nor the driver's placeholders see anything in it.
func literal(text string) string {
	out := append(make([]byte, 0, len(text)+16), '\'')
	for _, c := range []byte(text) {
		if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '-' || c == '.' || c == '_' {
			out = append(out, c)
		} else {
			out = append(out, '\\', 'x', hexDigits[c>>4], hexDigits[c&15])
		}
	}
	return string(append(out, '\''))
}

// mapSQL returns the SQL, or another value, of each item.
func mapSQL[T, V any](items []T, sql func(T) V) []V {
	out := make([]V, len(items))
	for i, item := range items {
		out[i] = sql(item)
	}
	return out
}

// numbersSQL lists numbers, with commas between them.
func numbersSQL[T int | int64 | uint64 | uint32](values []T) string {
	return strings.Join(mapSQL(values, func(value T) string { return fmt.Sprint(value) }), ",")
}

func inSQL[T int64 | uint64 | uint32](column string, values []T) string {
	return column + " IN (" + numbersSQL(slices.Compact(slices.Sorted(slices.Values(values)))) + ")"
}

func and(terms ...string) string {
	return join(terms, " AND ", "1")
}

func or(terms ...string) string {
	return join(terms, " OR ", "0")
}

func join(terms []string, operator, none string) string {
	if len(terms) == 0 {
		return none
	}
	return "((" + strings.Join(terms, ")"+operator+"(") + "))"
}

// timeSQL selects since <= time < until.
func timeSQL(since, until int64) []string {
	terms := slotsBetween(since, until)
	if since > 0 {
		terms = append(terms, fmt.Sprintf("time_us >= %d", since))
	}
	if until < query.Forever {
		terms = append(terms, fmt.Sprintf("time_us < %d", until))
	}
	return terms
}

// querySQL returns the terms that select the records of a query.
func querySQL(q *query.Query) []string {
	return termsSQL(q, timeSQL(q.Since, q.Until))
}

// termsSQL puts the terms in the order in which ClickHouse should try them: each reads its columns only
// for the rows that the ones before have left. Times are costly to read, and filters in CEL more so.
func termsSQL(q *query.Query, times []string) []string {
	var terms, filters []string
	if slices.ContainsFunc(q.Where, onlyNotable) {
		terms = append(terms, fmt.Sprint("slot >= ", notableTier.firstSlot))
	}
	terms = append(terms, placeHint(q)...)
	for _, condition := range q.Where {
		if _, isFilter := condition.(*query.Term); isFilter {
			filters = append(filters, conditionSQL(condition))
		} else {
			terms = append(terms, conditionSQL(condition))
		}
	}
	return slices.Concat(terms, times, filters)
}

// rows returns the FROM clause of the rows that satisfy the terms, which are tried in order, and then the
// last ones. A record has a row for each time that it was sent, until ClickHouse has merged them.
func (s *Store) rows(terms []string, last ...string) string {
	if !s.health.Load().moved {
		return " FROM " + s.layout.whole(movingRows) + " WHERE " + and(slices.Concat(terms, last)...)
	}
	return " FROM " + s.layout.whole("records") + clause(" PREWHERE ", terms) + clause(" WHERE ", last)
}

// distinctRecords returns the FROM clause that has each record of the query once. Filtering before
// FINAL is right because it is enough that one copy of a record matches.
func (s *Store) distinctRecords(q *query.Query) string {
	if !s.health.Load().moved {
		return " FROM " + s.layout.whole(movingRecords) + clause(" WHERE ", querySQL(q))
	}
	return " FROM " + s.layout.whole("records") + " FINAL" + clause(" PREWHERE ", querySQL(q))
}

func clause(keyword string, terms []string) string {
	if len(terms) == 0 {
		return ""
	}
	return keyword + and(terms...)
}

const labelValuePattern = `^[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?\z`

func conditionSQL(condition query.Condition) string {
	switch c := condition.(type) {
	case query.AnyOf:
		return or(mapSQL(c, conditionSQL)...)
	case query.Not:
		return "NOT (" + conditionSQL(c.Condition) + ")"
	case query.IsRecord:
		return fmt.Sprintf("time_us = %d AND id = %d", c.Key.Time, c.Key.ID)
	case query.Equal:
		return or(mapSQL(c.Values, func(value string) string { return equalSQL(c, value) })...)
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
		entry := fmt.Sprintf("position(%s_json, %s) > 0", column, literal(listEntry(value)))
		if value == "" {
			return or(column+"_json = ''", entry)
		}
		return entry
	case c.IgnoreCase:
		return matchSQL(columnSQL(column), `(?i)^`+regexp.QuoteMeta(value)+`\z`)
	case column == "result":
		return "outcome = " + literal(value)
	case column == "scope" && value == record.ScopeSystem:
		return flagSQL(flagSystem)
	case column == "scope" && value == record.ScopeUser:
		return "NOT (" + flagSQL(flagSystem) + ")"
	case column == "audit_id" && value != "":
		if _, text := splitAuditID(value); text != "" {
			return "audit_text = " + literal(text)
		}
		return "audit_uuid = toUUID(" + literal(value) + ")"
	}
	return columnSQL(column) + " = " + literal(value)
}

func containsSQL(c query.Contains) string {
	if strings.ContainsFunc(c.Value, func(r rune) bool { return r > unicode.MaxASCII }) {
		return matchSQL(columnSQL(c.Field.Column), "(?i)"+regexp.QuoteMeta(c.Value))
	}
	return fmt.Sprintf("positionCaseInsensitive(%s, %s) > 0", columnSQL(c.Field.Column), literal(c.Value))
}

// matchSQL runs RE2. The NUL is spelled out because ClickHouse reads a pattern only up to a raw one.
func matchSQL(column, pattern string) string {
	return "match(" + column + ", " + literal(strings.ReplaceAll(pattern, "\x00", `\x00`)) + ")"
}

func networkSQL(prefix netip.Prefix) string {
	digits := string(appendAddress(nil, prefix.Addr()))
	if prefix.IsSingleIP() {
		return "hasToken(address_tokens, " + literal(digits) + ")"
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
	return matchSQL(columnSQL(field.Column), labelValuePattern)
}

func labelBeyondSQL(c query.LabelBeyond) string {
	operator, column := ">", columnSQL(c.Field.Column)
	if c.Below {
		operator = "<"
	}
	if c.Field.Type == query.Code {
		return and(hasLabelSQL(c.Field), fmt.Sprintf("%s %s %d", column, operator, c.Bound))
	}
	// A label of 63 digits fits 256 bits; Kubernetes compares only those that fit 64.
	number := "toInt256OrZero(" + column + ")"
	return and(matchSQL(column, `^[0-9]{1,63}\z`), number+" <= 9223372036854775807", fmt.Sprintf("%s %s %d", number, operator, c.Bound))
}
