package query

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"kubeaudits.io/kube-audits/pkg/record"
)

// MaxPageSize is the largest page of the paged API.
const MaxPageSize = 1000

// parameter is a URL parameter of the paged API, which ordinary lists take too.
type parameter struct {
	// names are its spellings.
	names []string
	// required holds for the paged API only.
	required bool
	// apply gets at least one value, and none that is empty.
	apply func(p *parser, values []string) error
}

var parameters = []parameter{
	{names: []string{"start_time"}, required: true, apply: once((*parser).startTime)},
	{names: []string{"end_time"}, required: true, apply: once((*parser).endTime)},
	{names: []string{"size", "page_size"}, required: true, apply: once((*parser).size)},
	{names: []string{"pageno", "page"}, required: true, apply: once((*parser).page)},
	{names: []string{"cluster"}, required: true, apply: anyOf(clusterIs)},
	{names: []string{"scope"}, apply: anyOf(scopeIs)},
	{names: []string{"user_name"}, apply: anyOf(FieldNamed("user.username").equals)},
	{names: []string{"resource_name"}, apply: anyOf(nameContains)},
	{names: []string{"resourcce_type", "resource_type"}, apply: anyOf(ignoringCase("objectRef.resource"))},
	{names: []string{"operation_type"}, apply: anyOf(ignoringCase("verb"))},
	{names: []string{"source_ip"}, apply: anyOf(fromNetwork)},
	{names: []string{"response_status"}, apply: anyOf(resultIs)},
	{names: []string{filterParameter}, apply: (*parser).filters},
	{names: []string{rulesParameter}, apply: once((*parser).rules)},
}

// kubernetesParameters are read by the API machinery, which would take the first of several.
var kubernetesParameters = []string{
	"fieldSelector", "labelSelector", "limit", "continue", "watch", "allowWatchBookmarks", "sendInitialEvents",
	"resourceVersion", "resourceVersionMatch", "timeout", "timeoutSeconds", "includeObject", "pretty",
}

// WantsPage reports whether the parameters ask for the envelope of the paged API.
func WantsPage(values url.Values) bool {
	return values.Has("pageno") || values.Has("page")
}

// IsFilter reports whether a URL parameter has a say in which records match.
func IsFilter(name string) bool {
	return name != "size" && name != "page_size" &&
		slices.ContainsFunc(parameters, func(param parameter) bool { return slices.Contains(param.names, name) })
}

func (p *parser) parameters() {
	unknown := maps.Clone(p.Parameters)
	for _, param := range parameters {
		name, values := param.find(p.Parameters)
		if len(values) > 0 {
			p.check("parameter "+name, param.applyText(p, values))
		} else if param.required && p.Kind == Paged && (name != "cluster" || !p.olderSpelling()) {
			p.check("parameter "+name, errors.New("it is required"))
		}
		for _, name := range param.names {
			delete(unknown, name)
		}
	}
	for _, name := range kubernetesParameters {
		if len(slices.Compact(slices.Clone(p.Parameters[name]))) > 1 {
			p.check("parameter "+name, errRepeated)
		}
		delete(unknown, name)
	}
	for _, name := range slices.Sorted(maps.Keys(unknown)) {
		if name == "shardSelector" {
			p.check("parameter "+name, errors.New("it is not supported"))
		} else if len(p.query.Warnings) < maxProblems {
			p.query.Warnings = append(p.query.Warnings, fmt.Sprintf("unknown parameter %s was ignored", quote(name)))
		}
	}
	p.checkTimeOrder()
}

// find returns the parameter's values under all its spellings, and the spelling to blame.
func (param parameter) find(all url.Values) (name string, values []string) {
	name = param.names[0]
	for _, spelling := range param.names {
		for _, value := range all[spelling] {
			if value = strings.TrimSpace(value); value != "" {
				name, values = spelling, append(values, value)
			}
		}
	}
	return name, values
}

