package plugin

import (
	"cmp"
	"io"
	"strings"
	"unicode"

	"golang.org/x/text/width"

	"kubeaudits.io/kube-audits/pkg/printable"
)

// widestColumn keeps one absurd cell from pushing all rows apart. Such a cell is still printed whole.
const widestColumn = 80

// table aligns rows that come in batches. Unlike tabwriter it knows that Chinese is two cells wide.
type table struct {
	out io.Writer
	// header is written with the first rows, if there are any.
	header []string
	widths []int
}

// blank is a cell that shows nothing, where an empty one shows <none>.
const blank = " "

func (t *table) write(rows [][]string) error {
	if len(rows) > 0 && t.header != nil {
		rows, t.header = append([][]string{t.header}, rows...), nil
	}
	for _, row := range rows {
		for i, cell := range row {
			row[i] = printable.Line(cmp.Or(cell, "<none>"))
			if i == len(t.widths) {
				t.widths = append(t.widths, 0)
			}
			if w := displayWidth(row[i]); w <= widestColumn {
				t.widths[i] = max(t.widths[i], w)
			}
		}
	}
	var text strings.Builder
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			line.WriteString(cell + strings.Repeat(" ", max(0, t.widths[i]-displayWidth(cell))+3))
		}
		text.WriteString(strings.TrimRight(line.String(), " ") + "\n")
	}
	_, err := io.WriteString(t.out, text.String())
	return err
}

func displayWidth(text string) (cells int) {
	for _, r := range text {
		switch kind := width.LookupRune(r).Kind(); {
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			cells += 2
		case r <= unicode.MaxASCII || !unicode.Is(unicode.Mn, r):
			cells++
		}
	}
	return cells
}
