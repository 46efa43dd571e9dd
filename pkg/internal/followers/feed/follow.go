package feed

import (
	"context"
	"slices"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/pause"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// quickTest is the budget of a test that needs no turn, and slowTest that of any.
	quickTest, slowTest = 200 * time.Microsecond, 20 * time.Second
	retryPause          = 200 * time.Millisecond
)

// Reader is the store, as one follower may see it.
type Reader interface {
	Source
	Scope() read.Scope
	Revised(stored *record.Record) *record.Record
}

type follower struct {
	reader  Reader
	query   *query.Query
	test    match.Test
	version int64
}

// Follow gives each, once and in order, the records of the query and of the reader's scope that arrive after a
// version. It also gives empty batches as time passes. It waits out an outage of ClickHouse, and returns when
// the context ends, each fails, or the query cannot be run.
func (f *Feed) Follow(ctx context.Context, reader Reader, q *query.Query, from int64, each func(Batch) error) error {
	confined := &query.Query{Since: q.Since, Until: q.Until, Where: slices.Concat(reader.Scope().Conditions(), q.Where)}
	who := &follower{reader: reader, query: q, test: match.Query(confined), version: from}
	defer f.leave(who)
	backlog := steps{source: reader}
	for ctx.Err() == nil {
		start, b, changed := f.next(who)
		var err error
		switch {
		case who.version < start:
			b, err = backlog.next(ctx, q, read.Span{From: who.version, To: start})
		case who.version < b.Version:
			b.Records, err = f.choose(ctx, who, b.Records)
		default:
			select {
			case <-ctx.Done():
			case <-changed:
			}
			continue
		}
		if conn.Passing(err) {
			pause.For(ctx, retryPause)
			continue
		}
		if err == nil {
			err = each(b)
		}
		if who.version = b.Version; err != nil {
			return err
		}
	}
	return ctx.Err()
}

// choose returns the records that are new to a follower and pass its test.
func (f *Feed) choose(ctx context.Context, who *follower, records []*record.Record) (chosen []*record.Record, err error) {
	for _, r := range records {
		if r.Arrival <= who.version {
			continue
		}
		subject := match.NewSubject(r)
		holds, err := who.test.Holds(subject, quickTest)
		if err != nil {
			if holds, err = f.testInTurn(ctx, who, subject); err != nil {
				return nil, err
			}
		}
		if holds {
			chosen = append(chosen, who.reader.Revised(r))
		}
	}
	return chosen, nil
}

func (f *Feed) testInTurn(ctx context.Context, who *follower, subject *match.Subject) (bool, error) {
	leave, err := f.costly.Enter(ctx, who.reader.Scope().Caller())
	if err != nil {
		return false, err
	}
	defer leave()
	holds, err := who.test.Holds(subject, slowTest)
	if err != nil {
		return false, conn.ErrTimeout
	}
	return holds, ctx.Err()
}
