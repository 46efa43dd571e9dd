package conn

import (
	"context"
	"errors"
	"os"
	"testing"
	"time"
)

// lateContext has a deadline whose timer has not fired.
type lateContext struct {
	context.Context
	deadline time.Time
}

func (c lateContext) Deadline() (time.Time, bool) { return c.deadline, true }

func TestASocketTimeoutIsAnOutageOnlyBeforeTheDeadline(t *testing.T) {
	t.Parallel()
	for left, want := range map[time.Duration]error{-time.Microsecond: ErrTimeout, time.Hour: ErrUnavailable} {
		ctx := lateContext{t.Context(), time.Now().Add(left)}
		if err := PublicError(ctx, "test", os.ErrDeadlineExceeded); !errors.Is(err, want) {
			t.Errorf("with %v left, the error is %q, not %q", left, err, want)
		}
	}
}
