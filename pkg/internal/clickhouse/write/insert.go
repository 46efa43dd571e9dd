// Package write inserts records, and drops those that are past the retention.
package write

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sort"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/row"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/fair"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// blockBytes bounds the copy of the records that the driver holds.
	blockBytes = 2 << 20
)

// Inserter writes to the nodes.
type Inserter struct {
	Nodes *nodes.Set
	// Unstored returns those of the sorted records that ClickHouse does not have.
	Unstored func(context.Context, []*record.Record) ([]*record.Record, error)
}

// Insert is for a store that others may write to as well, so ClickHouse stamps the arrivals. It returns once the
// version has passed them.
func (w Inserter) Insert(ctx context.Context, records []*record.Record) error {
	if len(records) == 0 {
		return conn.InsertError(w.Nodes.Settle(ctx))
	}
	slices.SortFunc(records, func(a, b *record.Record) int { return a.Compare(b.Key) })
	records, err := w.withoutStored(ctx, records)
	if err == nil {
		err = w.insert(ctx, records, row.InsertedColumns)
	}
	if err == nil {
		err = w.Nodes.Settle(ctx)
	}
	w.Nodes.NoteInsert(err)
	return conn.InsertError(err)
}

// InsertStamped is for a single writer, which has given each of the sorted records its Arrival.
func (w Inserter) InsertStamped(ctx context.Context, records []*record.Record) error {
	err := w.insert(ctx, records, row.InsertedColumns+", "+row.ArrivalColumn)
	w.Nodes.NoteInsert(err)
	return conn.InsertError(err)
}

func (w Inserter) insert(ctx context.Context, records []*record.Record, columns string) error {
	s := w.Nodes
	work := nodes.Work{Operation: "insert", Queue: s.Queues.Write, Caller: fair.Server("ingest")}
	for len(records) > 0 {
		n := firstDays(records)
		err := s.Run(ctx, nodes.Call{Work: work, Timeout: nodes.InsertTimeout, Do: func(ctx context.Context, h *nodes.Health) error {
			target := s.Pick(h)
			send := func() error { return w.send(ctx, h, target, columns, records[:n]) }
			if s.Replicated(h) {
				return s.HoldVersion(ctx, target, send)
			}
			return send()
		}})
		if err != nil {
			return err
		}
		records = records[n:]
	}
	return nil
}

// withoutStored leaves out the sorted records that are stored already, among those from before a shard was
// added. A copy of one would go to another shard now, where nothing would tell it for a copy.
func (w Inserter) withoutStored(ctx context.Context, records []*record.Record) ([]*record.Record, error) {
	const clusterClockSlack = int64(time.Hour / time.Microsecond)
	resharded := w.Nodes.Health().Mark(nodes.MarkResharded)
	old := sort.Search(len(records), func(i int) bool { return resharded == 0 || records[i].Time >= resharded+clusterClockSlack })
	if old == 0 {
		return records, nil
	}
	missing, err := w.Unstored(ctx, records[:old])
	return slices.Concat(missing, records[old:]), err
}

// firstDays returns how many of the sorted records go into the next insert.
func firstDays(records []*record.Record) int {
	days, current := 0, int64(-1)
	for i, r := range records {
		if day := r.Time / schema.Day; day != current {
			if days, current = days+1, day; days > schema.DaysPerInsert {
				return i
			}
		}
	}
	return len(records)
}

func (w Inserter) send(ctx context.Context, h *nodes.Health, n *conn.Node, columns string, records []*record.Record) error {
	s := w.Nodes
	return n.Use(ctx, func(c *conn.Connection) error {
		if err := s.Verify(ctx, c, h); err != nil {
			return err
		}
		// Copies within one insert are rare, and looking for them row by row costs a fourteenth of the rate.
		settings := clickhouse.Settings{"optimize_on_insert": 0}
		if columns != row.InsertedColumns {
			settings["insert_allow_materialized_columns"] = 1
		}
		if s.Replicated(h) {
			maps.Copy(settings, nodes.QuorumSettings)
		}
		named := clickhouse.Context(ctx, clickhouse.WithQueryID(s.InsertID()), clickhouse.WithSettings(settings))
		return sendBlocks(named, c, "INSERT INTO "+s.Layout.Whole("records")+" ("+columns+")", records)
	})
}

func sendBlocks(ctx context.Context, c *conn.Connection, insert string, records []*record.Record) error {
	batch, err := c.PrepareBatch(ctx, insert)
	if err != nil {
		return err
	}
	for block := row.NewBlock(); len(records) > 0 && err == nil; {
		n := 0
		for size := 0; n < len(records) && size < blockBytes; n++ {
			size += records[n].Size()
		}
		err = block.Fill(batch.Columns(), records[:n])
		if records = records[n:]; len(records) > 0 && err == nil {
			err = batch.Flush()
		}
	}
	if err != nil {
		return errors.Join(err, batch.Abort())
	}
	return batch.Send()
}
