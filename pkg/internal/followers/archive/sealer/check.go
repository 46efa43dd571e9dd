package sealer

import (
	"context"
	"errors"
	"slices"
	"time"

	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/followers/archive"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive/verify"
)

const (
	// checkEvery counts the intervals between two checks.
	checkEvery = 10
	// A check reads about so many records of the seals that are new to it, and so many of the older ones.
	newRecords, oldRecords = 100_000, 20_000
	// mostFaults limits the failed checks that are remembered.
	mostFaults = 20
)

// keepChecking also removes the files that have expired.
func (s *Sealer) keepChecking(ctx context.Context) {
	for wait := 2 * s.Interval; ; wait = checkEvery * s.Interval {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		last := s.Last()
		if last == nil {
			continue
		}
		if err := s.expire(ctx, last); err != nil && ctx.Err() == nil {
			klog.ErrorS(err, "Could not remove the expired files of the archive")
		}
		if err := s.check(ctx, last); err != nil && ctx.Err() == nil {
			checksMetric.WithLabelValues("error").Inc()
			klog.ErrorS(err, "Could not check the store against the archive")
		}
	}
}

// check repeats one check that failed, goes on with the round over all seals, and checks the new ones.
func (s *Sealer) check(ctx context.Context, last *archive.Seal) error {
	if err := s.checkPresent(ctx); err != nil {
		return err
	}
	st := s.currentState()
	if len(st.Faults) > 0 {
		again := st.Faults[0]
		if err := s.checkSeals(ctx, last, again.From, again.To, 2*newRecords, func(*state, int64, time.Time) {}); err != nil {
			return err
		}
	}
	if st.Checked > 0 {
		err := s.checkSeals(ctx, last, st.Rechecked%st.Checked+1, st.Checked, oldRecords, func(st *state, reached int64, _ time.Time) { st.Rechecked = reached % st.Checked })
		if err != nil {
			return err
		}
	}
	return s.checkSeals(ctx, last, st.Checked+1, last.Number, newRecords, func(st *state, reached int64, until time.Time) {
		if st.Checked = reached; until.After(st.CheckedUntil) {
			st.CheckedUntil = until
		}
	})
}

func (s *Sealer) checkSeals(ctx context.Context, last *archive.Seal, from, to, records int64, advance func(st *state, reached int64, until time.Time)) error {
	if from > to {
		return nil
	}
	const logged = 20
	first := ""
	// The chain ties each seal to the last, so no public key is needed, and those of earlier keys can be checked.
	r := &verify.Reader{Bucket: s.Bucket, Parallel: 1}
	r.Problem = func(text string) {
		if r.Problems == 1 {
			first = text
		}
		if r.Problems <= logged {
			klog.ErrorS(errors.New(text), "The trail is not as it was sealed")
		}
	}
	reached, until, err := r.Check(ctx, Server{Store: s.store}, from, to, last, records)
	if err != nil {
		return err
	}
	result := "passed"
	if r.Problems > 0 {
		result = "failed"
	}
	checksMetric.WithLabelValues(result).Inc()
	return s.update(func(st *state) {
		advance(st, reached, until)
		st.Faults = slices.DeleteFunc(slices.Clone(st.Faults), func(f fault) bool { return f.From >= from && f.To <= reached })
		if r.Problems > 0 && len(st.Faults) < mostFaults {
			st.Faults = append(st.Faults, fault{From: from, To: reached, Problem: first})
		}
	})
}
