package verify

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"kubeaudits.io/kube-audits/pkg/internal/followers/archive"
	"kubeaudits.io/kube-audits/pkg/internal/intake/verbatim"
)

// postBytes is the size of a request that puts records back, and postsAtOnce how many are under way while files are read.
const postBytes, postsAtOnce = 8 << 20, 3

// Choice is the records of some clusters, or of all, with Since <= time < Until in Unix microseconds.
type Choice struct {
	Since, Until int64
	Clusters     []string
}

func (c Choice) wants(place archive.Place) bool { return place.End() > c.Since && place.Day < c.Until }

// Restore gives send the chosen lines of the files that are as sealed. It is called from several goroutines.
func (r *Reader) Restore(ctx context.Context, choice Choice, send func(ctx context.Context, lines []byte) error) error {
	numbers, _, err := r.listSeals(ctx)
	if err != nil {
		return err
	}
	posts, ctx := errgroup.WithContext(ctx)
	posts.SetLimit(postsAtOnce)
	var (
		mutex   sync.Mutex
		waiting []byte
	)
	// Files are often small, so they share requests.
	flush := func() {
		if full := waiting; len(full) > 0 {
			posts.Go(func() error { return send(ctx, full) })
		}
		waiting = nil
	}
	add := func(line []byte) error {
		mutex.Lock()
		defer mutex.Unlock()
		if len(waiting)+len(line) >= postBytes {
			flush()
			waiting = make([]byte, 0, postBytes)
		}
		waiting = append(append(waiting, line...), '\n')
		return ctx.Err()
	}
	err = r.walk(ctx, numbers, visitor{wants: choice.wants, file: func(_ *visit, _ archive.File, content *archive.Content) error {
		return content.Lines(func(_ int64, line []byte) error {
			key, cluster, err := verbatim.Head(line)
			if err != nil || key.Time < choice.Since || key.Time >= choice.Until || choice.Clusters != nil && !slices.Contains(choice.Clusters, cluster) {
				return err
			}
			return add(line)
		})
	}})
	if err == nil {
		flush()
	}
	return cmp.Or(posts.Wait(), err)
}
