package sealer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"golang.org/x/sync/errgroup"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/followers/archive"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive/bucket"
	"kubeaudits.io/kube-audits/pkg/internal/followers/post"
)

// prepare marks a new archive, and makes sure that the bucket refuses to overwrite a file.
func (s *Sealer) prepare(ctx context.Context) error {
	if s.prepared {
		return nil
	}
	create := func() error { return s.Bucket.Create(ctx, archive.FormatName, []byte(archive.FormatText)) }
	if s.Last() == nil {
		if err := s.Bucket.Prepare(); err != nil {
			return err
		}
		if _, err := s.Bucket.Get(ctx, archive.FormatName, archive.MaxSealBytes); errors.Is(err, fs.ErrNotExist) {
			if err := create(); err != nil && !errors.Is(err, fs.ErrExist) {
				return err
			}
		}
	}
	if err := s.checkPresent(ctx); err != nil {
		return err
	}
	switch err := create(); {
	case err == nil:
		return fmt.Errorf("%w to protect its files: it ignores If-None-Match, so two servers could overwrite each other's seals", bucket.ErrRefused)
	case !errors.Is(err, fs.ErrExist):
		return err
	}
	s.prepared = true
	return nil
}

// checkPresent keeps seals out of a volume that is not mounted, or a bucket that was emptied.
func (s *Sealer) checkPresent(ctx context.Context) error {
	switch text, err := s.Bucket.Get(ctx, archive.FormatName, archive.MaxSealBytes); {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("the archive is gone, or its file %s is: bring it back, or begin another under a new URL", archive.FormatName)
	case err == nil && string(text) != archive.FormatText:
		return fmt.Errorf("%w this release: its file %s is damaged, or from a later one", bucket.ErrRefused, archive.FormatName)
	default:
		return err
	}
}

// findLast looks for seals that others have written. It takes them whatever their key, which may have been changed:
// verify is what judges that.
func (s *Sealer) findLast(ctx context.Context) (moved bool, _ error) {
	after, known := "", s.Last()
	if known != nil {
		if _, err := s.Bucket.Get(ctx, archive.SealName(known.Number+1), archive.MaxSealBytes); errors.Is(err, fs.ErrNotExist) {
			return false, nil
		} else if err != nil {
			return false, err
		}
		after = archive.SealName(known.Number)
	}
	var newest int64
	err := s.Bucket.List(ctx, archive.SealsFolder, after, func(name string) error {
		if number, ok := archive.SealNumber(name); ok {
			newest = number
		}
		return nil
	})
	if err != nil || newest == 0 {
		return false, err
	}
	data, err := s.Bucket.Get(ctx, archive.SealName(newest), archive.MaxSealBytes)
	if err != nil {
		return false, err
	}
	last, err := archive.Keys(nil).OpenSeal(data)
	if err == nil && last.Number != newest {
		err = fmt.Errorf("it holds seal %d", last.Number)
	}
	if err != nil {
		return false, fmt.Errorf("no seal can follow %s: %w", archive.SealName(newest), err)
	}
	if last.Key != s.Signer.Public && (known == nil || known.Key != last.Key) {
		klog.InfoS("The archive's last seal is signed with another key", "seal", newest, "key", last.Key)
	}
	s.setLast(last)
	return true, nil
}

func (s *Sealer) setLast(last *archive.Seal) {
	err := s.update(func(st *state) { s.last, s.failure, st.LastSeal = last, nil, string(last.Signed) })
	if err != nil {
		klog.ErrorS(err, "Could not note the last seal in the data folder")
	}
}

// publish signs a seal, and writes its files and then the seal. It tries until it has, or another server has.
func (s *Sealer) publish(ctx context.Context, seal *archive.Seal, contents [][]byte) error {
	identity, _ := s.store.Nodes().Identity() // resume has seen to it.
	now := time.Now()
	seal.Time, seal.IntervalSeconds, seal.Store = now.UTC().Truncate(time.Millisecond), s.Interval.Seconds(), identity.ID
	seal.Dropped = seal.Dropped.Max(Dropped(s.store))
	for class, age := range s.Retention {
		if age > 0 {
			seal.Expired[class] = max(seal.Expired[class], archive.StartOfDay(now.Add(-age).UnixMicro()))
		}
	}
	seal.Sign(s.Signer)
	for failures := 0; ; failures++ {
		err := s.write(ctx, seal, contents)
		if err == nil || errors.Is(err, errOvertaken) || ctx.Err() != nil {
			return err
		}
		if s.fail(err); !post.Pause(ctx, failures, nil) {
			return err
		}
	}
}

func (s *Sealer) write(ctx context.Context, seal *archive.Seal, contents [][]byte) error {
	// An earlier attempt may have worked although it failed.
	settled := func() (bool, error) {
		moved, err := s.findLast(ctx)
		if moved && !bytes.Equal(s.Last().Signed, seal.Signed) {
			return true, errOvertaken
		}
		return moved || err != nil, err
	}
	if err := s.checkPresent(ctx); err != nil {
		return err
	}
	if done, err := settled(); done {
		return err
	}
	const atOnce = 4
	var files errgroup.Group
	files.SetLimit(atOnce)
	for i, file := range seal.Files {
		files.Go(func() error {
			// The name is random, so only an earlier attempt can have taken it.
			if err := s.Bucket.Create(ctx, file.Name, contents[i]); !errors.Is(err, fs.ErrExist) {
				return err
			}
			return nil
		})
	}
	if err := files.Wait(); err != nil {
		return err
	}
	err := s.Bucket.Create(ctx, archive.SealName(seal.Number), seal.Signed)
	if errors.Is(err, fs.ErrExist) {
		if done, err := settled(); done {
			return err
		}
	}
	if err != nil {
		return err
	}
	for _, file := range seal.Files {
		recordsMetric.Add(float64(file.Records))
	}
	s.setLast(seal)
	return nil
}

var errKept = errors.New("the rest is kept")

// expire removes the files that the last seal lets go, as far as this server's flags do too.
func (s *Sealer) expire(ctx context.Context, last *archive.Seal) error {
	for _, class := range archive.Classes {
		if s.Retention[class] == 0 {
			continue
		}
		before := min(last.Expired[class], time.Now().Add(-s.Retention[class]).UnixMicro())
		err := s.Bucket.List(ctx, class.Folder(), "", func(name string) error {
			switch place, ok := archive.PlaceOf(name); {
			case !ok:
				return nil
			case place.End() > before:
				return errKept
			}
			return s.Bucket.Remove(ctx, name)
		})
		if err != nil && !errors.Is(err, errKept) {
			return err
		}
	}
	return nil
}
