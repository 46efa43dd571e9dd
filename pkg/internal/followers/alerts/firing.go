package alerts

import (
	"fmt"
	"slices"
	"sync"
	"time"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/findings"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/query"
)

const (
	// maxAlerts bounds one post, and mostHitBytes the memory of what is firing.
	maxAlerts, mostHitBytes = 10_000, 32 << 20
)

// firing has the findings of the records that have arrived since the horizon.
type firing struct {
	// perUser has the rules with a threshold.
	perUser map[string]bool
	changed chan struct{}

	mutex sync.Mutex
	tally findings.Tally
	// unsent has the names of the findings that have changed since the last post.
	unsent map[string]bool
	// skipped says what was last left out for lack of room, at skippedAt.
	skipped   string
	skippedAt time.Time
}

func newFiring(all []rules.Rule) *firing {
	f := &firing{perUser: map[string]bool{}, changed: make(chan struct{}, 1), unsent: map[string]bool{}}
	for _, r := range all {
		f.perUser[r.Name] = r.Threshold != nil
	}
	return f
}

func (f *firing) add(hits []findings.Hit) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for _, name := range f.tally.Add(hits) {
		f.unsent[name] = true
	}
	// The rule that has the most gives up its older hits, which leaves room for the others.
	for age, now := window, time.Now(); ; age /= 2 {
		bytes, largest := f.tally.Size()
		if bytes <= mostHitBytes {
			break
		}
		f.tally.Forget(func(r *rules.Rule, _, arrival int64) bool {
			return r.Name == largest && (age == 0 || arrival < now.Add(-age).UnixNano())
		})
		f.skipped, f.skippedAt = "the rule "+largest+" matches too many records, and its older findings are no longer sent", now
	}
	select {
	case f.changed <- struct{}{}:
	default:
	}
}

func (f *firing) noteSkipped(what string) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.skipped, f.skippedAt = what, time.Now()
}

// news returns the alerts that have changed. If their post fails, the next one is of all.
func (f *firing) news(horizon int64) []alert {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if len(f.unsent) == 0 {
		return nil
	}
	defer clear(f.unsent)
	return f.alerts(horizon, func(_ *rules.Rule, name string) bool { return f.unsent[name] })
}

// all forgets what has stopped firing, and returns the rest. News goes first, so that a flood cannot crowd it out.
func (f *firing) all(horizon int64) []alert {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.tally.Forget(func(r *rules.Rule, at, arrival int64) bool {
		if r.Threshold != nil {
			return at < horizon-r.Threshold.Duration.Microseconds()
		}
		return arrival/int64(time.Microsecond) < horizon
	})
	defer clear(f.unsent)
	alerts := slices.Concat(
		f.alerts(horizon, func(_ *rules.Rule, name string) bool { return f.unsent[name] }),
		f.alerts(horizon, func(_ *rules.Rule, name string) bool { return !f.unsent[name] }))
	if time.Since(f.skippedAt) < window {
		alerts = append(alerts, overflowAlert(f.skipped, horizon))
	}
	return alerts
}

func (f *firing) alerts(horizon int64, wanted func(*rules.Rule, string) bool) (alerts []alert) {
	found, more := f.tally.Findings(0, query.Forever, maxAlerts, wanted)
	// A burst that was over before the horizon is kept only because it may go on.
	found = slices.DeleteFunc(found, func(it auditsv1.AuditFinding) bool { return f.perUser[it.Rule] && it.LastTime.UnixMicro() < horizon })
	for i := range found {
		alerts = append(alerts, newAlert(&found[i], f.perUser[found[i].Rule], time.Now()))
	}
	if more {
		f.skipped, f.skippedAt = fmt.Sprintf("there are more than %d findings, and only the most severe were sent", maxAlerts), time.Now()
	}
	return alerts
}
