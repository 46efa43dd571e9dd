package formats

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	// maxTitleLines is how far down the header may be.
	maxTitleLines = 20
	// maxRow is room for the largest event with its quotes doubled.
	maxRow = 16 << 20
)

var (
	errCSVHeader = errors.New("this is CSV without a header that names a known column, such as @message, _raw, log or auditID; import --event-field names another")
	errLongRow   = errors.New("a row of the CSV file is longer than 16 MiB, or a quote is never closed")
	errWideRow   = errors.New("invalid CSV: the row has more cells than the header")

	// csvCell matches JSON in a quoted cell.
	csvCell = regexp.MustCompile(`(?m)(^|[,;\t|])"[{\[]\s*""\w`)
	// columnName allows for the apostrophe that keeps a spreadsheet from taking @message for a formula, and for
	// the time zone that the Azure portal adds.
	columnName = regexp.MustCompile(`^[\s\x{a0}']*(.*?)( \[UTC\])?[\s\x{a0}]*$`)
)

// table is the layout of a CSV file.
type table struct {
	// offset and line are where its rows start.
	offset, line int
	delimiter    rune
	columns      []string
	// bareQuotes is set if cells hold JSON without being quoted, as with tabs between them.
	bareQuotes bool
}

// sniffCSV looks for a header with a column that holds an event or a part of one.
func sniffCSV(head []byte, eventField string) (table, bool) {
	isKnown := func(name string) bool {
		return isKnownColumn(name) || eventField != "" && name != "" && strings.HasPrefix(eventField+".", name+".")
	}
	t := table{bareQuotes: bytes.Contains(head, []byte("\t{\"")) && !csvCell.Match(head)}
	for rest := head; t.line < maxTitleLines && len(rest) > 0; {
		end := bytes.IndexAny(rest, "\r\n")
		if end < 0 || bytes.Contains(rest[:end], []byte(`{"`)) || startsJSON(string(bytes.TrimSpace(rest[:end]))) {
			break
		}
		line := string(rest[:end])
		rest = bytes.TrimPrefix(bytes.TrimPrefix(rest[end:], []byte{'\r'}), []byte{'\n'})
		t.offset, t.line = len(head)-len(rest), t.line+1
		for _, delimiter := range ",;\t|" {
			if columns := header(line, delimiter); len(columns) > len(t.columns) && slices.ContainsFunc(columns, isKnown) {
				t.columns, t.delimiter = columns, delimiter
			}
		}
		// One word on a line may be anything.
		if len(t.columns) > 1 || len(t.columns) == 1 && bytes.HasPrefix(bytes.TrimSpace(rest), []byte(`"{`)) {
			return t, true
		}
		t.columns = nil
	}
	return table{}, false
}

func header(line string, delimiter rune) []string {
	reader := csv.NewReader(strings.NewReader(line))
	reader.Comma, reader.TrimLeadingSpace = delimiter, delimiter != '\t'
	columns, err := reader.Read()
	if err != nil {
		return nil
	}
	for i, name := range columns {
		if match := columnName.FindStringSubmatch(name); match != nil {
			columns[i] = strings.ToValidUTF8(match[1], "\ufffd")
		}
	}
	return columns
}

func isKnownColumn(name string) bool {
	return slices.ContainsFunc(wrapperFields, func(known string) bool { return same(name, known) }) ||
		endsInEventField.MatchString(name) || same(name, "user.username") || same(name, "class_uid") || strings.HasPrefix(name, "gcp.audit.") ||
		slices.ContainsFunc([]string{"auditID", "requestURI", "protoPayload", "methodName", "log", "original"}, func(known string) bool {
			return same(name[strings.LastIndexByte(name, '.')+1:], known)
		})
}

// readCSV reads each row as a record whose fields are the cells that are not empty.
func (r *reader) readCSV(text *bufio.Reader, t table) error {
	head, _ := text.Peek(t.offset)
	row := new(budget)
	var input io.Reader = chargedReader{text, row}
	if bytes.HasSuffix(head, []byte{'\r'}) {
		input = carriageReturns{input}
	}
	_, _ = text.Discard(t.offset) // It was peeked.
	rows := csv.NewReader(input)
	rows.Comma, rows.FieldsPerRecord, rows.ReuseRecord = t.delimiter, -1, true
	rows.LazyQuotes, rows.TrimLeadingSpace = t.bareQuotes, t.delimiter != '\t'
	for !r.stopped {
		row.left = maxRow
		cells, err := rows.Read()
		syntax, isSyntax := errors.AsType[*csv.ParseError](err)
		switch {
		case row.left < 0:
			return errLongRow
		case errors.Is(err, io.EOF):
			return nil
		case isSyntax:
			r.line, r.notUTF8 = t.line+syntax.StartLine, false
			r.broken(fmt.Errorf("invalid CSV up to line %d: %w", t.line+syntax.Line, syntax.Err), scope{})
		case err != nil:
			return err
		default:
			line, _ := rows.FieldPos(0)
			r.line, r.notUTF8 = t.line+line, false
			r.row(cells, t.columns)
		}
	}
	return nil
}

func (r *reader) row(cells, columns []string) {
	var f fields
	for i, cell := range cells {
		if cell = strings.Trim(cell, " \t\u00a0"); cell == "" {
			continue
		}
		if i >= len(columns) {
			r.broken(errWideRow, scope{})
			return
		}
		r.notUTF8 = r.notUTF8 || !utf8.ValidString(cell)
		f = append(f, field{columns[i], quote(cell)})
	}
	// Files that were joined repeat their header.
	if slices.ContainsFunc(f, func(cell field) bool { return cell.value != quote(cell.name) }) {
		r.record(f, scope{})
	}
}

// carriageReturns turns the line ends of Excel for the Mac into those that encoding/csv knows.
type carriageReturns struct{ reader io.Reader }

func (c carriageReturns) Read(p []byte) (int, error) {
	n, err := c.reader.Read(p)
	for i, b := range p[:n] {
		if b == '\r' {
			p[i] = '\n'
		}
	}
	return n, err
}
