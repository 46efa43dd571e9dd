// Package alerts judges records as they arrive, and sends the findings to Alertmanager.
//
// A new finding is sent at once. As Prometheus does, it also sends all that is firing again and again, because
// Alertmanager forgets alerts when it restarts.
package alerts

import (
	"context"
	"net/url"
	"sync"
	"time"

	"golang.org/x/time/rate"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/followers/feed"
	"kubeaudits.io/kube-audits/pkg/internal/pause"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
)

const (
	// spacing is the least time between two posts, and resend how often all is sent even if nothing is new.
	spacing, resend = 200 * time.Millisecond, 20 * time.Second
	// retry is how soon a failure is tried again.
	retry = 2 * time.Second
)

// Config says what to send, and where.
type Config struct {
	// Reader sees the whole trail.
	Reader *read.Reader
	Feed   *feed.Feed
	Rules  func() []rules.Rule
	// Spooling reports whether acknowledged records wait to be stored.
	Spooling func() bool
	// URLs are those of the replicas of one Alertmanager.
	URLs []*url.URL
	// StateFile keeps the horizon across restarts.
	StateFile string
}

// Notifier sends while Run runs.
type Notifier struct {
	Config
	horizon *horizon
	log     rate.Sometimes
}

// New reads the horizon, or stores the first one.
func New(config Config) (*Notifier, error) {
	h, err := openHorizon(config.StateFile)
	return &Notifier{Config: config, horizon: h, log: rate.Sometimes{Interval: time.Minute}}, err
}

// Run sends until the context ends. When the rules change, it judges again all since the horizon.
func (n *Notifier) Run(ctx context.Context) {
	for ctx.Err() == nil {
		judging, stop := context.WithCancel(ctx)
		j := newJudging(n)
		var work sync.WaitGroup
		work.Go(func() { j.follow(judging) })
		work.Go(func() { j.workOff(judging) })
		n.send(ctx, j)
		stop()
		work.Wait()
	}
}

// send returns when the context ends or the rules change.
func (n *Notifier) send(ctx context.Context, j *judging) {
	// allDue is when all has to be sent again.
	var allDue time.Time
	for ; ctx.Err() == nil && j.usesRules(n.Rules()); pause.For(ctx, spacing) {
		if n.Spooling() {
			n.horizon.noteSpooling()
		}
		var err error
		if now := time.Now(); now.After(allDue) {
			allDue, err = now.Add(resend), n.sendAll(ctx, j)
		} else if alerts := j.firing.news(n.horizon.get()); len(alerts) > 0 {
			err = n.post(ctx, alerts)
		}
		if err != nil {
			n.failed(ctx, err)
			allDue = time.Now().Add(retry)
		}
		select {
		case <-ctx.Done():
		case <-j.firing.changed:
		case <-time.After(time.Second):
		}
	}
}

func (n *Notifier) sendAll(ctx context.Context, j *judging) error {
	// What was judged before the post is in it.
	version, oldestWaiting := j.progress()
	if err := n.post(ctx, j.firing.all(n.horizon.get())); err != nil {
		return err
	}
	asking, cancel := context.WithTimeout(ctx, retry)
	defer cancel()
	if _, err := n.Reader.Version(asking); err != nil {
		return err
	}
	sentMetric.Set(float64(time.Now().Unix()))
	if err := n.horizon.advance(version, oldestWaiting); err != nil {
		// With the older horizon, a restart only sends some alerts again.
		n.log.Do(func() { klog.ErrorS(err, "Could not save how far alerts have been sent") })
	}
	return nil
}

func (n *Notifier) failed(ctx context.Context, err error) {
	if ctx.Err() == nil {
		failuresMetric.Inc()
		n.log.Do(func() { klog.ErrorS(err, "Cannot send alerts; they wait until that works again") })
	}
}
