// Package rules reads the rules that findings come from: the built-in ones, and an operator's file.
package rules

import (
	"crypto/sha256"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"time"

	utilruntime "k8s.io/apimachinery/pkg/util/runtime"

	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/query"
)

const (
	// everyRule, as the rule of an exception, stands for all.
	everyRule = "*"
	// TooCostly is the rule of the records on which another rule ran out of its budget.
	TooCostly = "too-costly-to-judge"
)

// Severities are in order, the worst first.
var Severities = []string{"critical", "high", "medium", "low"}

// Rule is a kind of request that is worth a look.
type Rule struct {
	Name        string `yaml:"name"`
	Severity    string `yaml:"severity"`
	Technique   string `yaml:"technique"`
	Description string `yaml:"description"`
	Condition   `yaml:",inline"`
	// Mentions are words of which a body must hold one. They spare the store and the judge most records.
	Mentions []string `yaml:"mentions"`
	// Gains lists effects of an object. The rule matches if the request added one.
	Gains *Expression `yaml:"gains"`
	// Message gives further details of a match.
	Message   *Expression `yaml:"message"`
	Threshold *Threshold  `yaml:"threshold"`

	// Exceptions are those of the files that name this rule.
	Exceptions []*Exception `yaml:"-"`
	// File is a hash of the file that the rule was loaded with, and Actors is its table.
	File   [sha256.Size]byte `yaml:"-"`
	Actors *actors.Table     `yaml:"-"`
}

// Condition is what rules and exceptions have in common. Each part that is given must hold.
type Condition struct {
	Filter string      `yaml:"filter"`
	Actor  words       `yaml:"actor"`
	When   *Expression `yaml:"when"`

	// Test is the filter and, for a rule, its mentions.
	Test match.Test `yaml:"-"`
	// terms are what Test tests, the filter first.
	terms []query.Condition
}

// Exception excuses some requests from some rules.
type Exception struct {
	Rule      words `yaml:"rule"`
	Condition `yaml:",inline"`
	// Frequent marks a built-in exception that excuses many records. Those of an operator are all taken to.
	Frequent bool `yaml:"frequent"`

	isBuiltin bool
}

// Threshold is how many matches one user must have within a time, over all objects.
type Threshold struct {
	Count  int    `yaml:"count"`
	Within string `yaml:"within"`

	Duration time.Duration `yaml:"-"`
}

//go:embed builtin
var builtinFiles embed.FS

// builtin leaves each expression to be compiled when it is first used, since most never are.
var builtin = sync.OnceValue(func() *file {
	all := &file{}
	names, err := fs.Glob(builtinFiles, "builtin/*.yaml")
	utilruntime.Must(err)
	for _, name := range names {
		data, err := builtinFiles.ReadFile(name)
		utilruntime.Must(err)
		f, err := parse(data)
		utilruntime.Must(err)
		all.Rules, all.Exceptions = append(all.Rules, f.Rules...), append(all.Exceptions, f.Exceptions...)
	}
	for i := range all.Exceptions {
		all.Exceptions[i].isBuiltin = true
	}
	return all
})

// Load returns the built-in rules as a file, which may be empty, changes them. A rule of the file
// replaces the built-in one of its name.
func Load(data []byte) ([]Rule, error) {
	own, err := parse(data)
	if own == nil {
		return nil, err
	}
	table, tableErr := actors.New(own.Actors)
	if err := errors.Join(err, own.compile(), tableErr); err != nil {
		return nil, err
	}
	all := slices.DeleteFunc(slices.Clone(builtin().Rules), func(r Rule) bool { return Has(own.Rules, r.Name) })
	all = append(all, own.Rules...)
	var errs []error
	for _, name := range own.Disabled {
		if !Has(all, name) {
			errs = append(errs, fmt.Errorf("disabled: there is no rule %.100q", name))
		} else if name == TooCostly {
			errs = append(errs, fmt.Errorf("disabled: without %s, records would be skipped in silence; give it an exception or a lower severity", name))
		}
	}
	exceptions := slices.Concat(own.Exceptions, builtin().Exceptions)
	for i, e := range exceptions {
		for _, name := range e.Rule {
			if name != everyRule && !Has(all, name) {
				errs = append(errs, fmt.Errorf("exception %d: there is no rule %.100q", i+1, name))
			}
		}
	}
	if len(errs) > 0 {
		return nil, errors.Join(errs...)
	}
	hash := sha256.Sum256(data)
	for i := range all {
		all[i].File, all[i].Actors = hash, table
		for j, e := range exceptions {
			if slices.Contains(e.Rule, everyRule) || slices.Contains(e.Rule, all[i].Name) {
				all[i].Exceptions = append(all[i].Exceptions, &exceptions[j])
			}
		}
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
