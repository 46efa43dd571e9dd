// Package rules reads the rules that findings come from: the built-in ones, and an operator's file.
package rules

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"go.yaml.in/yaml/v3"
	utilruntime "k8s.io/apimachinery/pkg/util/runtime"
	"k8s.io/apimachinery/pkg/util/validation"

	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/query"
)

// The limits of a file. A draft travels in a URL.
const (
	maxBytes   = 128 << 10
	maxEntries = 200
)

// everyRule, as the rule of an exception, stands for all.
const everyRule = "*"

// Severities are in order, the worst first.
var Severities = []string{"critical", "high", "medium", "low"}

// Rule is a kind of request that is worth a look.
type Rule struct {
	Name        string     `yaml:"name"`
	Severity    string     `yaml:"severity"`
	Technique   string     `yaml:"technique"`
	Description string     `yaml:"description"`
	Filter      string     `yaml:"filter"`
	Threshold   *Threshold `yaml:"threshold"`

	// Where is the filter, and then the negation of each exception.
	Where []query.Condition `yaml:"-"`
	// Actors is the table of the file that the rule was loaded with.
	Actors *actors.Table `yaml:"-"`
}

// Threshold is how many matches one user must have within a time, over all objects.
type Threshold struct {
	Count  int    `yaml:"count"`
	Within string `yaml:"within"`

	Duration time.Duration `yaml:"-"`
}

type exception struct {
	Rule   string `yaml:"rule"`
	Filter string `yaml:"filter"`

	term *query.Term
}

type file struct {
	Rules      []Rule         `yaml:"rules"`
	Exceptions []exception    `yaml:"exceptions"`
	Disabled   []string       `yaml:"disabled"`
	Actors     []actors.Entry `yaml:"actors"`
}

//go:embed builtin.yaml
var builtinYAML []byte

var builtin = sync.OnceValue(func() *file {
	f, err := parse(builtinYAML)
	utilruntime.Must(err)
	return f
})

// Load returns the built-in rules as a file, which may be empty, changes them. A rule of the file
// replaces the built-in one of its name.
func Load(data []byte) ([]Rule, error) {
	own, err := parse(data)
	if err != nil {
		return nil, err
	}
	all := slices.DeleteFunc(slices.Clone(builtin().Rules), func(r Rule) bool { return Has(own.Rules, r.Name) })
	all = append(all, own.Rules...)
	table, err := actors.New(own.Actors)
	if err != nil {
		return nil, err
	}
	for i := range all {
		all[i].Actors = table
	}
	var errs []error
	for _, name := range own.Disabled {
		if !Has(all, name) {
			errs = append(errs, fmt.Errorf("disabled: there is no rule %.100q", name))
		}
	}
	for i, e := range slices.Concat(own.Exceptions, builtin().Exceptions) {
		if e.Rule != everyRule && !Has(all, e.Rule) {
			errs = append(errs, fmt.Errorf("exception %d: there is no rule %.100q", i+1, e.Rule))
		}
		for j := range all {
			if e.Rule == everyRule || e.Rule == all[j].Name {
				all[j].Where = append(slices.Clip(all[j].Where), query.Not{Condition: e.term})
			}
		}
	}
	if len(errs) > 0 {
		return nil, errors.Join(errs...)
	}
	return slices.DeleteFunc(all, func(r Rule) bool { return slices.Contains(own.Disabled, r.Name) }), nil
}

// Actors returns the table of the file that rules were loaded with.
func Actors(loaded []Rule) *actors.Table {
	if len(loaded) == 0 {
		return nil
	}
	return loaded[0].Actors
}

// Has reports whether one of the rules has the name.
func Has(rules []Rule, name string) bool {
	return slices.ContainsFunc(rules, func(r Rule) bool { return r.Name == name })
}

// parse returns all the faults of a file at once.
func parse(data []byte) (*file, error) {
	if len(data) > maxBytes {
		return nil, fmt.Errorf("it has %d bytes, and the limit is %d", len(data), maxBytes)
	}
	f, decoder := &file{}, yaml.NewDecoder(bytes.NewReader(data))
	decoder.KnownFields(true)
	if err := decoder.Decode(f); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	var next any
	if err := decoder.Decode(&next); next != nil || err != nil && !errors.Is(err, io.EOF) {
		return nil, errors.New("it has more than one YAML document; put all rules into one")
	}
	if len(f.Rules) > maxEntries || len(f.Exceptions) > maxEntries {
		return nil, fmt.Errorf("it can have at most %d rules and %[1]d exceptions", maxEntries)
	}
	var errs []error
	for i := range f.Rules {
		r := &f.Rules[i]
		for _, problem := range r.complete(f.Rules[:i]) {
			errs = append(errs, fmt.Errorf("rule %d (%.100s): %s", i+1, r.Name, problem))
		}
	}
	for i := range f.Exceptions {
		var err error
		if f.Exceptions[i].term, err = compile(f.Exceptions[i].Filter); err != nil {
			errs = append(errs, fmt.Errorf("exception %d: %w", i+1, err))
		}
	}
	return f, errors.Join(errs...)
}

// complete fills in what follows from the rule's text, and returns what is wrong with that.
func (r *Rule) complete(earlier []Rule) (problems []string) {
	require := func(ok bool, problem string) {
		if !ok {
			problems = append(problems, problem)
		}
	}
	require(len(validation.IsDNS1123Label(r.Name)) == 0, "the name must be at most 63 lower-case letters, digits and hyphens")
	require(!Has(earlier, r.Name), "another rule has this name")
	require(slices.Contains(Severities, r.Severity), "the severity must be one of "+strings.Join(Severities, ", "))
	require(strings.TrimSpace(r.Description) != "", "it needs a description")
	if t := r.Threshold; t != nil {
		var err error
		t.Duration, err = query.ParseDuration(t.Within)
		require(t.Count >= 1 && t.Count <= 1e9 && err == nil && t.Duration > 0, "a threshold needs a count from 1 and a time, as in {count: 20, within: 5m}")
	}
	term, err := compile(r.Filter)
	require(err == nil, fmt.Sprint(err))
	r.Where = []query.Condition{term}
	return problems
}

func compile(filter string) (*query.Term, error) {
	if strings.TrimSpace(filter) == "" {
		return nil, errors.New("it needs a filter")
	}
	q, err := query.Parse(query.Request{Parameters: url.Values{"filter": {filter}}})
	if err != nil {
		return nil, errors.New(strings.TrimPrefix(err.Error(), "parameter "))
	}
	return q.Where[0].(*query.Term), nil
}

// NeedsBodies reports whether the rule looks for something that a log at level Metadata lacks.
func (r *Rule) NeedsBodies() bool {
	return needsBody(r.Where[0].(*query.Term))
}

func needsBody(t *query.Term) bool {
	switch t.Op {
	case query.OpColumn:
		return t.Value == "request_object" || t.Value == "response_object"
	case query.OpNot:
		return false
	case query.OpOr:
		return !slices.ContainsFunc(t.Args, func(arg *query.Term) bool { return !needsBody(arg) })
	}
	return slices.ContainsFunc(t.Args, needsBody)
}
