package plugin

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

// newSamples serves what "make run" does.
func newSamples(t *testing.T) *bench {
	b := newBench(t)
	incident, err := os.ReadFile("../../artifacts/sample-incident.jsonl.gz")
	servertest.Must(t, err)
	// As an import does, which makes no cluster look live.
	b.Ingest(t, "global?spool=false", servertest.SampleLog(t))
	b.Ingest(t, "global?spool=false", incident)
	return b
}

var (
	consoleBlock = regexp.MustCompile("(?s)```console\n(.*?)```")
	// A command without its output is on a line of its own, or in a table.
	bareCommand = regexp.MustCompile("(?m)^(kubectl audits [^#>\n]*)|^\\|.*`(kubectl audits [^`]*)`")
	shellWord   = regexp.MustCompile(`'[^']*'|\S+`)
)

// The examples of these pages are run on the samples. In their output, … stands for any text.
func TestDocsShowWhatCommandsPrint(t *testing.T) {
	t.Parallel()
	b := newSamples(t)
	for _, page := range []string{"README.md", "docs/recipes.md"} {
		text, err := os.ReadFile("../../" + page)
		servertest.Must(t, err)
		examples := 0
		for _, block := range consoleBlock.FindAllStringSubmatch(string(text), -1) {
			for _, example := range strings.Split("\n"+block[1], "\n$ ")[1:] {
				command, want, _ := strings.Cut(example, "\n")
				if !strings.HasPrefix(command, "kubectl ") {
					continue
				}
				examples++
				pattern := strings.NewReplacer("\n…\n", "\n(?s:.*)", "…", ".*").Replace(regexp.QuoteMeta("\n" + squeezed(want)))
				if got := b.kubectl(t, command); !regexp.MustCompile(`\A` + pattern + `\z`).MatchString("\n" + squeezed(got)) {
					t.Errorf("%s: %s prints:\n%s", page, command, got)
				}
			}
		}
		for _, match := range bareCommand.FindAllStringSubmatch(string(text), -1) {
			// Those that wait for records, or need a cluster, are tested elsewhere.
			if command := match[1] + match[2]; !strings.Contains(command, "--follow") && !strings.Contains(command, "--unused") {
				if got := b.kubectl(t, command); got == "" || strings.HasPrefix(got, "No ") {
					t.Errorf("%s: %s finds nothing: %s", page, command, got)
				}
			}
		}
		if examples == 0 {
			t.Errorf("%s has no examples", page)
		}
	}
}

func squeezed(text string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		if words := strings.Fields(line); len(words) > 0 {
			out.WriteString(strings.Join(words, " ") + "\n")
		}
	}
	return out.String()
}

// kubectl runs the plugin, or prints the server's table for "kubectl get RESOURCE --field-selector SELECTOR".
func (b *bench) kubectl(t *testing.T, command string) string {
	t.Helper()
	var args []string
	for _, word := range shellWord.FindAllString(command, -1)[1:] {
		args = append(args, strings.Trim(word, "'"))
	}
	if args[0] == "audits" {
		out, notes := b.run(t, args[1:]...)
		return out + notes
	}
	path := "/apis/kubeaudits.io/v1/" + args[1]
	if i := slices.Index(args, "--field-selector"); i > 0 {
		path += "?fieldSelector=" + url.QueryEscape(args[i+1])
	}
	var printed metav1.Table
	servertest.Must(t, json.Unmarshal(b.Get(t, path, "Accept", "application/json;as=Table;g=meta.k8s.io;v=v1").Body, &printed))
	rows := make([][]string, 1+len(printed.Rows))
	for i, column := range printed.ColumnDefinitions {
		if column.Priority == 0 {
			rows[0] = append(rows[0], strings.ToUpper(column.Name))
			for j, row := range printed.Rows {
				rows[1+j] = append(rows[1+j], fmt.Sprint(row.Cells[i]))
			}
		}
	}
	var out strings.Builder
	servertest.Must(t, (&table{out: &out}).write(rows))
	return out.String()
}
