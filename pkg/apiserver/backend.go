package apiserver

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gofrs/flock"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/ingest"
	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/store"
)

// closers undo the steps of a start, last first.
type closers []func()

func (c *closers) add(f func()) {
	*c = append(*c, f)
}

func (c *closers) close() {
	for _, f := range slices.Backward(*c) {
		f()
	}
	*c = nil
}

// goUntilClosed runs f in the background. Closing ends its context and waits for it.
func (c *closers) goUntilClosed(f func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		f(ctx)
	}()
	c.add(func() {
		cancel()
		<-done
	})
}

// lockDataDir holds a lock that the kernel drops however the process ends.
func lockDataDir(dir string, cleanup *closers) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return fmt.Errorf("--data-dir: %w", err)
	}
	lock := flock.New(filepath.Join(dir, "lock"))
	locked, err := lock.TryLock()
	if err != nil {
		return fmt.Errorf("--data-dir: %w", err)
	}
	if !locked {
		return fmt.Errorf("the data folder %s is in use by another kube-audits server; stop that one, or choose another --data-dir", dir)
	}
	cleanup.add(func() { _ = lock.Close() })
	return nil
}

// startRoom is the free disk that the server and the embedded ClickHouse need to start.
const startRoom = 2 << 20

// reserve is for the embedded ClickHouse, which shares its disk with the journal and the spool.
func (o *Options) reserve() disk.Reserve {
	if !o.clickHouse.embedded() {
		return ""
	}
	return disk.Reserve(filepath.Join(o.dataDir, "reserve"))
}

func (o *Options) storeConfig() store.Config {
	config := o.clickHouse.Config()
	config.ManualMigration, config.Retention = !o.clickHouse.autoMigrate, o.retention
	config.RoutineRetention, config.RetentionSize = o.routineRetention, o.retentionSize.Value()
	config.ReserveFile = string(o.reserve())
	config.QueryTimeout, config.QueryMemory = o.timeout, o.queryMemory.Value()
	return config
}

// openStore starts the embedded ClickHouse if there is no other. From there on the two are treated alike.
func openStore(ctx context.Context, o *Options, config store.Config, cleanup *closers) (*store.Store, error) {
	// The two are remembered apart, so that a data folder can move from the embedded ClickHouse to another.
	config.MemoryFile = filepath.Join(o.dataDir, "external-store.json")
	if o.clickHouse.embedded() {
		config.MemoryFile, config.JournalDir = filepath.Join(o.dataDir, "embedded-store.json"), filepath.Join(o.dataDir, "journal")
		embedded, err := engine.Start(ctx, engine.Options{Dir: filepath.Join(o.dataDir, "clickhouse")})
		if err != nil {
			return nil, err
		}
		cleanup.add(embedded.Stop)
		config.DSN, config.Dial, config.ManualMigration = embedded.DSN(), embedded.Dial, false
	}
	records, err := store.Open(ctx, config)
	if err != nil {
		return nil, err
	}
	cleanup.add(func() { _ = records.Close() })
	cleanup.goUntilClosed(func(ctx context.Context) { tendDataDir(ctx, o.dataDir, o.reserve()) })
	return records, nil
}

// tendDataDir measures its disk, and fills the reserve when there is room.
func tendDataDir(ctx context.Context, dir string, reserve disk.Reserve) {
	var guard disk.Guard
	wait.UntilWithContext(ctx, func(ctx context.Context) {
		err := guard.Do(ctx, func() error {
			space, err := disk.SpaceAt(dir)
			if err == nil {
				space.Observe("spool")
			}
			return errors.Join(err, reserve.Fill())
		})
		if err != nil && ctx.Err() == nil {
			klog.ErrorS(err, "Could not measure or reserve space in the data folder")
		}
	}, 10*time.Second)
}

// recallClusters starts the metric of each cluster's last event from the store, so that a restart
// does not end the alert about one that has been silent for up to a day.
func recallClusters(ctx context.Context, records *store.Store) {
	_ = wait.PollUntilContextCancel(ctx, time.Minute, true, func(ctx context.Context) (bool, error) {
		q, now := query.All(), time.Now()
		q.Since, q.Until, q.By = now.Add(-24*time.Hour).UnixMicro(), now.UnixMicro(), []*query.Field{query.Cluster}
		groups, err := (*storage.Storage)(records).Own("metrics").Groups(ctx, q, query.MaxGroups)
		for _, group := range groups {
			ingest.NoteLastEvent(group.Values[0], time.UnixMicro(group.Last))
		}
		return err == nil, nil
	})
}
