package query

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/selection"
)

const (
	nameKey      = "metadata.name"
	namespaceKey = "metadata.namespace"
	actorKey     = "actor"
	byTime       = "time"

	// MaxGroups is the most groups, or findings, that a list can be asked for.
	MaxGroups = 10_000
)

// directive is a key of a field selector that is not a field, and takes only "=".
type directive struct {
	key string
	// only, if set, are the kinds of request that take it.
	only  []Kind
	apply func(*parser, string) error
}

var directives = []directive{
	{key: "since", apply: (*parser).since},
	{key: "until", apply: (*parser).until},
	{key: "max", apply: (*parser).max},
	{key: "by", only: []Kind{Summary}, apply: (*parser).by},
	{key: "interval", only: []Kind{Summary}, apply: (*parser).interval},
	{key: "count", only: []Kind{Summary}, apply: (*parser).count},
	{key: "baseline", only: []Kind{Summary}, apply: (*parser).baseline},
	{key: "direct", only: []Kind{Changes}, apply: func(p *parser, value string) error { return turnOn(&p.query.Direct, value) }},
	{key: "history", only: []Kind{Changes}, apply: (*parser).history},
	{key: "state", only: []Kind{Changes}, apply: func(p *parser, value string) error { return turnOn(&p.query.State, value) }},
	{key: "skipStatus", only: []Kind{Changes}, apply: func(p *parser, value string) error { return turnOn(&p.query.SkipStatus, value) }},
}

func (p *parser) fieldSelector() {
	if p.Fields != nil {
		terms := p.Fields.Requirements()
		for _, term := range terms {
			p.check("field selector "+quote(term.Field), p.fieldTerm(term))
		}
		byName := slices.ContainsFunc(terms, func(t fields.Requirement) bool { return t.Field == nameKey })
		if p.query.Since > p.query.Until && !byName {
			p.check(`field selector "since"`, errors.New("it is later than until"))
		}
	}
	if p.Kind == Summary && len(p.problems) == 0 {
		p.check("field selector", p.grouping())
	}
}

// fieldTerm ANDs the term to the query, even if its key was seen before: RBAC's resourceNames looks
// only at the first metadata.name.
func (p *parser) fieldTerm(term fields.Requirement) error {
	negated := term.Operator == selection.NotEquals
	keys := slices.Concat([]string{nameKey}, fieldNames(), computedNames, []string{textKey})
	for _, d := range directives {
		if d.only != nil && !slices.Contains(d.only, p.Kind) {
			continue
		}
		keys = append(keys, d.key)
		if d.key == term.Field && negated {
			return errors.New(`it takes only "="`)
		} else if d.key == term.Field {
			return d.apply(p, term.Value)
		}
	}

	if p.Kind == Findings {
		if keys = append(keys, ruleKeys...); slices.Contains(ruleKeys, term.Field) {
			p.ruleTerm(term.Field, term.Value, negated)
			return nil
		}
	}

	if p.Actors != nil {
		if keys = append(keys, actorKey); term.Field == actorKey {
			condition, err := p.Actors(term.Value)
			if negated {
				condition = Not{Condition: condition}
			}
			return p.require(condition, err)
		}
	}

	if condition, ok, err := computedTerm(term.Field, term.Value); ok && negated {
		return p.require(Not{Condition: condition}, err)
	} else if ok {
		return p.require(condition, err)
	}

	field := FieldNamed(term.Field)
	if term.Field == namespaceKey && p.Namespaced {
		field = Namespace
	}
	switch {
	case term.Field == namespaceKey && p.Namespaced && p.Namespace != "":
		return p.require(constant((term.Value == p.Namespace) != negated), nil)
	case term.Field == nameKey && negated:
		return p.require(Not{Condition: named(term.Value)}, nil)
	case term.Field == nameKey:
		p.query.Only(term.Value)
		return nil
	case field == nil:
		return fmt.Errorf("unknown key; the operators are = and !=, and the keys are %s", strings.Join(keys, ", "))
	}
	condition, err := field.equals(term.Value)
	if negated {
		condition = Not{Condition: condition}
	}
	return p.require(condition, err)
}

// ruleKeys select among rules, not among records. Only the rules know which values there are.
var ruleKeys = []string{"rule", "severity"}

func (p *parser) ruleTerm(key, value string, negated bool) {
	term := fields.OneTermEqualSelector(key, value)
	if negated {
		term = fields.OneTermNotEqualSelector(key, value)
	}
	p.query.RuleTerms = append(p.query.RuleTerms, term)
}

func (p *parser) since(value string) error {
	micros, err := parseInstant(value, p.Now)
	if err == nil {
		p.warnOfEpoch("since", value, micros)
		p.query.narrow(micros, Forever)
		p.query.HasStart = true
	}
	return err
}

func (p *parser) until(value string) error {
	micros, err := parseInstant(value, p.Now)
	if err == nil {
		p.warnOfEpoch("until", value, micros)
		p.query.narrow(0, micros)
	}
	return err
}

func (p *parser) max(value string) error {
	most := math.MaxInt32
	if p.Kind == Summary || p.Kind == Findings {
		most = MaxGroups
	}
	n, err := parseCount(value, most)
	if p.query.Max == 0 || n < p.query.Max {
		p.query.Max = n
	}
	return err
}

func (p *parser) by(value string) error {
	switch field := cmp.Or(FieldNamed(value), computedField(value)); {
	case value == byTime:
		p.query.ByTime = true
	case field == nil:
		return notOneOf(value, slices.Concat(fieldNames(), computedNames, []string{byTime}))
	case !slices.ContainsFunc(p.query.By, func(f *Field) bool { return f.Name == value }):
		p.query.By = append(p.query.By, field)
	}
	return nil
}

func (p *parser) interval(value string) error {
	interval, ok := parseAge(value)
	switch {
	case !ok || interval < time.Second || interval%time.Second != 0:
		return fmt.Errorf("%s is not a whole number of seconds such as 30s, 5m, 1h or 1d", quote(value))
	case p.query.Interval != 0 && p.query.Interval != interval:
		return errors.New("it is given more than once")
	}
	p.query.Interval = interval
	return nil
}

func (p *parser) count(value string) error {
	if units := []string{"records", "requests"}; !slices.Contains(units, value) {
		return notOneOf(value, units)
	}
	p.query.Requests = value == "requests"
	return nil
}

func (p *parser) grouping() error {
	switch q := p.query; {
	case !q.ByTime && len(q.By) == 0:
		return fmt.Errorf(`a summary needs "by", as in by=user.username; its values are %s, %s`, strings.Join(fieldNames(), ", "), byTime)
	case q.ByTime && len(q.By) > 0:
		return errors.New("by=time cannot be combined with another by")
	case !q.ByTime && q.Interval != 0:
		return errors.New(`"interval" needs by=time`)
	case q.Baseline != 0 && (q.ByTime || !q.HasStart):
		return errors.New(`"baseline" needs "since", and a field in "by"`)
	}
	return nil
}
