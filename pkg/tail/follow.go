package tail

import (
	"context"

	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
	"kubeaudits.io/kube-audits/pkg/store"
)

// Emit is given each record with the position from which to resume after it, and nil when the position
// has moved without one. It must not change the record, which other followers share.
type Emit func(r *record.Record, position int64) error

type follower struct {
	query    *query.Query
	inbox    chan delivery
	position int64
	emit     Emit
}

// Follow emits, once each and in order, the records of the query that arrive after a position. It
// returns when the context ends, emit fails, or the query cannot be run.
func (h *Hub) Follow(ctx context.Context, q *query.Query, from int64, emit Emit) error {
	f := &follower{query: q, inbox: make(chan delivery, inboxSize), position: from, emit: emit}
	defer h.join(f)()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case d := <-f.inbox:
			if err := h.catchUp(ctx, f, d.From); err != nil {
				return err
			}
			if err := f.take(d); err != nil {
				return err
			}
		}
	}
}

func (h *Hub) catchUp(ctx context.Context, f *follower, to int64) error {
	own := reader{source: h.source}
	for f.position < to {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case h.catchUps <- struct{}{}:
		}
		deliveries, err := own.step(ctx, []*query.Query{f.query}, store.Span{From: f.position, To: to})
		<-h.catchUps
		if passing(err) {
			sleep(ctx, pollInterval)
			continue
		}
		if err == nil {
			err = f.take(deliveries[0])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// take emits what is new in a delivery that starts at or before the follower's position.
func (f *follower) take(d delivery) error {
	if d.To <= f.position {
		return nil
	}
	for i, r := range d.records {
		if r.Arrival <= f.position {
			continue
		}
		// Inserts that start in the same microseconds can share positions. Resuming between two such
		// records has to repeat one rather than miss one.
		resume := r.Arrival
		if i+1 < len(d.records) && d.records[i+1].Arrival == resume {
			resume--
		}
		if err := f.emit(r, resume); err != nil {
			return err
		}
	}
	f.position = d.To
	return f.emit(nil, d.To)
}