func (param parameter) applyText(p *parser, values []string) error {
	for _, value := range values {
		if !utf8.ValidString(value) {
			return fmt.Errorf("%s is not UTF-8", quote(value))
		}
	}
	return param.apply(p, values)
}

// olderSpelling recognises the clients that never send a cluster.
func (p *parser) olderSpelling() bool {
	return p.Parameters.Has("page") || p.Parameters.Has("page_size")
}

var errRepeated = errors.New("it is given more than once, with different values")

func once(apply func(*parser, string) error) func(*parser, []string) error {
	return func(p *parser, values []string) error {
		if len(slices.Compact(values)) > 1 {
			return errRepeated
		}
		return apply(p, values[0])
	}
}

// anyOf makes a repeated filter mean any of its values. A nil condition matches everything.
func anyOf(parse func(string) (Condition, error)) func(*parser, []string) error {
	return func(p *parser, values []string) error {
		var conditions AnyOf
		everything := false
		for _, value := range values {
			condition, err := parse(value)
			if err != nil {
				return err
			}
			everything = everything || condition == nil
			conditions = append(conditions, condition)
		}
		if everything {
			return nil
		}
		return p.require(conditions, nil)
	}
}

func (p *parser) startTime(value string) error {
	start, _, err := parseUnix(value)
	p.warnOfEpoch("start_time", value, start)
	p.query.narrow(start, Forever)
	p.query.HasStart = true
	return err
}

func (p *parser) endTime(value string) error {
	start, end, err := parseUnix(value)
	p.warnOfEpoch("end_time", value, start)
	p.query.narrow(0, end)
	return err
}

func (p *parser) checkTimeOrder() {
	start, end := strings.TrimSpace(p.Parameters.Get("start_time")), strings.TrimSpace(p.Parameters.Get("end_time"))
	from, _, startErr := unixInterval(start)
	_, to, endErr := unixInterval(end)
	if startErr == nil && endErr == nil && from.Cmp(to) >= 0 {
		p.check("parameter start_time", errors.New("it is later than end_time"))
	}
}

func (p *parser) size(value string) (err error) {
	p.query.Size, err = parseCount(value, MaxPageSize)
	return err
}

func (p *parser) page(value string) (err error) {
	if p.Kind != Paged {
		return errors.New("only lists of records have numbered pages")
	}
	p.query.Page, err = parseCount(value, math.MaxInt)
	return err
}

const rulesParameter = "rules"

// rules reads the parameter itself, because trimming would change the indentation of YAML.
func (p *parser) rules(string) error {
	if p.Kind != Findings {
		return errors.New("only findings have rules")
	}
	p.query.DraftRules = p.Parameters.Get(rulesParameter)
	return nil
}

func clusterIs(value string) (Condition, error) {
	if value == "*" {
		return nil, nil
	}
	return Cluster.equals(value)
}

func scopeIs(value string) (Condition, error) {
	switch scope := strings.ToLower(value); scope {
	case "all":
		return nil, nil
	case record.ScopeUser, record.ScopeSystem:
		return FieldNamed("scope").equals(scope)
	}
	return nil, notOneOf(value, []string{"all", record.ScopeUser, record.ScopeSystem})
}

func resultIs(value string) (Condition, error) {
	switch strings.ToLower(value) {
	case "成功", "success":
		return FieldNamed("result").equals(record.ResultSuccess)
	case "失败", "failure", "failed":
		return FieldNamed("result").equals(record.ResultFailure)
	}
	return nil, notOneOf(value, []string{"成功", "失败", "success", "failure", "failed"})
}

func nameContains(value string) (Condition, error) {
	return Contains{Field: FieldNamed("objectRef.name"), Value: value}, nil
}

func ignoringCase(field string) func(string) (Condition, error) {
	return func(value string) (Condition, error) {
		condition, err := FieldNamed(field).equals(value)
		if equal, ok := condition.(Equal); ok {
			equal.IgnoreCase = true
			return equal, err
		}
		return condition, err
	}
}
