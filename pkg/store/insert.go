package store

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// insertTimeout leaves time to spool a batch within the 30 s that kube-apiserver waits.
	insertTimeout = 15 * time.Second
	dayMicros     = int64(24 * time.Hour / time.Microsecond)
	// daysPerInsert keeps an insert of years of history under ClickHouse's limit on partitions.
	daysPerInsert = 32
	// blockBytes bounds the copy of the records that the driver holds.
	blockBytes = 2 << 20
)

// Insert stores records, which it reorders. When it returns nil they are on disk, and every list that
// starts later has them. After an error some may be stored; inserting them again is harmless.
func (s *Store) Insert(ctx context.Context, records []*record.Record) error {
	slices.SortFunc(records, func(a, b *record.Record) int { return a.Compare(b.Key) })
	for len(records) > 0 {
		n := firstDays(records)
		err := s.run(ctx, "insert", s.lanes.write, insertTimeout, func(ctx context.Context) error { return s.send(ctx, records[:n]) })
		if err != nil {
			return err
		}
		records = records[n:]
	}
	return s.settle(ctx)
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

func (s *Store) insertSettings() clickhouse.Settings {
	settings := clickhouse.Settings{
		"async_insert":                  0,
		"insert_deduplicate":            0,
		"distributed_foreground_insert": 1,
		"skip_unavailable_shards":       0,
		// An insert whose sender has vanished holds back Position until ClickHouse gives up on it.
		"receive_timeout": int(insertTimeout.Seconds()),
	}
	if s.layout.replicated {
		// What select_sequential_consistency needs.
		settings["insert_quorum"], settings["insert_quorum_parallel"] = "auto", 0
	}
	return settings
}

func (s *Store) send(ctx context.Context, records []*record.Record) error {
	ctx = clickhouse.Context(ctx, clickhouse.WithSettings(s.insertSettings()), clickhouse.WithQueryID(s.insertPrefix()+rand.Text()))
	batch, err := s.conn.PrepareBatch(ctx, "INSERT INTO "+s.layout.events()+" ("+insertedColumns+")")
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
