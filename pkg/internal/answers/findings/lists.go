package findings

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"k8s.io/utils/dump"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/answers/past"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/fair"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// patience is how long a list judges before it answers with what it has. kube-apiserver cuts it off after a minute.
	patience = 40 * time.Second
	// mostListBytes bounds the hits of one list, and mostKeptBytes and mostKept those that are kept for the next.
	mostListBytes, mostKeptBytes, mostKept = 64 << 20, 48 << 20, 64
	// keptFor bounds how long a tally can outlive records that were removed behind the server's back.
	keptFor = time.Hour
	// overlap is the longest that a write can run. A record can be the past of requests that began so much before it.
	overlap = time.Minute
)

var errOutOfTime = errors.New("out of time")

// PastOf looks up the past among the records of a reader.
func PastOf(reader past.Reader) Past {
	return func(ctx context.Context, asks []past.Ask) ([]history.Copy, error) {
		return past.CopiesBefore(ctx, reader, asks)
	}
}

// Question asks for the findings among some records.
type Question struct {
	Reader *read.Reader
	// Rules are those to judge by, of one file. They include rules.TooCostly.
	Rules []rules.Rule
	Query *query.Query
	// Wanted and Limit are as for Tally.Findings.
	Wanted func(rule *rules.Rule, name string) bool
	Limit  int
}

// Answer is the findings that could be worked out.
type Answer struct {
	Findings []auditsv1.AuditFinding
	// More is set if the limit left some out, and Unfinished if time or memory did.
	More, Unfinished bool
	// Omissions name what could not be judged.
	Omissions []string
	// Bodiless are the clusters whose changes were all logged at level Metadata.
	Bodiless []string
}

// Lists answers questions, and keeps the hits of each scope, selection and set of rules. They hold until a record arrives
// that is older than they are, so asking again judges only what is new. It is safe for concurrent use.
type Lists struct {
	// turns shares the work in Go among callers, as the store does its statements.
	turns *fair.Queue
	mutex sync.Mutex
	kept  map[[sha256.Size]byte]*judged
}

// NewLists returns lists that have kept nothing yet.
func NewLists() *Lists {
	const atOnce = 4
	return &Lists{turns: fair.NewQueue(atOnce), kept: map[[sha256.Size]byte]*judged{}}
}

// judged is the hits with since <= time < until, among the records that had arrived at a version.
type judged struct {
	// busy is full while a list uses the fields up to "used".
	busy                  chan struct{}
	tally                 Tally
	levels                levels
	since, until, version int64
	dropped               string
	made                  time.Time
	// cut has the rules with too many hits, and the time from which theirs are left out.
	cut map[string]int64

	// used and bytes belong to the mutex of the Lists.
	used  time.Time
	bytes int
}

// Find answers a question.
func (l *Lists) Find(ctx context.Context, question Question) (a Answer, err error) {
	deadline, q := time.Now().Add(patience), question.Query
	leave, err := l.turns.Enter(ctx, question.Reader.Scope().Caller())
	if err != nil {
		return a, err
	}
	defer leave()
	j := l.take(question)
	select {
	case j.busy <- struct{}{}:
		defer l.putBack(j)
	case <-ctx.Done():
		return a, ctx.Err()
	}
	if err := j.catchUp(ctx, question); err != nil {
		return a, err
	}
	if j.until < q.Until {
		err = j.extend(ctx, question, deadline)
	}
	if errors.Is(err, errOutOfTime) {
		a.Omissions = append(a.Omissions, fmt.Sprintf("there was no time to judge the records since %s; ask again to go on", timeText(max(j.until, q.Since))))
	} else if err != nil {
		return a, err
	}
	for _, rule := range slices.Sorted(maps.Keys(j.cut)) {
		a.Omissions = append(a.Omissions, fmt.Sprintf("the rule %s matches too many records, and those since %s are left out; ask for less time, or give it an exception", rule, timeText(j.cut[rule])))
	}
	a.Unfinished = len(a.Omissions) > 0
	a.Findings, a.More = j.tally.Findings(q.Since, q.Until, question.Limit, question.Wanted)
	if hidden, _ := j.tally.Findings(q.Since, q.Until, 1, func(r *rules.Rule, name string) bool {
		return r.Name == rules.TooCostly && question.Wanted != nil && !question.Wanted(r, name)
	}); len(hidden) > 0 {
		a.Omissions = append(a.Omissions, "some records were too costly to judge; they are the findings of the rule "+rules.TooCostly)
	}
	if !slices.ContainsFunc(question.Rules, func(r rules.Rule) bool { return r.NeedsBodies() }) {
		return a, nil
	}
	a.Bodiless, err = j.levels.bodiless(ctx, question.Reader, *q)
	return a, err
}

