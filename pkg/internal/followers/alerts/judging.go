package alerts

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/answers/findings"
	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/followers/feed"
	"kubeaudits.io/kube-audits/pkg/internal/pause"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// So many records are judged together. If that takes longer than quickJudging, they go to the backlog.
	recordsAtOnce, quickJudging = 200, time.Second
	// screenBudget is what a rule's filter may spend to keep a record out of the backlog.
	screenBudget = 20 * time.Microsecond
)

// judging is the work under one set of rules.
type judging struct {
	*Notifier
	rules []rules.Rule
	judge *findings.Judge
	// lookBack is the longest time of a threshold, in microseconds.
	lookBack int64

	firing  *firing
	backlog *backlog
	// version is how far the feed was followed, and caughtUp is set once what came before that has been read.
	version  atomic.Int64
	caughtUp atomic.Bool
}

func newJudging(n *Notifier) *judging {
	j := &judging{Notifier: n, rules: n.Rules(), backlog: newBacklog()}
	j.judge, j.firing = findings.NewJudge(j.rules), newFiring(j.rules)
	for _, r := range j.rules {
		if r.Threshold != nil {
			j.lookBack = max(j.lookBack, r.Threshold.Duration.Microseconds())
		}
	}
	return j
}

func (j *judging) usesRules(current []rules.Rule) bool {
	return &current[0] == &j.rules[0]
}

// progress returns the version up to which all is judged, but for waiting records that ended at a time or later.
func (j *judging) progress() (version, oldestWaiting int64) {
	if j.caughtUp.Load() {
		version = j.version.Load()
	}
	return version, j.backlog.oldest()
}

var errCaughtUp = errors.New("caught up")

// follow judges what arrives from now on. Beside that it reads all since the horizon, which so delays no new alert.
func (j *judging) follow(ctx context.Context) {
	for ; ctx.Err() == nil; pause.For(ctx, retry) {
		start, err := j.Reader.Version(ctx)
		if err == nil {
			following, stop := context.WithCancel(ctx)
			var earlier sync.WaitGroup
			earlier.Go(func() { j.catchUp(following, start) })
			j.version.Store(start)
			err = j.Feed.Follow(ctx, j.Reader, j.recent(), start, func(b feed.Batch) error {
				j.take(ctx, b.Records)
				j.version.Store(b.Version)
				return nil
			})
			stop()
			earlier.Wait()
			j.caughtUp.Store(false)
		}
		j.failed(ctx, err)
	}
}

func (j *judging) catchUp(ctx context.Context, until int64) {
	for from := (j.horizon.get() - j.lookBack) * int64(time.Microsecond); ctx.Err() == nil; pause.For(ctx, resend) {
		err := j.Feed.Follow(ctx, j.Reader, j.recent(), from, func(b feed.Batch) error {
			j.take(ctx, b.Records)
			if from = b.Version; from >= until {
				return errCaughtUp
			}
			return nil
		})
		if errors.Is(err, errCaughtUp) {
			j.caughtUp.Store(true)
			return
		}
		j.failed(ctx, err)
	}
}

// recent spares a follower that is behind reading an import of old logs.
func (j *judging) recent() *query.Query {
	since := &query.Term{Op: query.OpConstant, Value: j.horizon.get() - j.lookBack}
	notBefore := func(t *query.Term) query.Condition {
		return &query.Term{Op: query.OpLessOrEqual, Args: []*query.Term{since, t}}
	}
	return &query.Query{Until: query.Forever, Where: []query.Condition{query.AnyOf{
		notBefore(&query.Term{Op: query.OpColumn, Value: "time_us"}), notBefore(&query.Term{Op: query.OpStageTime}),
	}}}
}

// take judges records by all rules at once, as long as that is quick.
func (j *judging) take(ctx context.Context, arrived []*record.Record) {
	for some := range slices.Chunk(arrived, recordsAtOnce) {
		// Without an end, a record from a clock that is years ahead would count for years.
		since, until := j.horizon.get()-j.lookBack, time.Now().Add(window).UnixMicro()
		records := make([]record.Record, 0, len(some))
		for _, r := range some {
			if endOf(r) >= since && r.Time < until {
				records = append(records, *r)
			}
		}
		quickly, cancel := context.WithTimeout(ctx, quickJudging)
		if !j.backlog.isEmpty() || j.judgeBy(quickly, j.judge, records) != nil {
			j.putOff(records)
		}
		cancel()
	}
}

func (j *judging) judgeBy(ctx context.Context, judge *findings.Judge, records []record.Record) error {
	hits, err := judge.Hits(ctx, records, findings.PastOf(j.Reader))
	if err != nil || len(hits) == 0 {
		return err
	}
	horizon, late := j.horizon.get(), map[record.Key]bool{}
	for i := range records {
		late[records[i].Key] = endOf(&records[i]) < horizon
	}
	// A late record is no news by itself, but counts towards a threshold.
	j.firing.add(slices.DeleteFunc(hits, func(h findings.Hit) bool { return late[h.Key] && h.Rule.Threshold == nil }))
	return nil
}

// putOff leaves it to the backlog to judge each record by each rule that may match it.
func (j *judging) putOff(records []record.Record) {
	for i := range records {
		subject := match.NewSubject(&records[i])
		for k := range j.rules {
			if holds, err := j.rules[k].Test.Holds(subject, screenBudget); holds || err != nil {
				if dropped := j.backlog.add(&j.rules[k], &records[i]); dropped != nil {
					j.firing.noteSkipped(dropped.String())
				}
			}
		}
	}
}

// workOff judges the backlog until the context ends.
func (j *judging) workOff(ctx context.Context) {
	tooCostly := j.rules[slices.IndexFunc(j.rules, func(r rules.Rule) bool { return r.Name == rules.TooCostly })]
	for {
		from, entries := j.backlog.next(ctx)
		if ctx.Err() != nil {
			return
		}
		start := time.Now()
		records, err := j.Reader.Fetch(ctx, entries)
		if err == nil {
			err = j.judgeBy(ctx, findings.NewJudge([]rules.Rule{*from.rule, tooCostly}), records)
		}
		if err != nil {
			j.failed(ctx, err)
		}
		if conn.Passing(err) {
			pause.For(ctx, retry)
			entries = nil
		} else if err != nil {
			j.firing.noteSkipped(from.String())
		}
		j.backlog.done(from, len(entries), time.Since(start))
	}
}
