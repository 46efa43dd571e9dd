package plugin

import (
	"fmt"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
)

var actorKinds = []string{string(actors.Person), string(actors.Workload), string(actors.Platform)}

// actorTerms selects several kinds by ruling out the rest, since the terms of a selector must all hold.
func actorTerms(kinds []string) (terms []string, err error) {
	for _, kind := range kinds {
		if !slices.Contains(actorKinds, kind) {
			return nil, fmt.Errorf("--actor: %q is not one of %s", kind, strings.Join(actorKinds, ", "))
		}
	}
	if len(kinds) == 1 {
		return []string{"actor=" + kinds[0]}, nil
	}
	for _, kind := range actorKinds {
		if len(kinds) > 0 && !slices.Contains(kinds, kind) {
			terms = append(terms, "actor!="+kind)
		}
	}
	return terms, nil
}
