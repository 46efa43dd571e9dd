package gaps

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/apiserver/pkg/warning"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/answers/views"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	maxWarnings = 3
	// readyWait is how long the first lists after a start wait for the tracker to be checked against the store.
	readyWait = 3 * time.Second
)

// caller is what one request may learn.
type caller struct {
	*Tracker
	// tenant is set for the namespaced resources. They tell of the host cluster, and of those that the namespace's view names.
	tenant bool
	viewed []string
}

func (c caller) mayKnow(cluster string) bool {
	return !c.tenant || cluster == c.config.HostCluster || slices.Contains(c.viewed, cluster)
}

type callerKey struct{}

// WithCallers goes after authorization and the views. Without it, a request learns of no gaps.
func (t *Tracker) WithCallers(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if info, ok := request.RequestInfoFrom(r.Context()); ok {
			c := caller{Tracker: t, tenant: info.Namespace != "" || strings.HasPrefix(info.Resource, "namespace-"), viewed: views.NamedClusters(r.Context())}
			r = r.WithContext(context.WithValue(r.Context(), callerKey{}, c))
		}
		next.ServeHTTP(w, r)
	})
}

// Ready reports whether the tracker has been checked against the store, and waits a moment for that.
func (t *Tracker) Ready(ctx context.Context) bool {
	select {
	case <-t.ready:
		return true
	case <-ctx.Done():
	case <-time.After(readyWait):
	}
	return false
}

// In returns the gaps that the request's caller may know of and that could hold matches of a query, newest first.
func In(ctx context.Context, q *query.Query) (gaps []Gap) {
	c, ok := ctx.Value(callerKey{}).(caller)
	if !ok || !c.Ready(ctx) {
		return nil
	}
	selects, now := clusterTest(q), time.Now()
	c.mu.Lock()
	for name := range c.Clusters {
		if c.mayKnow(name) {
			gaps = append(gaps, c.gapsOf(name, span{From: q.Since, To: q.Until}, now)...)
		}
	}
	c.mu.Unlock()
	gaps = slices.DeleteFunc(gaps, func(gap Gap) bool { return !selects(gap.Cluster) })
	slices.SortFunc(gaps, func(a, b Gap) int {
		return cmp.Or(b.To.Compare(a.To), b.From.Compare(a.From), cmp.Compare(a.Cluster, b.Cluster))
	})
	return gaps
}

// Warn adds warnings of the gaps in a query's range. Each has the same text on every page, so clients show it once.
// If the answer is empty because nothing has ever arrived, it says that.
func Warn(ctx context.Context, q *query.Query, empty bool) {
	c, ok := ctx.Value(callerKey{}).(caller)
	if !ok {
		return
	}
	if !c.Ready(ctx) {
		warning.AddWarning(ctx, "", "the server has just started, and cannot tell yet whether the trail has gaps")
		return
	}
	if empty {
		warning.AddWarning(ctx, "", NothingArrived(ctx))
	}
	gaps := In(ctx, q)
	for _, gap := range gaps[:min(len(gaps), maxWarnings)] {
		warning.AddWarning(ctx, "", "the trail has a gap: "+gap.String())
	}
	if len(gaps) > maxWarnings {
		warning.AddWarning(ctx, "", `the trail has earlier gaps in this range too; "kubectl audits top time" shows them`)
	}
}

// NothingArrived returns what to tell a caller for whom no event has ever arrived, or else "".
func NothingArrived(ctx context.Context) string {
	c, ok := ctx.Value(callerKey{}).(caller)
	if !ok {
		return ""
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.tenant && !c.hostArrived && views.Annotations(ctx) == nil:
		return "no audit event of this cluster has arrived yet; its administrator can connect it as docs/connecting.md of kube-audits describes"
	case !c.tenant && !c.anyArrived:
		return "no audit event has arrived yet; connect a cluster as docs/connecting.md of kube-audits describes, or load a log with kube-audits import"
	}
	return ""
}

// Cluster is what is known of one cluster.
type Cluster struct {
	Name string
	// Live is set if it is expected to go on sending.
	Live bool
	// Last is the time of its newest record. It is zero for a tenant, since that record may be of another namespace.
	Last time.Time
}

// Clusters returns those that the request's caller may know of, by name.
func Clusters(ctx context.Context) (clusters []Cluster) {
	c, ok := ctx.Value(callerKey{}).(caller)
	if !ok {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(c.Clusters)) {
		known := c.Clusters[name]
		last := time.UnixMicro(known.Spans[len(known.Spans)-1].To)
		cluster := Cluster{Name: name, Live: known.Live && time.Since(last) < retireAfter}
		if !c.tenant {
			cluster.Last = last
		}
		if c.mayKnow(name) {
			clusters = append(clusters, cluster)
		}
	}
	return clusters
}

func (g Gap) String() string {
	stamp := func(t time.Time) string { return t.UTC().Format(time.RFC3339) }
	text := fmt.Sprintf("cluster %s has no records from %s to %s (%s)", g.Cluster, stamp(g.From), stamp(g.To), g.To.Sub(g.From).Round(time.Second))
	if g.Open {
		text = fmt.Sprintf("cluster %s has sent nothing since %s", g.Cluster, stamp(g.From))
	}
	if g.ServerDown {
		text += ", and kube-audits was down in that time"
	}
	return text
}

// clusterTest returns whether a query can match records of a cluster, by its conditions that are about nothing else.
func clusterTest(q *query.Query) func(name string) bool {
	var conditions []query.Condition
	for _, condition := range q.Where {
		if term, ok := condition.(*query.Term); ok && term.Op == query.OpAnd {
			for _, part := range term.Args {
				conditions = append(conditions, part)
			}
		} else {
			conditions = append(conditions, condition)
		}
	}
	test, known := match.All(slices.DeleteFunc(conditions, needsMore)...), map[string]bool{}
	return func(name string) bool {
		if _, ok := known[name]; !ok {
			holds, err := test.Holds(match.NewSubject(&record.Record{Cluster: name}), time.Millisecond)
			known[name] = holds || err != nil
		}
		return known[name]
	}
}

// needsMore reports whether a condition depends on more of a record than its cluster.
func needsMore(condition query.Condition) bool {
	switch c := condition.(type) {
	case query.AnyOf:
		return slices.ContainsFunc(c, needsMore)
	case query.Not:
		return needsMore(c.Condition)
	case query.Equal:
		return c.Field != query.Cluster
	case query.Contains:
		return c.Field != query.Cluster
	case *query.Term:
		return c.Op == query.OpColumn && c.Value != query.Cluster.Column || c.Op == query.OpStageTime || c.Op == query.OpHasStageTime ||
			slices.ContainsFunc(c.Args, func(arg *query.Term) bool { return needsMore(arg) })
	}
	return true
}

// Seconds returns for how many seconds of a time, rounded up, at least one of the gaps lasted. They are as In returns them.
func Seconds(gaps []Gap, from, to time.Time) int64 {
	var total time.Duration
	for _, gap := range gaps {
		if gap.To.Before(to) {
			to = gap.To
		}
		start := gap.From
		if start.Before(from) {
			start = from
		}
		if start.Before(to) {
			total, to = total+to.Sub(start), start
		}
	}
	return int64((total + time.Second - 1) / time.Second)
}
