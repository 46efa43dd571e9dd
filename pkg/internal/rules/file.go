package rules

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
	"k8s.io/apimachinery/pkg/util/validation"

	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/query"
)

// The limits of a file. A draft travels in a URL.
const (
	maxBytes    = 128 << 10
	maxEntries  = 200
	maxMentions = 20
)

type file struct {
	Rules      []Rule         `yaml:"rules"`
	Exceptions []Exception    `yaml:"exceptions"`
	Disabled   []string       `yaml:"disabled"`
	Actors     []actors.Entry `yaml:"actors"`
}

// words is a list, of which a file may give a single entry without brackets.
type words []string

func (w *words) UnmarshalYAML(node *yaml.Node) error {
	if node.Kind == yaml.ScalarNode {
		*w = words{node.Value}
		return nil
	}
	return node.Decode((*[]string)(w))
}

// parse returns all the faults of a file at once, and the file too if it could be read.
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
		e := &f.Exceptions[i]
		if len(e.Rule) == 0 {
			e.Rule = words{""}
		}
		if e.Filter == "" && (e.When != nil || len(e.Actor) > 0) {
			e.Filter = "true"
		}
		if err := e.complete(); err != nil {
			errs = append(errs, fmt.Errorf("exception %d: %w", i+1, err))
		}
	}
	return f, errors.Join(errs...)
}

// compile returns the faults of the file's expressions.
func (f *file) compile() error {
	var errs []error
	check := func(place, key string, e *Expression) {
		if err := e.check(key); err != nil {
			errs = append(errs, fmt.Errorf("%s: %s: %w", place, key, err))
		}
	}
	for i, r := range f.Rules {
		place := fmt.Sprintf("rule %d (%.100s)", i+1, r.Name)
		check(place, "when", r.When)
		check(place, "gains", r.Gains)
		check(place, "message", r.Message)
	}
	for i, e := range f.Exceptions {
		check(fmt.Sprint("exception ", i+1), "when", e.When)
	}
	return errors.Join(errs...)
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
	require(len(r.Mentions) <= maxMentions && !slices.ContainsFunc(r.Mentions, func(word string) bool { return !plainWord.MatchString(word) }),
		fmt.Sprintf(`mentions takes up to %d words of letters, digits and -_.:/"`, maxMentions))
	err := r.Condition.complete(mentionsOne(r.Mentions)...)
	require(err == nil, fmt.Sprint(err))
	return problems
}

func (c *Condition) complete(further ...query.Condition) error {
	for _, class := range c.Actor {
		if !slices.Contains(actors.Classes, class) {
			return fmt.Errorf("actor: %.100q is not one of %s", class, strings.Join(actors.Classes, ", "))
		}
	}
	if strings.TrimSpace(c.Filter) == "" {
		return errors.New("it needs a filter")
	}
	q, err := query.Parse(query.Request{Parameters: url.Values{"filter": {c.Filter}}})
	if err != nil {
		return errors.New(strings.TrimPrefix(err.Error(), "parameter "))
	}
	c.terms = append(q.Where[:1:1], further...)
	c.Test = match.All(c.terms...)
	return nil
}
