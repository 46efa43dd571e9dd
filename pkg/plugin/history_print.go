package plugin

import (
	"fmt"
	"io"
	"strings"

	"k8s.io/cli-runtime/pkg/printers"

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

func (h *history) print(histories []objectHistory) error {
	if h.output != "" {
		return printData(h.Out, h.output, histories)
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

func (h *history) printChanges(text *styledText, changes []change) error {
	if h.noDiff {
		rows := make([][]string, len(changes))
		for i, c := range changes {
			rows[i] = []string{formatTime(c.Time.Time), actor(c.event), c.Action}
		}
		return (&table{out: text, header: []string{"TIME", "USER", "ACTION"}}).write(rows)
	}
	const margin = "    "
	for _, c := range changes {
		text.line(plain, "")
		text.line(bold, fmt.Sprintf("%s  %s  %s", formatTime(c.Time.Time), actor(c.event), c.Action))
		text.line(faint, margin+origin(c))
		for _, note := range c.Notes {
			text.line(plain, margin+note)
		}
		for line := range strings.Lines(c.Diff) {
			text.line(diffColors[line[0]], margin+strings.TrimSuffix(line, "\n"))
		}
		if c.Request != nil {
			request, err := toYAML(c.Request)
			if err != nil {
				return err
			}
			for line := range strings.Lines(request) {
				text.line(plain, margin+"  "+strings.TrimSuffix(line, "\n"))
			}
		}
	}
	return nil
}

// origin says where a change came from, and names its record.
func origin(c change) string {
	var parts []string
	if len(c.event.SourceIPs) > 0 {
		parts = append(parts, "from "+strings.Join(c.event.SourceIPs, ", "))
	}
	if program, _, _ := strings.Cut(c.event.UserAgent, " "); program != "" {
		parts = append(parts, "with "+program)
	}
	return strings.Join(append(parts, "(record "+c.Record+")"), " ")
}
