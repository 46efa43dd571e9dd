// Package hints says why an answer is empty, where the records that the caller may see tell that.
package hints

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/answers/spelling"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
)

const (
	// patience is how long an empty answer may wait for its reason.
	patience = 2 * time.Second
	// mostValues limits the typed values that are looked up.
	mostValues = 6
)

// Reader reads within the caller's scope.
type Reader interface {
	Find(ctx context.Context, q *query.Query, slice read.Slice) ([]read.Entry, error)
	Groups(ctx context.Context, q *query.Query, limit int) ([]read.Group, error)
}

// nouns names the fields whose values people type by heart.
var nouns = map[string]string{
	"cluster": "cluster", "user.username": "user", "impersonatedUser.username": "impersonated user", "verb": "verb",
	"objectRef.resource": "resource", "objectRef.namespace": "namespace",
}

// Tenant is set for a request in a namespace, which reads the records of the host cluster.
type Tenant struct{ Namespace, HostCluster string }

// WhyEmpty returns a warning for a query that matched nothing, or "" if there is nothing to add.
func WhyEmpty(ctx context.Context, reader Reader, q *query.Query, tenant Tenant) string {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	s := &search{ctx: ctx, reader: reader}
	why := s.why(q, tenant)
	if s.err != nil {
		return "" // The answer is right without it.
	}
	return why
}

// search asks the store. After an error its results mean nothing.
type search struct {
	ctx    context.Context //nolint:containedctx // It lives for one call.
	reader Reader
	err    error
}

func (s *search) why(q *query.Query, tenant Tenant) string {
	typed := typedValues(q.Where)
	bounded := q.Since > 0 || q.Until != query.Forever
	if len(typed) == 0 && !bounded && tenant.Namespace == "" {
		return ""
	}
	if _, ok := s.newest(query.All()); !ok && tenant.Namespace != "" {
		return fmt.Sprintf("namespace %s has no records in this cluster, %q; for those of other clusters, select objectRef.namespace in kubernetes-audits, which is -N in kubectl audits",
			tenant.Namespace, tenant.HostCluster)
	} else if !ok {
		return ""
	}
	var cluster, namespace *query.Equal
	for _, value := range typed {
		if _, ok := s.newest(where(value)); !ok {
			return s.unknown(value)
		}
		switch value.Field {
		case query.Cluster:
			cluster = &value
		case query.Namespace:
			namespace = &value
		}
	}
	if cluster != nil && namespace != nil {
		if _, ok := s.newest(where(*cluster, *namespace)); !ok {
			return fmt.Sprintf("cluster %.63q has no records of namespace %.63q; it is in %s", cluster.Values[0], namespace.Values[0], listed(s.values(query.Cluster, *namespace)))
		}
	}
	if bounded {
		return s.outsideRange(q, typed)
	}
	return ""
}

// typedValues returns the conditions on the fields of nouns that every match has to meet.
func typedValues(conditions []query.Condition) (typed []query.Equal) {
	for _, condition := range conditions {
		if one, ok := condition.(query.AnyOf); ok && len(one) == 1 {
			condition = one[0]
		}
		if equal, ok := condition.(query.Equal); ok && nouns[equal.Field.Name] != "" && len(equal.Values) > 0 && equal.Values[0] != "" && len(typed) < mostValues {
			typed = append(typed, equal)
		}
	}
	return typed
}

func where(values ...query.Equal) *query.Query {
	q := query.All()
	for _, value := range values {
		q.Where = append(q.Where, value)
	}
	return q
}

func (s *search) newest(q *query.Query) (time.Time, bool) {
	if s.err != nil {
		return time.Time{}, false
	}
	var found []read.Entry
	if found, s.err = s.reader.Find(s.ctx, q, read.Slice{Limit: 1}); len(found) == 0 {
		return time.Time{}, false
	}
	return time.UnixMicro(found[0].Key.Time).UTC(), true
}

// values returns those of a field, the most frequent first.
func (s *search) values(field *query.Field, within ...query.Equal) (values []string) {
	if s.err != nil {
		return nil
	}
	q := where(within...)
	q.By = []*query.Field{field}
	var groups []read.Group
	groups, s.err = s.reader.Groups(s.ctx, q, query.MaxGroups)
	for _, group := range groups {
		values = append(values, group.Values[0])
	}
	return values
}

func (s *search) unknown(value query.Equal) string {
	typed, noun := value.Values[0], nouns[value.Field.Name]
	why := fmt.Sprintf("unknown %s %.100q: no record has it", noun, typed)
	known := s.values(value.Field)
	if first, _, ok := strings.Cut(typed, ","); ok && slices.Contains(known, strings.TrimSpace(first)) {
		return why + "; a comma is part of a name, so repeat the flag or parameter for each " + noun
	}
	if strings.Contains(typed, "*") {
		return why + "; a selector has no wildcards, but a filter has startsWith and matches"
	}
	nearest, found := spelling.Nearest(value.Values[len(value.Values)-1], known, 1+min(len(typed)/6, 2))
	// A user is often typed without a prefix or a domain.
	if i := slices.IndexFunc(known, func(name string) bool {
		return len(typed) > 2 && strings.Contains(strings.ToLower(name), strings.ToLower(typed))
	}); !found && i >= 0 {
		nearest, found = known[i], true
	}
	switch {
	case found:
		return fmt.Sprintf("%s; the nearest is %.100q", why, nearest)
	case value.Field == query.Cluster:
		return why + "; there are records of " + listed(known)
	}
	return why
}

func (s *search) outsideRange(q *query.Query, typed []query.Equal) string {
	ever := where(typed...)
	within, before := *ever, *ever
	within.Since, within.Until, before.Until = q.Since, q.Until, q.Since
	if _, ok := s.newest(&within); ok {
		return ""
	}
	what := "record"
	if len(typed) > 0 {
		what = "such record"
	}
	if last, ok := s.newest(&before); ok {
		return fmt.Sprintf("there is no %s in that range of time; the last before it is from %s", what, last.Format(time.RFC3339))
	}
	if last, ok := s.newest(ever); ok {
		return fmt.Sprintf("there is no %s in that range of time; all are later, and the newest is from %s", what, last.Format(time.RFC3339))
	}
	return ""
}

func listed(names []string) string {
	const most = 10
	if len(names) > most {
		names = append(names[:most:most], "others")
	}
	return strings.Join(names, ", ")
}
