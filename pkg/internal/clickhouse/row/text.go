package row

import (
	"fmt"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
)

// TextColumn is all of a record, for searches by a word.
const TextColumn = "text"

// TextsSQL returns the texts in which to look for a word in a column. The costly parts of the TextColumn are put
// together only for a word that could be in them alone.
func TextsSQL(column, word string) []string {
	if column != TextColumn {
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
	if strings.ContainsAny(word, "/?") || isInEveryPath(word) {
		uri = ColumnSQL("request_uri")
	}
	texts := []string{uri, details, "bodies"}
	if match.MayBeginUUID(word) {
		texts = append(texts, fmt.Sprintf("left(%s, %d)", ColumnSQL("audit_id"), len(word)))
	}
	return texts
}

func isInEveryPath(word string) bool {
	return strings.Contains("apis namespaces", word)
}

// TextIndex is the name of the index of indexedText, and TextIndexSQL its definition. It has a Bloom filter of
// each four letters in a row, for about 4,000 records. Both are part of the stored format.
const (
	TextIndex    = "by_text"
	TextIndexSQL = TextIndex + " " + indexedText + " TYPE ngrambf_v1(4, 16384, 1, 0) GRANULARITY 16"

	indexedText = "lower(concat(left(toString(audit_uuid), 8), ' ', uri_rest, ' ', details, ' ', bodies))"
)

// IndexedSQL returns terms that hold wherever the TextColumn has a word in ASCII, and that TextIndex can rule out.
func IndexedSQL(word string) (terms []string) {
	const shortest, uuidDigits = 4, 8
	if word = strings.ToLower(word); match.MayBeginUUID(word) {
		word = word[:uuidDigits]
	}
	// A path is stored as its parts. The other marks would have to be escaped.
	for _, part := range strings.FieldsFunc(word, func(r rune) bool { return strings.ContainsRune(`/?%_\`, r) || r < ' ' }) {
		if len(part) >= shortest && !isInEveryPath(part) {
			terms = append(terms, indexedText+" LIKE "+sqltext.Quote("%"+part+"%"))
		}
	}
	return terms
}
