package verify

import (
	"context"
	"slices"
	"sync"

	"kubeaudits.io/kube-audits/pkg/internal/followers/archive"
	"kubeaudits.io/kube-audits/pkg/internal/intake/verbatim"
)

// postBytes is the size of a request that puts records back.
const postBytes = 8 << 20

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
	var (
		mutex   sync.Mutex
		waiting []byte
	)
	// add returns a request if one is full. Files are often small, so they share one.
	add := func(line []byte) (full []byte) {
		mutex.Lock()
		defer mutex.Unlock()
		if len(waiting)+len(line) >= postBytes {
			full, waiting = waiting, make([]byte, 0, postBytes)
		}
		waiting = append(append(waiting, line...), '\n')
		return full
	}
	err = r.walk(ctx, numbers, visitor{wants: choice.wants, file: func(_ *visit, _ archive.File, content *archive.Content) error {
		return content.Lines(func(_ int64, line []byte) error {
			key, cluster, err := verbatim.Head(line)
			if err != nil || key.Time < choice.Since || key.Time >= choice.Until || choice.Clusters != nil && !slices.Contains(choice.Clusters, cluster) {
				return err
			}
			if full := add(line); len(full) > 0 {
				return send(ctx, full)
			}
			return nil
		})
	}})
	if err != nil || len(waiting) == 0 {
		return err
	}
	return send(ctx, waiting)
}
