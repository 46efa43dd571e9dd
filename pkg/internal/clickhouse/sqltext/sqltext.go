// Package sqltext quotes and joins the pieces of a statement.
package sqltext

import (
	"fmt"
	"slices"
	"strings"
)

const hexDigits = "0123456789abcdef"

// Quote is the only way for a caller's text into SQL. It escapes every byte but letters, digits and
// three harmless marks, so neither ClickHouse's parser nor the driver's placeholders see anything in it.
func Quote(text string) string {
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

// Map returns the SQL, or another value, of each item.
func Map[T, V any](items []T, sql func(T) V) []V {
	out := make([]V, len(items))
	for i, item := range items {
		out[i] = sql(item)
	}
	return out
}

// Numbers lists numbers, with commas between them.
func Numbers[T int | int64 | uint64 | uint32](values []T) string {
	return strings.Join(Map(values, func(value T) string { return fmt.Sprint(value) }), ",")
}

// In tests a column for some numbers.
func In[T int64 | uint64 | uint32](column string, values []T) string {
	return column + " IN (" + Numbers(slices.Compact(slices.Sorted(slices.Values(values)))) + ")"
}

// And is true if there are no terms.
func And(terms ...string) string {
	return join(terms, " AND ", "1")
}

// Or is false if there are no terms.
func Or(terms ...string) string {
	return join(terms, " OR ", "0")
}

func join(terms []string, operator, none string) string {
	if len(terms) == 0 {
		return none
	}
	return "((" + strings.Join(terms, ")"+operator+"(") + "))"
}
