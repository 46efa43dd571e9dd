package apiserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/spf13/pflag"

	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/checks"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive/bucket"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive/sealer"
	"kubeaudits.io/kube-audits/pkg/internal/followers/forward"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/store"
)

// copyOptions say where records go besides the store: to an archive, and to sinks.
type copyOptions struct {
	archive, keyFile            string
	interval                    time.Duration
	existing                    bool
	retention, routineRetention time.Duration
	forwardFile                 string
}

func (o *copyOptions) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&o.archive, "archive", "", "Keep a sealed copy of every record here: file:///folder or s3://bucket/prefix[?endpoint=URL&region=NAME].")
	flags.StringVar(&o.keyFile, "seal-key-file", "", "The key from kube-audits keygen that signs the archive.")
	flags.DurationVar(&o.interval, "seal-interval", o.interval, "How often to seal what has arrived.")
	flags.BoolVar(&o.existing, "seal-existing", false, "Also seal the records from before the archive, as they stand now.")
	flags.Var((*ageValue)(&o.retention), "archive-retention", "How long the archive keeps records, such as 730d. 0 keeps them for ever.")
	flags.Var((*ageValue)(&o.routineRetention), "archive-routine-retention", "A shorter life for the archive's routine records. 0 keeps them as long as the others.")
	flags.StringVar(&o.forwardFile, "forward-file", "", "YAML file of sinks that get the masked records, by the audit webhook's protocol or by OTLP.")
}

func (o *copyOptions) validate() error {
	const day = 24 * time.Hour
	switch {
	case o.archive == "" && (o.keyFile != "" || o.existing || o.retention+o.routineRetention != 0):
		return errors.New("--seal-key-file, --seal-existing and the retention of an archive need --archive")
	case o.archive != "" && o.keyFile == "":
		return errors.New("--archive needs --seal-key-file; kube-audits keygen FILE writes one")
	case o.interval < 100*time.Millisecond || o.interval > day:
		return errors.New("--seal-interval must be from 100ms to 24h")
	case o.retention != 0 && o.retention < day, o.routineRetention != 0 && o.routineRetention < day:
		return errors.New("--archive-retention and --archive-routine-retention must be 0 or at least 1d; mind that m is minutes")
	case o.retention != 0 && o.routineRetention > o.retention:
		return errors.New("--archive-routine-retention must not be longer than --archive-retention")
	}
	return nil
}

// copies are the archive, if there is one, and the sinks.
type copies struct {
	sealer *sealer.Sealer
	sinks  []*forward.Sink
}

// openCopies checks all that it can without the store.
func (s *Server) openCopies(ctx context.Context) (err error) {
	o := &s.options.copies
	if o.forwardFile != "" {
		if s.copies.sinks, err = forward.Load(o.forwardFile, actors.From(ctx)); err != nil {
			return fmt.Errorf("--forward-file: %w", err)
		}
	}
	if o.archive == "" {
		return nil
	}
	config := sealer.Config{
		Interval: o.interval, Existing: o.existing, StateFile: filepath.Join(s.options.dataDir, "archive.json"),
		Retention: [2]time.Duration{archive.Other: o.retention, archive.Routine: cmp.Or(o.routineRetention, o.retention)},
	}
	if config.Signer, err = archive.ReadSigner(o.keyFile); err != nil {
		return fmt.Errorf("--seal-key-file: %w", err)
	}
	if config.Bucket, err = bucket.Open(o.archive); err == nil {
		s.copies.sealer, err = sealer.Open(ctx, config)
	}
	if err != nil {
		return fmt.Errorf("--archive: %w", err)
	}
	return nil
}

// holding makes retention wait for the archive.
func (c copies) holding(config store.Config) store.Config {
	if c.sealer != nil {
		config.Archived = c.sealer.Archived
	}
	return config
}

// startCopies comes before the receiver, so that they miss nothing and stop after it.
func (s *Server) startCopies(ctx context.Context, records *store.Store, list *checks.Server) error {
	inner := (*storage.Storage)(records)
	if sealing := s.copies.sealer; sealing != nil {
		if err := sealing.Begin(ctx, inner); err != nil {
			return fmt.Errorf("--archive: %w", err)
		}
		list.Sources = append(list.Sources, sealing.Checks)
		s.cleanup.goUntilClosed(sealing.Run)
	}
	for _, sink := range s.copies.sinks {
		if err := sink.Begin(ctx, inner, filepath.Join(s.options.dataDir, "sinks")); err != nil {
			return fmt.Errorf("--forward-file: %w", err)
		}
		list.Sources = append(list.Sources, sink.Checks)
		s.cleanup.goUntilClosed(sink.Run)
	}
	return nil
}
