package rules

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestBadFiles(t *testing.T) {
	const start = "rules: [{name: a, severity: low, description: d, "
	for file, want := range map[string]string{
		"rule: []":                                             "field rule not found",
		"rules: {":                                             "line 1",
		"disabled: []\n---\ndisabled: []":                      "more than one",
		"disabled: [nope]":                                     `no rule "nope"`,
		"rules: [{name: A, severity: 9}]":                      "rule 1 (A): the severity must be",
		start + "filter: ' '}]":                                "needs a filter",
		start + "filter: vreb == 1}]":                          "rule 1 (a): filter: line 1, column 1",
		start + "threshold: {count: 2}}]":                      "a threshold needs",
		start + "}, {name: a}]":                                "another rule has this name",
		"exceptions: [{filter: 'true'}]":                       `exception 1: there is no rule ""`,
		"exceptions: [{rule: pod-exec}]":                       "exception 1: it needs a filter",
		strings.Repeat("#", maxBytes+1):                        "the limit is",
		"rules: [" + strings.Repeat("{},", maxEntries+1) + "]": "at most 200",
	} {
		if _, err := Load([]byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q: got %.300v, want %q", file, err, want)
		}
	}
}

func TestTheManualListsEveryRule(t *testing.T) {
	manual, err := os.ReadFile("../../../../docs/findings.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range builtin().Rules {
		level := map[bool]string{false: "Metadata", true: "Request"}[r.NeedsBodies()]
		if row := fmt.Sprintf("| `%s` | %s | %s | %s |", r.Name, r.Severity, r.Technique, level); r.Technique == "" || !strings.Contains(string(manual), row) {
			t.Errorf("docs/findings.md lacks %s", row)
		}
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(builtinYAML)
	f.Add([]byte("\ufeffrules:\r\n- {name: a, severity: low, description: d, filter: 'true', threshold: {count: 1, within: 1d}}\r\n---\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		all, _ := Load(data)
		for _, r := range all {
			r.NeedsBodies()
			if r.Name == "" || len(r.Where) == 0 {
				t.Fatalf("let through %+v", r)
			}
		}
	})
}