func timeText(micros int64) string {
	return render.Time(time.UnixMicro(micros))
}

// catchUp keeps only the hits that are still right and from which the question's can be reached.
func (j *judged) catchUp(ctx context.Context, question Question) error {
	q, dropped := question.Query, question.Reader.Dropped(query.All())
	version, err := question.Reader.ListVersion(ctx, query.All())
	if err != nil {
		return err
	}
	if q.Since < j.since || q.Since > j.until || dropped != j.dropped || len(j.cut) > 0 || version < j.version || time.Since(j.made) > keptFor {
		j.tally, j.levels, j.cut = Tally{}, levels{}, map[string]int64{}
		j.since, j.until, j.version, j.dropped, j.made = q.Since, q.Since, version, dropped, time.Now()
		return nil
	}
	oldest, err := question.Reader.OldestArrival(ctx, read.Span{From: j.version, To: version})
	if err != nil {
		return err
	}
	if j.version = version; oldest != query.Forever {
		j.forgetSince(oldest - overlap.Microseconds())
	}
	return nil
}

func (j *judged) forgetSince(since int64) {
	j.until = max(j.since, min(j.until, since))
	j.levels.forgetSince(since)
	j.tally.Forget(func(_ *rules.Rule, time, _ int64) bool { return time >= j.until })
}

// extend judges the records from the end of what is known to the end of the question.
func (j *judged) extend(ctx context.Context, question Question, deadline time.Time) error {
	q, judge := *question.Query, NewJudge(question.Rules)
	// Records that were passed over as part of no burst may be part of one with those that follow.
	q.Since = max(j.since, j.until-longestBurst(question.Rules).Microseconds())
	q.Where = append(slices.Clip(q.Where), query.Not{Condition: query.FieldNamed("stage").Is("RequestReceived")})
	patterns, err := patternsFor(ctx, question.Reader, &q, question.Rules)
	if err != nil {
		return err
	}
	inTime, cancel := context.WithDeadlineCause(ctx, deadline, errOutOfTime)
	defer cancel()
	reached := j.until
	err = question.Reader.Scan(ctx, &q, patterns, func(records []record.Record) error {
		// Each list gets further than the one before, however slow its records are.
		limit := ctx
		for some := range slices.Chunk(records, mostWaiting) {
			if reached > j.until {
				limit = inTime
			}
			hits, err := judge.Hits(limit, some, PastOf(question.Reader))
			if err != nil && limit.Err() != nil {
				return context.Cause(limit)
			} else if err != nil {
				return err
			}
			reached = max(reached, some[len(some)-1].Time)
			j.add(hits, reached)
		}
		return nil
	})
	if j.until = q.Until; err != nil {
		j.forgetSince(reached)
	}
	return err
}

func (j *judged) add(hits []Hit, reached int64) {
	j.tally.Add(slices.DeleteFunc(hits, func(h Hit) bool {
		_, isCut := j.cut[h.Rule.Name]
		return isCut
	}))
	// The rule that has the most gives up its newer half, which leaves room for the others.
	for bytes, largest := j.tally.Size(); bytes > mostListBytes; bytes, largest = j.tally.Size() {
		since, isCut := j.cut[largest]
		if !isCut {
			since = reached
		}
		first := j.tally.firstTime(largest)
		since = first + (since-first)/2
		j.cut[largest] = since
		j.tally.Forget(func(r *rules.Rule, time, _ int64) bool { return r.Name == largest && time >= since })
	}
}

func (l *Lists) take(question Question) *judged {
	names := make([]string, len(question.Rules))
	for i, r := range question.Rules {
		names[i] = r.Name
	}
	key := sha256.Sum256([]byte(dump.ForHash([]any{question.Reader.Scope().Key(), question.Query.Where, names, question.Rules[0].File})))
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.kept[key] == nil {
		l.kept[key] = &judged{busy: make(chan struct{}, 1)}
	}
	l.kept[key].used = time.Now()
	return l.kept[key]
}

// putBack drops what was used longest ago, until the rest fits.
func (l *Lists) putBack(j *judged) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	j.bytes, _ = j.tally.Size()
	<-j.busy
	total := 0
	for i, key := range slices.SortedFunc(maps.Keys(l.kept), func(a, b [sha256.Size]byte) int { return l.kept[b].used.Compare(l.kept[a].used) }) {
		if kept := l.kept[key]; i >= mostKept || total+kept.bytes > mostKeptBytes {
			delete(l.kept, key)
		} else {
			total += kept.bytes
		}
	}
}
