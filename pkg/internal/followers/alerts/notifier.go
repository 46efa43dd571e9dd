// Package alerts sends findings to Alertmanager.
//
// As Prometheus does, it sends all that is firing again and again, because Alertmanager forgets alerts
// when it restarts. What is firing is the findings among the records since a time, the horizon. That
// trails the clock by an hour, so an old log pages nobody. It stands still while this server, ClickHouse
// or Alertmanager is away, so nothing that happened meanwhile is passed over.
package alerts

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"strings"
	"time"

	"golang.org/x/time/rate"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/answers/findings"
	"kubeaudits.io/kube-audits/pkg/internal/answers/rules"
	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/store"
)

const (
	// window is how long a finding fires, and so how late its record may arrive.
	window = time.Hour
	// tick is how often new records are looked at, and resend how often all is sent even if there are none.
	tick, resend = 2 * time.Second, 20 * time.Second
	// maxAlerts bounds one round.
	maxAlerts = 10_000
)

// Config says what to send, and where.
type Config struct {
	Store *store.Store
	Rules func() []rules.Rule
	// URLs are those of the replicas of one Alertmanager.
	URLs []*url.URL
	// StateFile keeps the horizon across restarts.
	StateFile string
}

// Notifier sends while Run runs.
type Notifier struct {
	Config
	horizon time.Time
	// sent is when all was last sent, and position what had arrived when the last round began.
	sent     time.Time
	position int64
	failing  bool
	lists    *findings.Lists
}

// New reads the horizon, or stores the first one.
func New(config Config) (*Notifier, error) {
	n := &Notifier{Config: config, lists: findings.NewLists(), horizon: time.Now().Add(-window)}
	text, err := os.ReadFile(n.StateFile)
	if errors.Is(err, fs.ErrNotExist) {
		return n, n.save()
	} else if err == nil {
		n.horizon, err = time.Parse(time.RFC3339, strings.TrimSpace(string(text)))
	}
	if err != nil {
		return nil, fmt.Errorf("%w; remove %s to alert from now on", err, n.StateFile)
	}
	return n, nil
}

func (n *Notifier) save() error {
	return disk.WriteFile(n.StateFile, fmt.Appendln(nil, n.horizon.UTC().Format(time.RFC3339)))
}

// Run sends until the context ends.
func (n *Notifier) Run(ctx context.Context) {
	log := rate.Sometimes{Interval: time.Minute}
	for {
		start := time.Now()
		err := n.round(ctx)
		if n.failing = err != nil; n.failing && ctx.Err() == nil {
			failuresMetric.Inc()
			log.Do(func() { klog.ErrorS(err, "Cannot send alerts; they wait until that works again") })
		}
		// However heavy the rules are, most of the time is left to people's queries.
		select {
		case <-ctx.Done():
			return
		case <-time.After(min(max(tick, 2*time.Since(start)), resend)):
		}
	}
}

// round sends all that is firing if that is due, or if records have arrived.
func (n *Notifier) round(ctx context.Context) error {
	current := n.Rules()
	position, err := n.Store.Position(ctx)
	if err != nil {
		return err
	}
	isNew := position != n.position
	if n.position = position; !n.failing && time.Since(n.sent) < resend {
		if !isNew {
			return nil
		}
		return n.send(ctx, current)
	}
	if err := n.send(ctx, current); err != nil {
		return err
	}
	now := time.Now()
	sentMetric.Set(float64(now.Unix()))
	// After an outage it catches up at twice the speed of the clock. A leap would pass over what the
	// spool and the senders still hold.
	if n.horizon = n.horizon.Add(2 * min(now.Sub(n.sent), 2*resend)); now.Sub(n.horizon) < window {
		n.horizon = now.Add(-window)
	}
	n.sent = now
	return n.save()
}

func (n *Notifier) send(ctx context.Context, some []rules.Rule) error {
	alerts, err := n.firing(ctx, some)
	if err != nil {
		return err
	}
	return n.post(ctx, alerts)
}

func (n *Notifier) firing(ctx context.Context, current []rules.Rule) (alerts []alert, err error) {
	// A threshold over a long time needs records from before the horizon.
	var lookBack time.Duration
	perUser := map[string]bool{}
	for _, r := range current {
		if perUser[r.Name] = r.Threshold != nil; perUser[r.Name] && r.Threshold.Duration > window/2 {
			lookBack = max(lookBack, r.Threshold.Duration)
		}
	}
	now := time.Now()
	// Without an end, a record from a clock that is years ahead would fire for years.
	q := &query.Query{Since: n.horizon.Add(-lookBack).UnixMicro(), Until: now.Add(window).UnixMicro()}
	answer, err := n.lists.Find(ctx, findings.Question{Reader: (*storage.Storage)(n.Store).Own("alerts"), Rules: current, Query: q, Limit: maxAlerts})
	for i := range answer.Findings {
		if f := &answer.Findings[i]; !f.LastTime.Time.Before(n.horizon) {
			alerts = append(alerts, newAlert(f, perUser[f.Rule], now))
		}
	}
	if answer.More {
		alerts = append(alerts, overflowAlert(n.horizon, now))
	}
	return alerts, err
}
