package plugin

import (
	"fmt"
	"io"
	"strings"

	"k8s.io/cli-runtime/pkg/printers"

	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/client/timeline"
	"kubeaudits.io/kube-audits/pkg/printable"
)

// The parameters of the terminal's escape sequence for each style.
const (
	plain = ""
	bold  = "1"
	faint = "2"
)

var diffColors = map[byte]string{'-': "31", '+': "32", '@': "36"}

// styledText collects lines, each made safe for a terminal.
type styledText struct {
	strings.Builder
	color bool
}

func (t *styledText) line(style, text string) {
	if text = printable.Line(text); t.color && style != plain {
		text = "\x1b[" + style + "m" + text + "\x1b[0m"
	}
	t.WriteString(text + "\n")
}

func (h *historyCommand) print(histories []timeline.History) error {
	if h.output != "" {
		return render.Data(h.Out, h.output, histories)
	}
	text := &styledText{color: printers.AllowsColorOutput(h.Out)}
	for i, o := range histories {
		if i > 0 {
			text.line(plain, "")
		}
		title := resourceName(o.APIGroup, o.Resource, "") + "/" + o.Name
		if o.Namespace != "" {
			title += " in namespace " + o.Namespace
		}
		text.line(bold, fmt.Sprintf("=== %s, cluster %s", title, o.Cluster))
		if err := h.printChanges(text, o.Changes); err != nil {
			return err
		}
	}
	_, err := io.WriteString(h.Out, text.String())
	return err
}

func (h *historyCommand) printChanges(text *styledText, changes []*timeline.Entry) error {
	if h.noDiff {
		rows := make([][]string, len(changes))
		for i, c := range changes {
			rows[i] = []string{render.Time(c.Time.Time), c.Actor(), c.Action}
		}
		return (&table{out: text, header: []string{"TIME", "USER", "ACTION"}}).write(rows)
	}
	for _, c := range changes {
		text.line(plain, "")
		text.line(bold, fmt.Sprintf("%s  %s  %s", render.Time(c.Time.Time), c.Actor(), c.Action))
		text.line(faint, margin+origin(c))
		if err := text.details(c.Notes, c.Diff, c.Request); err != nil {
			return err
		}
	}
	return nil
}

const margin = "    "

// details writes what follows the heading of a change.
func (t *styledText) details(notes []string, diff string, request any) error {
	for _, note := range notes {
		t.line(plain, margin+note)
	}
	for line := range strings.Lines(diff) {
		t.line(diffColors[line[0]], margin+strings.TrimSuffix(line, "\n"))
	}
	if request == nil {
		return nil
	}
	text, err := render.YAML(request)
	for line := range strings.Lines(text) {
		t.line(plain, margin+"  "+strings.TrimSuffix(line, "\n"))
	}
	return err
}

// origin says where a change came from, and names its record.
func origin(c *timeline.Entry) string {
	var parts []string
	if len(c.Change.SourceIPs) > 0 {
		parts = append(parts, "from "+strings.Join(c.Change.SourceIPs, ", "))
	}
	if program, _, _ := strings.Cut(c.Change.UserAgent, " "); program != "" {
		parts = append(parts, "with "+program)
	}
	return strings.Join(append(parts, "(record "+c.Record+")"), " ")
}
