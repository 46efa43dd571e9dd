package forward

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
	"kubeaudits.io/kube-audits/pkg/internal/followers/feed"
	"kubeaudits.io/kube-audits/pkg/internal/followers/post"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// A request has at most as many records as one of kube-apiserver, and about so many bytes.
	postRecords, postBytes = 400, 2 << 20
	// saveEvery bounds what is sent again after a crash.
	saveEvery = 5 * time.Second

	positionVersion = 1
)

// refusedForGood are the answers that blame the records. Any other may pass, once someone has mended the sink or its credentials.
var refusedForGood = []int{http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity}

// Sink is one receiver of records.
type Sink struct {
	name     string
	query    *query.Query
	protocol protocol
	client   *post.Client

	feed   *feed.Feed
	reader *read.Reader
	file   string

	mutex sync.Mutex
	// sent is the version up to which it has all records.
	sent int64
	// failure is why it is behind, and refusal why it last refused a record, at refusedAt.
	failure   error
	refusal   string
	refusedAt time.Time
}

// position is the format of a sink's file in the data folder.
type position struct {
	Version int   `json:"version"`
	Sent    int64 `json:"sent,string"`
}

// Begin has to come before the server takes events: a new sink gets all that arrives after it.
func (s *Sink) Begin(ctx context.Context, store *storage.Storage, dir string) error {
	s.feed, s.reader, s.file = store.Feed(), store.Own("sink "+s.name), filepath.Join(dir, s.name+".json")
	// An alert sees a counter rise only if it was there before.
	recordsMetric.WithLabelValues(s.name, "refused")
	data, err := os.ReadFile(s.file)
	if errors.Is(err, fs.ErrNotExist) {
		version, err := s.reader.Version(ctx)
		if err != nil {
			version = time.Now().UnixNano()
		}
		s.advance(version)
		return errors.Join(os.MkdirAll(dir, 0o700), s.save())
	} else if err != nil {
		return err
	}
	var saved position
	if json.Unmarshal(data, &saved) != nil || saved.Version != positionVersion {
		return fmt.Errorf("%s is damaged, or from a later release; if you remove it, the sink gets what arrives from now on", s.file)
	}
	s.advance(saved.Sent)
	return nil
}

func (s *Sink) advance(version int64) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.sent, s.failure = version, nil
	sentMetric.WithLabelValues(s.name).Set(float64(version / int64(time.Second)))
}

func (s *Sink) save() error {
	data, _ := json.Marshal(position{Version: positionVersion, Sent: s.sent}) // It has no value that could fail.
	return disk.WriteFile(s.file, data)
}

// Run forwards until the context ends.
func (s *Sink) Run(ctx context.Context) {
	defer s.client.Close()
	saved, unsaved := time.Now(), false
	save := func() {
		saved, unsaved = time.Now(), false
		if err := s.save(); err != nil {
			klog.ErrorS(err, "Could not note how far a sink has got, so a restart will send some records again", "sink", s.name)
		}
	}
	defer save()
	for failures := 0; ctx.Err() == nil; failures++ {
		err := s.feed.Follow(ctx, s.reader, s.query, s.sent, func(b feed.Batch) error {
			for rest := b.Records; len(rest) > 0; unsaved = true {
				some := firstPost(rest)
				if err := s.deliver(ctx, some); err != nil {
					return err
				}
				rest = rest[len(some):]
			}
			s.advance(b.Version)
			if failures = 0; unsaved && time.Since(saved) > saveEvery || time.Since(saved) > time.Hour {
				save()
			}
			return nil
		})
		if ctx.Err() == nil {
			s.fail(fmt.Errorf("reading its records: %w", err))
			post.Pause(ctx, failures, nil)
		}
	}
}

func firstPost(records []*record.Record) []*record.Record {
	bytes := 0
	for i, r := range records {
		if bytes += r.Size(); i == postRecords || i > 0 && bytes > postBytes {
			return records[:i]
		}
	}
	return records
}

// deliver returns once the sink has taken or refused each record, or the context ends.
func (s *Sink) deliver(ctx context.Context, records []*record.Record) error {
	body, err := s.protocol.encode(records)
	for failures := 0; err == nil; failures++ {
		var answer []byte
		if answer, err = s.client.Post(ctx, body); err == nil {
			rejected, why := s.protocol.rejected(answer)
			rejected = min(max(rejected, 0), len(records))
			recordsMetric.WithLabelValues(s.name, "sent").Add(float64(len(records) - rejected))
			s.refused(rejected, records[0], why)
			return nil
		}
		if refusal, ok := errors.AsType[*post.Refusal](err); ok && slices.Contains(refusedForGood, refusal.Code) {
			break
		}
		if ctx.Err() == nil {
			s.fail(err)
		}
		if post.Pause(ctx, failures, err); ctx.Err() != nil {
			return ctx.Err()
		}
		err = nil
	}
	if len(records) == 1 {
		s.refused(1, records[0], err.Error())
		return nil
	}
	// One record must not cost the others.
	if err := s.deliver(ctx, records[:len(records)/2]); err != nil {
		return err
	}
	return s.deliver(ctx, records[len(records)/2:])
}
