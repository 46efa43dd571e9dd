package query

import (
	"errors"
	"slices"

	"k8s.io/apimachinery/pkg/selection"
)

func turnOn(option *bool, value string) error {
	if values := []string{"true", "false"}; !slices.Contains(values, value) {
		return notOneOf(value, values)
	}
	*option = *option || value == "true"
	return nil
}

func (p *parser) history(value string) error {
	var on bool
	if err := turnOn(&on, value); !on {
		return err
	}
	for _, term := range p.Fields.Requirements() {
		if term.Field == "objectRef.name" && term.Operator != selection.NotEquals && term.Value != "" {
			p.query.HistoryOf = term.Value
			return nil
		}
	}
	return errors.New("it needs the name of an object, as in objectRef.name=web")
}
