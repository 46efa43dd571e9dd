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
		start + "filter: 'true', when: 'objet.a'}]":            "rule 1 (a): when: line 1, column 1: undeclared reference to 'objet'",
		start + "filter: 'true', when: edits}]":                "when: it must give true or false",
		start + "filter: 'true', gains: '1'}]":                 "gains: it must give a text or a list",
		start + "filter: 'true', actor: robot}]":               `actor: "robot" is not one of person`,
		start + "filter: 'true', mentions: ['a<b']}]":          "mentions takes",
		"exceptions: [{rule: [pod-exec, nope], actor: node}]":  `exception 1: there is no rule "nope"`,
		"exceptions: [{rule: pod-exec, when: 'a b'}]":          "exception 1: when: line 1",
		"disabled: [too-costly-to-judge]":                      "in silence",
		strings.Repeat("#", maxBytes+1):                        "the limit is",
		"rules: [" + strings.Repeat("{},", maxEntries+1) + "]": "at most 200",
	} {
		if _, err := Load([]byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q: got %.300v, want %q", file, err, want)
		}
	}
}

func TestTheManualListsEveryRule(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/findings.md")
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
	workloads, err := builtinFiles.ReadFile("builtin/workloads.yaml")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(workloads)
	f.Add([]byte("\ufeffrules:\r\n- {name: a, severity: low, description: d, filter: 'true', threshold: {count: 1, within: 1d}}\r\n---\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		all, _ := Load(data)
		for _, r := range all {
			r.NeedsBodies()
			if r.Name == "" || len(r.Prefilter()) == 0 || r.Test == nil {
				t.Fatalf("let through %+v", r)
			}
		}
	})
}

func TestBuiltinExpressionsCompile(t *testing.T) {
	if err := builtin().compile(); err != nil {
		t.Error(err)
	}
}

func TestTheConsoleTranslatesEveryRule(t *testing.T) {
	texts, err := os.ReadFile("../../console/web/i18n/zh-rules.js")
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range builtin().Rules {
		if !strings.Contains(string(texts), "'"+r.Name+"':") {
			t.Errorf("zh-rules.js lacks %s", r.Name)
		}
	}
}
