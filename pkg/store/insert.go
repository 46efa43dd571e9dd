package store

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	insertTimeout = 15 * time.Second
	dayMicros     = int64(24 * time.Hour / time.Microsecond)
	// daysPerInsert keeps an insert of years of history under ClickHouse's limit on partitions.
	daysPerInsert = 32
	// blockBytes bounds the copy of the records that the driver holds.
	blockBytes = 2 << 20
)

// Insert stores records, which it reorders. When it returns nil they are on disk, and every list that
// starts later has them. After an error some may be stored; inserting them again is harmless.
// With no records, it waits until lists have all that is stored.
//
// The fault is never the records', so every error but the cancelling of the context is an ErrUnavailable.
func (s *Store) Insert(ctx context.Context, records []*record.Record) error {
	if len(records) == 0 {
		return insertError(s.settle(ctx))
	}
	if s.postpone(ctx, records) {
		return nil
	}
	return s.insertNow(ctx, records)
}

func (s *Store) insertNow(ctx context.Context, records []*record.Record) error {
	err := s.insert(ctx, records)
	if s.Available() && !errors.Is(err, context.Canceled) {
		s.insertsFail.Store(err != nil)
		s.observeHealth()
	}
	return insertError(err)
}

func (s *Store) insert(ctx context.Context, records []*record.Record) error {
	slices.SortFunc(records, func(a, b *record.Record) int { return a.Compare(b.Key) })
	records, err := s.withoutStrays(ctx, records)
	if err != nil {
		return err
	}
	for len(records) > 0 {
		n := firstDays(records)
		err := s.run(ctx, call{operation: "insert", lane: s.lanes.write, timeout: insertTimeout, do: func(ctx context.Context, h *health) (err error) {
			defer s.sole.begin()(&err)
			target := s.pick(h)
			if s.layout.replicated {
				return s.outlast(ctx, target, func() error { return s.send(ctx, h, target, records[:n]) })
			}
			return s.send(ctx, h, target, records[:n])
		}})
		if err != nil {
			return err
		}
		records = records[n:]
	}
	return s.settle(ctx)
}

// withoutStrays leaves out the sorted records that are stored already, among those from before a shard was
// added. A copy of one would go to another shard now, where nothing would tell it for a copy.
func (s *Store) withoutStrays(ctx context.Context, records []*record.Record) ([]*record.Record, error) {
	const clusterClockSlack = int64(time.Hour / time.Microsecond)
	resharded := s.health.Load().notes.mark(noteResharded)
	var times []int64
	for _, r := range records {
		if resharded > 0 && r.Time < resharded+clusterClockSlack {
			times = append(times, r.Time)
		}
	}
	if len(times) == 0 {
		return records, nil
	}
	entries, err := s.EntriesAt(ctx, slices.Compact(times))
	stored := make(map[record.Key]bool, len(entries))
	for _, entry := range entries {
		stored[entry.Key] = true
	}
	return slices.DeleteFunc(slices.Clone(records), func(r *record.Record) bool { return stored[r.Key] }), err
}

// firstDays returns how many of the sorted records go into the next insert.
func firstDays(records []*record.Record) int {
	days, current := 0, int64(-1)
	for i, r := range records {
		if day := r.Time / dayMicros; day != current {
			if days, current = days+1, day; days > daysPerInsert {
				return i
			}
		}
	}
	return len(records)
}

func (s *Store) send(ctx context.Context, h *health, n *node, records []*record.Record) error {
	return n.use(ctx, func(c *connection) error {
		if err := s.verify(ctx, c, h); err != nil {
			return err
		}
		// Copies within one insert are rare, and looking for them row by row costs a fourteenth of the rate.
		settings := clickhouse.Settings{"optimize_on_insert": 0}
		if s.layout.replicated {
			maps.Copy(settings, quorumSettings)
		}
		named := clickhouse.Context(ctx, clickhouse.WithQueryID(s.insertPrefix()+rand.Text()), clickhouse.WithSettings(settings))
		return sendBlocks(named, c, s.layout.whole("records"), records)
	})
}

func sendBlocks(ctx context.Context, c *connection, table string, records []*record.Record) error {
	batch, err := c.PrepareBatch(ctx, "INSERT INTO "+table+" ("+insertedColumns+")")
	if err != nil {
		return err
	}
	for columns := newBlock(); len(records) > 0 && err == nil; {
		n := 0
		for size := 0; n < len(records) && size < blockBytes; n++ {
			size += records[n].Size()
		}
		err = columns.fill(batch.Columns(), records[:n])
		if records = records[n:]; len(records) > 0 && err == nil {
			err = batch.Flush()
		}
	}
	if err != nil {
		return errors.Join(err, batch.Abort())
	}
	return batch.Send()
}
