package follow

import (
	"context"
	"errors"
	"io"
	"time"
)

const (
	firstDelay = 250 * time.Millisecond
	maxDelay   = 5 * time.Second
)

// A Sender posts lines once. It returns nil when the server has them on a disk. Whatever else it returns is tried again
// without end, since the operator may be mending it, except as the errors below say.
type Sender func(ctx context.Context, body io.Reader, size int64) error

var (
	// ErrTooLarge has the lines sent in smaller posts. A single line that is too large is passed over.
	ErrTooLarge = errors.New("the post is too large")
	// ErrBadRequest has a line passed over if it is not JSON, or too long to check. The server has stored what it could read of it.
	ErrBadRequest = errors.New("the post is malformed")
)

var errChanged = errors.New("the file changed while a long line of it was sent")

// deliver returns nil once the batch is stored, or is one line that never can be.
func (f *follower) deliver(ctx context.Context, b *batch) error {
	for delay := firstDelay; ; delay = min(2*delay, maxDelay) {
		body, err := b.open()
		if err != nil {
			return err
		}
		switch err = f.Send(ctx, body, b.size()); {
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, ErrTooLarge) && b.lines > 1:
			return err
		case errors.Is(err, ErrTooLarge), errors.Is(err, ErrBadRequest) && b.alone:
			f.Logf("%s: passed over the line of %d bytes at offset %d: %v", b.content.file.Name(), b.size(), b.last.From, err)
			return nil
		case err == nil:
			if f.complaints[""] != "" {
				f.Logf("sending works again")
			}
			f.complain("", nil)
			return nil
		}
		f.complain("", err)
		select {
		case <-time.After(delay):
		case <-ctx.Done():
		}
	}
}
