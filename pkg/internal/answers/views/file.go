package views

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"go.yaml.in/yaml/v3"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/util/validation"

	"kubeaudits.io/kube-audits/pkg/query"
)

// File is a views file: the view of each namespace that has one.
type File map[string]view

// view is what a namespace stands for besides its own records: those that match any of the selectors.
type view struct {
	selectors  []string
	conditions query.AnyOf
}

// Load reads a views file. It refuses every slip that would show more than its author meant.
func Load(data []byte) (File, error) {
	var content struct {
		Views []struct {
			Namespace string    `yaml:"namespace"`
			Select    yaml.Node `yaml:"select"`
		} `yaml:"views"`
	}
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	decoder.KnownFields(true)
	if err := decoder.Decode(&content); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if err := decoder.Decode(&yaml.Node{}); !errors.Is(err, io.EOF) {
		return nil, errors.New("the file must be one YAML document")
	}
	file := File{}
	for _, entry := range content.Views {
		v, err := newView(&entry.Select)
		if _, twice := file[entry.Namespace]; twice {
			err = errors.New("the namespace has a view already")
		} else if len(validation.IsDNS1123Label(entry.Namespace)) > 0 {
			err = errors.New("that is not the name of a namespace")
		}
		if err != nil {
			return nil, fmt.Errorf("view of %.100q: %w", entry.Namespace, err)
		}
		file[entry.Namespace] = v
	}
	return file, nil
}

func newView(list *yaml.Node) (v view, err error) {
	if err := list.Decode(&v.selectors); err != nil || len(v.selectors) == 0 {
		return v, errors.New(`select must be a list of field selectors, such as ["cluster=prod"]`)
	}
	unquoted := func(item *yaml.Node) bool { return item.Style == 0 }
	if list.Style == yaml.FlowStyle && len(list.Content) > 1 && slices.ContainsFunc(list.Content, unquoted) {
		return v, errors.New("put each selector in quotes: YAML reads [a=b,c=d] as two selectors, which show more than one does")
	}
	for _, text := range v.selectors {
		condition, err := parseSelector(text)
		if err != nil {
			return v, fmt.Errorf("selector %.200q: %w", text, err)
		}
		v.conditions = append(v.conditions, condition)
	}
	return v, nil
}

func parseSelector(text string) (query.Condition, error) {
	selector, err := fields.ParseSelector(text)
	if err != nil {
		return nil, err
	}
	terms := selector.Requirements()
	if len(terms) == 0 {
		return nil, errors.New(`it is empty; to show every record, write "cluster!="`)
	}
	q, err := query.Parse(query.Request{Fields: selector})
	if err != nil {
		return nil, err
	}
	for _, term := range terms {
		if query.FieldNamed(term.Field) == nil {
			return nil, fmt.Errorf("a view selects by the fields of a record, and %s is none", term.Field)
		}
	}
	return allOf(q.Where), checkExclusions(terms)
}

func allOf(conditions []query.Condition) query.Condition {
	var violations query.AnyOf
	for _, c := range conditions {
		violations = append(violations, query.Not{Condition: c})
	}
	return query.Not{Condition: violations}
}
