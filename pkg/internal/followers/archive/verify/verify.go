package verify

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/followers/archive"
)

// Options say what else an archive is held to.
type Options struct {
	// Server, if set, has to have the archive's records and no others.
	Server archive.Server
	// Known, if set, is a seal that the verifier kept.
	Known *archive.Seal
	// MaxAge is the most that the last seal may be behind the clock. If it is 0, that follows from the seal's interval,
	// and the seal of a shutdown may be of any age.
	MaxAge time.Duration
}

// nameHash stands for a file's name, of which an archive has millions.
type nameHash [12]byte

func hashOf(name string) nameHash {
	sum := sha256.Sum256([]byte(name))
	return nameHash(sum[:len(nameHash{})])
}

// Verify checks the whole archive. It returns the last seal that can be trusted, if there is one.
func (r *Reader) Verify(ctx context.Context, o Options) (*archive.Seal, error) {
	start := time.Now()
	compare, err := r.newComparison(ctx, o.Server)
	if err != nil {
		return nil, err
	}
	numbers, last, err := r.listSeals(ctx)
	if err != nil {
		return nil, err
	}
	listed, untrusted := map[nameHash]bool{}, map[int64]bool{}
	err = r.walk(ctx, numbers, visitor{file: compare.file, seal: func(at *visit) error {
		if at.seal == nil {
			untrusted[at.number] = true
			return compare.add(ctx, at)
		}
		for _, f := range at.seal.Files {
			listed[hashOf(f.Name)] = true
		}
		if o.Known != nil && o.Known.Number == at.number && o.Known.Hash() != at.seal.Hash() {
			r.problem("%s: it is not the seal that was kept, so the archive was written anew", archive.SealName(at.number))
		}
		return compare.add(ctx, at)
	}})
	if err == nil {
		err = compare.finish(ctx)
	}
	if err != nil {
		return last, err
	}
	end := numbers[len(numbers)-1]
	if last != nil && last.Number == end {
		r.checkEnd(last, o, compare.lastSeal, start)
	}
	return last, r.Bucket.List(ctx, "", "", func(name string) error {
		if _, isSeal := archive.SealNumber(name); isSeal || listed[hashOf(name)] {
			return nil
		}
		if place, ok := archive.PlaceOf(name); ok && untrusted[place.Seal] {
			return nil // Its seal was reported.
		}
		return r.checkUnlisted(ctx, name, end)
	})
}

// checkEnd looks for signs that later seals were removed.
func (r *Reader) checkEnd(last *archive.Seal, o Options, ofServer *archive.Seal, now time.Time) {
	const cutOff = "the end is cut off: the last seal is %s, and "
	name, age := archive.SealName(last.Number), now.Sub(last.Time)
	switch {
	case o.Known != nil && o.Known.Number > last.Number:
		r.problem(cutOff+"the one that was kept is number %d", name, o.Known.Number)
	case ofServer != nil && ofServer.Store == last.Store && ofServer.Begins == last.Begins && ofServer.Number > last.Number:
		r.problem(cutOff+"the server has written number %d", name, ofServer.Number)
	case o.MaxAge > 0 && age > o.MaxAge, o.MaxAge == 0 && !last.Closed && age > archive.Late(last.Interval()):
		r.problem("the end is cut off, or the server has stopped sealing: the last seal, %s, is from %s, which is %s ago; --max-age allows for that",
			name, last.Time.Format(time.RFC3339), age.Round(time.Second))
	}
}

// checkUnlisted judges a file that is in none of the seals up to end.
func (r *Reader) checkUnlisted(ctx context.Context, name string, end int64) error {
	place, isRecords := archive.PlaceOf(name)
	if !isRecords && name != archive.FormatName {
		r.problem("%s: it was added: an archive has no file of that name", name)
		return nil
	}
	data, bad, err := r.get(ctx, name, archive.MaxFileBytes)
	if err != nil || errors.Is(bad, errMissing) {
		return err
	}
	if !isRecords {
		if string(data) != archive.FormatText {
			r.problem("%s: it was changed, or is from a later release", name)
		}
		return nil
	}
	if bad = r.Keys.CheckUnsealed(name, data); bad != nil {
		r.problem("%s: it was added: no seal lists it, and %v", name, bad)
	} else if place.Seal <= end {
		r.Unsealed++
	} else if exists, err := r.awaitSeal(ctx, place.Seal); err != nil {
		return err
	} else if !exists {
		r.problem("the end is cut off: %s is missing, and %s was written for it", archive.SealName(place.Seal), name)
	}
	return nil
}

// awaitSeal allows for a server that is sealing meanwhile, and writes a seal after its files.
func (r *Reader) awaitSeal(ctx context.Context, number int64) (bool, error) {
	const pause = 250 * time.Millisecond
	for ; ; r.waited += pause {
		_, bad, err := r.get(ctx, archive.SealName(number), archive.MaxSealBytes)
		if err != nil || bad == nil {
			return true, err
		}
		if r.Problems > 0 || r.waited >= sealPatience {
			return false, nil
		}
		time.Sleep(pause)
	}
}

// sealPatience is how long a check waits in all for seals that are being written.
const sealPatience = 5 * time.Second

// Check verifies the seals of some numbers, and compares them with the server. last is the newest of all. It stops once it
// has read about so many records, and returns the seal that it got to. Nothing is listed, so its cost is bounded.
func (r *Reader) Check(ctx context.Context, server archive.Server, from, to int64, last *archive.Seal, records int64) (reached int64, until time.Time, _ error) {
	const mostSeals = 500
	r.expired, r.dropped = last.Expired, last.Dropped
	compare, err := r.newComparison(ctx, server)
	if err != nil {
		return 0, until, err
	}
	// A server answers for its own store. What an earlier one held is there only if someone restored it.
	compare.ownOnly = true
	var numbers []int64
	for number := from; number <= min(to, from+mostSeals); number++ {
		numbers = append(numbers, number)
	}
	var final *archive.Seal
	err = r.walk(ctx, numbers, visitor{file: compare.file, seal: func(at *visit) error {
		if reached, final = at.number, at.seal; at.seal != nil {
			until = at.seal.Until()
		}
		if err := compare.add(ctx, at); err != nil || r.Records < records {
			return err
		}
		return errEnough
	}})
	if err == nil && final != nil {
		err = r.checkLink(ctx, final, last)
	}
	if err == nil {
		err = compare.finish(ctx)
	}
	return reached, until, err
}

// checkLink ties a seal to the next, so that the rounds of Check together reach from the first seal to the one that
// the server has in memory.
func (r *Reader) checkLink(ctx context.Context, seal, last *archive.Seal) (err error) {
	var bad error
	if seal.Number == last.Number && seal.Hash() != last.Hash() {
		bad = errors.New("it is not the seal that the server wrote or saw")
	} else if seal.Number < last.Number {
		var next *archive.Seal
		if next, _, err = r.readSeal(ctx, seal.Number+1); next != nil && next.Previous != seal.Hash() {
			bad = fmt.Errorf("seal %d does not follow it: one of the two was replaced", next.Number)
		}
	}
	if bad != nil {
		r.problem("%s: %v", archive.SealName(seal.Number), bad)
	}
	return err
}
