package query

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/labels"
)

// maxProblems keeps the error for an absurd request short.
const maxProblems = 20

// Kind is the sort of answer that a request asks for, which decides what it may and must say.
type Kind int

// The kinds of requests.
const (
	List Kind = iota
	Summary
	Paged
	Findings
	Changes
)

// Request is everything that a caller said. The selectors may be nil.
type Request struct {
	Kind       Kind
	Fields     fields.Selector
	Labels     labels.Selector
	Parameters url.Values
	// Namespaced is set for the resources that have a metadata.namespace.
	Namespaced bool
	// Namespace is that of every item, if the request is made in one. A record's target may be in another.
	Namespace string
	// Now is what ages such as since=1h are counted from.
	Now time.Time
	// Actors returns the condition of a value of the selector "actor". If it is nil, there is no such selector.
	Actors func(value string) (Condition, error)
}

// parser builds a query and collects all that is wrong with the request.
type parser struct {
	Request
	query    *Query
	problems []string
}

// Parse returns the query of a request, or an error for the caller that names every fault in it.
func Parse(request Request) (*Query, error) {
	p := &parser{Request: request, query: All()}
	p.fieldSelector()
	p.labelSelector()
	p.parameters()
	if len(p.problems) > 0 {
		return nil, errors.New(strings.Join(p.problems[:min(len(p.problems), maxProblems)], "; "))
	}
	return p.query, nil
}

// check records err, if any, as a fault of the subject.
func (p *parser) check(subject string, err error) {
	if err != nil {
		p.problems = append(p.problems, subject+": "+err.Error())
	}
}

// require adds a condition to the query, unless there was an error in making it.
func (p *parser) require(c Condition, err error) error {
	if err == nil {
		p.query.Where = append(p.query.Where, c)
	}
	return err
}

func parseCount(value string, most int) (int, error) {
	n, err := strconv.Atoi(value)
	if err != nil || n < 1 || n > most {
		return 0, fmt.Errorf("%s is not a whole number from 1 to %d", quote(value), most)
	}
	return n, nil
}
