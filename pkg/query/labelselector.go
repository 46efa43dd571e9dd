package query

import (
	"fmt"
	"strconv"
	"strings"

	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/selection"
)

func (p *parser) labelSelector() {
	if p.Labels == nil {
		return
	}
	terms, _ := p.Labels.Requirements()
	for _, term := range terms {
		p.check("label selector "+quote(term.Key()), p.require(labelCondition(term)))
	}
}

// labelCondition selects exactly the records whose Labels the term matches.
func labelCondition(term labels.Requirement) (Condition, error) {
	field, err := fieldLabelled(term.Key())
	if err != nil {
		return nil, err
	}
	switch operator := term.Operator(); operator {
	case selection.Exists:
		return HasLabel{Field: field}, nil
	case selection.DoesNotExist:
		return Not{Condition: HasLabel{Field: field}}, nil
	case selection.GreaterThan, selection.LessThan:
		bound, err := strconv.ParseInt(term.ValuesUnsorted()[0], 10, 64)
		return LabelBeyond{Field: field, Bound: bound, Below: operator == selection.LessThan}, err
	case selection.Equals, selection.DoubleEquals, selection.In:
		return labelIn(field, term.ValuesUnsorted())
	case selection.NotEquals, selection.NotIn:
		in, err := labelIn(field, term.ValuesUnsorted())
		return Not{Condition: in}, err
	default:
		return nil, fmt.Errorf("unknown operator %s", quote(string(operator)))
	}
}

func labelIn(field *Field, values []string) (Condition, error) {
	in := AnyOf{}
	for _, value := range values {
		if value == "" {
			continue // No record has a label with an empty value.
		}
		condition, err := field.equals(value)
		if err != nil {
			return nil, err
		}
		in = append(in, condition)
	}
	return in, nil
}

func fieldLabelled(label string) (*Field, error) {
	var known []string
	for _, f := range Fields {
		if f.Label == "" {
			continue
		}
		if f.Label == label {
			return f, nil
		}
		known = append(known, f.Label)
	}
	return nil, fmt.Errorf("unknown label; the labels are %s", strings.Join(known, ", "))
}
