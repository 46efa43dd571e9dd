// Package verify reads an archive: it checks it, compares it with a server, restores from it and takes evidence from it.
package verify

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/followers/archive"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive/bucket"
)

// Reader reads one archive. It reports what is wrong and goes on: an error means that it could not look.
type Reader struct {
	Bucket bucket.Bucket
	Keys   archive.Keys
	// Problem gets each fault, in a sentence that names the file, seal or record.
	Problem func(text string)
	// Parallel is how many seals are read at once.
	Parallel int

	Totals
	// expired is what the newest seal lets be gone from the archive, and dropped from the database.
	expired, dropped archive.Cutoffs
	wrongKeys        map[string]bool
	// waited is how much of sealPatience is used up.
	waited time.Duration
}

// Totals count what was read.
type Totals struct {
	Seals, Files, Records int64
	// Expired counts the files that are gone as a seal allows, and Unsealed those whose seal was never written.
	Expired, Unsealed int64
	// Compared counts the records that the server has, and Dropped those that retention took from it.
	Compared, Dropped int64
	Problems          int64
}

func (r *Reader) problem(format string, args ...any) {
	r.Problems++
	r.Problem(fmt.Sprintf(format, args...))
}

// visitor says what to do with the files of a walk. Each function may be nil.
type visitor struct {
	// wants chooses files, and file gets those that are as sealed. They are called for several seals at once.
	wants func(archive.Place) bool
	file  func(*visit, archive.File, *archive.Content) error
	// seal gets the seals in order. It ends the walk with errEnough.
	seal func(*visit) error
}

var errEnough = errors.New("enough was read")

// visit is one seal with its files.
type visit struct {
	number int64
	// seal is nil if it cannot be trusted, for the reason in bad.
	seal   *archive.Seal
	bad    error
	totals Totals
	// problems are those of its files.
	problems []string
	sealed   []sealedRecord
	err      error
}

// walk reads the seals of some numbers, which are in order.
func (r *Reader) walk(ctx context.Context, numbers []int64, v visitor) error {
	ctx, cancel := context.WithCancel(ctx)
	var workers sync.WaitGroup
	defer workers.Wait()
	defer cancel()
	queue := make(chan chan *visit, max(r.Parallel, 1)-1)
	workers.Go(func() {
		defer close(queue)
		for _, number := range numbers {
			done := make(chan *visit, 1)
			select {
			case queue <- done:
				workers.Go(func() { done <- r.read(ctx, number, v) })
			case <-ctx.Done():
				return
			}
		}
	})
	var before *archive.Seal
	for done := range queue {
		at := <-done
		if at.err != nil {
			return at.err
		}
		r.judge(at, before)
		if before = at.seal; v.seal == nil {
			continue
		}
		if err := v.seal(at); errors.Is(err, errEnough) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (r *Reader) judge(at *visit, before *archive.Seal) {
	name := archive.SealName(at.number)
	wrong, isWrongKey := errors.AsType[*archive.WrongKeyError](at.bad)
	switch {
	case isWrongKey && r.wrongKeys[wrong.Key]:
	case isWrongKey:
		if r.wrongKeys == nil {
			r.wrongKeys = map[string]bool{}
		}
		r.wrongKeys[wrong.Key] = true
		r.problem("%s: %v; later seals of that key are not listed. After a change of keys, give --public-key for each", name, wrong)
	case at.bad != nil:
		r.problem("%s: %v", name, at.bad)
	case before != nil && before.Number == at.number-1:
		if err := at.seal.Follows(before); err != nil {
			r.problem("%s: %v", name, err)
		}
	}
	for _, problem := range at.problems {
		r.problem("%s", problem)
	}
	r.Seals, r.Files, r.Records, r.Expired = r.Seals+1, r.Files+at.totals.Files, r.Records+at.totals.Records, r.Expired+at.totals.Expired
}

var errMissing = errors.New("it is missing")

// get tells a file that is bad from an archive that cannot be read.
func (r *Reader) get(ctx context.Context, name string, mostBytes int64) (data []byte, bad, err error) {
	switch data, err = r.Bucket.Get(ctx, name, mostBytes); {
	case errors.Is(err, fs.ErrNotExist):
		return nil, errMissing, nil
	case errors.Is(err, bucket.ErrTooLarge):
		return nil, errors.New("it was changed: it is larger than any that was sealed under that name"), nil
	case err != nil:
		return nil, nil, fmt.Errorf("reading %s: %w", name, err)
	}
	return data, nil, nil
}

func (r *Reader) readSeal(ctx context.Context, number int64) (seal *archive.Seal, bad, err error) {
	data, bad, err := r.get(ctx, archive.SealName(number), archive.MaxSealBytes)
	if bad != nil || err != nil {
		return nil, bad, err
	}
	if seal, bad = r.Keys.OpenSeal(data); bad == nil && seal.Number != number {
		return nil, fmt.Errorf("it holds seal %d: seals were reordered or replayed", seal.Number), nil
	}
	return seal, bad, nil
}

func (r *Reader) read(ctx context.Context, number int64, v visitor) *visit {
	at := &visit{number: number}
	if at.seal, at.bad, at.err = r.readSeal(ctx, number); at.seal == nil {
		return at
	}
	for _, f := range at.seal.Files {
		if at.err == nil && (v.wants == nil || v.wants(f.Place())) {
			at.err = r.readFile(ctx, at, f, v)
		}
	}
	return at
}

func (r *Reader) readFile(ctx context.Context, at *visit, f archive.File, v visitor) error {
	const slack = 1 << 20 // A file that is a little larger can be told more about.
	data, bad, err := r.get(ctx, f.Name, f.Bytes+slack)
	if err != nil {
		return err
	}
	if place := f.Place(); errors.Is(bad, errMissing) && r.expired.Cover(place.Class, place.Day) {
		at.totals.Expired++
		return nil
	}
	var content *archive.Content
	if bad == nil {
		content, bad = f.Open(data)
	}
	if bad != nil {
		at.problems = append(at.problems, fmt.Sprintf("%s, with %d records of seal %d: %v", f.Name, f.Records, at.number, bad))
		return nil
	}
	at.totals.Files, at.totals.Records = at.totals.Files+1, at.totals.Records+f.Records
	if v.file == nil {
		return nil
	}
	return v.file(at, f, content)
}

// listSeals returns the numbers of all seals, and the last seal that can be trusted, if any. It reports the gaps.
func (r *Reader) listSeals(ctx context.Context) (numbers []int64, last *archive.Seal, _ error) {
	next := int64(1)
	err := r.Bucket.List(ctx, archive.SealsFolder, "", func(name string) error {
		number, ok := archive.SealNumber(name)
		switch {
		case !ok:
			return nil
		case number == next+1:
			r.problem("%s: it is missing", archive.SealName(next))
		case number > next:
			r.problem("%s to %s: these seals are missing", archive.SealName(next), archive.SealName(number-1))
		}
		numbers, next = append(numbers, number), number+1
		return nil
	})
	if err != nil {
		return nil, nil, fmt.Errorf("listing %s: %w", r.Bucket, err)
	}
	if len(numbers) == 0 {
		return nil, nil, fmt.Errorf("%s has no seals: it is not an archive, or they were all removed", r.Bucket)
	}
	const mostTried = 100
	for i := len(numbers) - 1; i >= max(0, len(numbers)-mostTried) && last == nil && err == nil; i-- {
		last, _, err = r.readSeal(ctx, numbers[i])
	}
	if last != nil {
		r.expired, r.dropped = last.Expired, last.Dropped
	}
	return numbers, last, err
}
