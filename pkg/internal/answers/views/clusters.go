package views

import (
	"context"

	"k8s.io/apimachinery/pkg/fields"

	"kubeaudits.io/kube-audits/pkg/query"
)

// NamedClusters returns the clusters that the view of a request's namespace selects by name.
func NamedClusters(ctx context.Context) (names []string) {
	g, ok := ctx.Value(grantKey{}).(*grant)
	if !ok {
		return nil
	}
	for _, text := range g.view.selectors {
		// It was parsed when the file was loaded.
		if name, ok := fields.ParseSelectorOrDie(text).RequiresExactMatch(query.Cluster.Name); ok {
			names = append(names, name)
		}
	}
	return names
}
