package row

import (
	"fmt"
	"slices"
	"strings"
)

// TextsSQL returns the texts in which to look for a word in a column. The column "text" is all of a record, and
// its costly parts are put together only for a word that could be in them alone.
func TextsSQL(column, word string) []string {
	if column != "text" {
		return []string{ColumnSQL(column)}
	}
	const flagDigits = 3
	word = strings.ToLower(word)
	details, uri := "details", "uri_rest"
	if len(word) <= flagDigits && strings.Trim(word, "0123456789") == "" {
		// The flags are among the details, and are no part of the record.
		at := 1 + slices.IndexFunc(detailFields, func(f textField) bool { return f.name == "flags" })
		details = fmt.Sprintf("arrayStringConcat(arrayFilter((part, i) -> i != %d, splitByChar(%s, details), range(1, %d)), ' ')", at, separatorSQL, len(detailFields)+1)
	}
	if strings.ContainsAny(word, "/?") || strings.Contains("apis namespaces", word) {
		uri = ColumnSQL("request_uri")
	}
	texts := []string{uri, details, "bodies"}
	if strings.Trim(word, "-0123456789abcdef") == "" {
		texts = append(texts, ColumnSQL("audit_id"))
	}
	return texts
}
