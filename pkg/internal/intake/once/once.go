// Package once stores each event once in the cases where its key alone does not see to that.
//
// Nearly every record is inserted as it is: a second copy has the same key, and no other event has.
// The others are first compared with the stored records of their microsecond:
//
//   - Those with coarse times, or with a key that is twice in the batch, since different events may share it.
//   - Those that an earlier release may have stored, under record names 1.
//   - Those that a pipeline had changed, since an earlier release may have stored them with less repair.
//   - Those whose object may be named by a token. The store needs all copies of a record to have the same
//     object name, and this one may be masked in only some.
package once

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// upgradeSlack allows for replicas of the earlier release that run on after the first upgrade, and for fast clocks.
	upgradeSlack = 24 * time.Hour
	// maxRounds limits how often a record may lose its key to another writer before its sender has to retry.
	maxRounds  = 5
	fetchBytes = 16 << 20
)

var errLookup = fmt.Errorf("the events could not be compared with the stored ones: %w", conn.ErrUnavailable)

// Store is a store with a more careful Insert.
type Store struct {
	*storage.Storage
	Decoder *record.Decoder
}

// Insert is that of the storage. It changes nothing of a record but its Arrival, as its caller may be spooling them meanwhile.
func (s Store) Insert(ctx context.Context, records []*record.Record) error {
	identity, known := s.Nodes().Identity()
	if !known {
		return conn.ErrUnavailable
	}
	records, err := s.withoutRereadings(ctx, records)
	if err != nil {
		return err
	}
	// Up to this time, a stored record may have a name of version 1.
	inherited := int64(math.MinInt64)
	if identity.Inherited {
		inherited = identity.Since.Add(upgradeSlack).UnixMicro()
	}
	plain, doubtful := split(s.renewed(records, inherited), inherited)
	for round := range maxRounds {
		stored, err := s.relatives(ctx, doubtful, inherited)
		if errors.Is(err, conn.ErrUnavailable) {
			return err
		} else if err != nil {
			return errLookup // The query's own error would blame the sender.
		}
		missing := s.Decoder.Unstored(doubtful, stored)
		if round > 0 && len(missing) == 0 {
			return nil
		}
		// With nothing to insert, this still waits until lists show the records that were found.
		if err := s.Storage.Insert(ctx, append(plain, missing...)); err != nil {
			return err
		}
		// Another writer may have given the same key to a twin just now. The first copy of a key is the
		// one that counts, so the next round reads back whose that is.
		plain, doubtful = nil, slices.DeleteFunc(missing, func(r *record.Record) bool { return !r.HasCoarseTimes() })
	}
	return conn.ErrBusy
}

// renewed applies today's rules to the records that an earlier release left in the spool. They keep their
// names only at times where Insert looks for such names.
func (s Store) renewed(records []*record.Record, inherited int64) []*record.Record {
	// The spool is drained oldest first, so the first record tells whether there are any.
	if len(records) == 0 || records[0].Key == records[0].UsualKey() {
		return records
	}
	copies := make([]*record.Record, len(records))
	for i, r := range records {
		if copies[i] = r; r.Restored {
			continue
		}
		renewed := *r
		if s.Decoder.Revise(&renewed); r.Time > inherited {
			renewed.Key = r.UsualKey()
		}
		copies[i] = &renewed
	}
	return copies
}

// split returns the records whose keys can be trusted and the others, both in order.
func split(records []*record.Record, inherited int64) (plain, doubtful []*record.Record) {
	slices.SortFunc(records, func(a, b *record.Record) int { return a.Compare(b.Key) })
	plain = make([]*record.Record, 0, len(records))
	for i, r := range records {
		repeated := i > 0 && records[i-1].Key == r.Key || i+1 < len(records) && records[i+1].Key == r.Key
		if !r.Restored && (repeated || r.Time <= inherited || r.HasCoarseTimes() || strings.HasSuffix(r.Object.Resource, "tokens")) {
			doubtful = append(doubtful, r)
		} else {
			plain = append(plain, r)
		}
	}
	return plain, doubtful
}

// relatives returns the stored records that may be the same events as these, or have keys that they want.
func (s Store) relatives(ctx context.Context, records []*record.Record, inherited int64) ([]*record.Record, error) {
	var times []int64
	families := make(map[record.Key]bool, len(records))
	for _, r := range records {
		times, families[r.UsualKey().Family()] = append(times, r.Time), true
	}
	slices.Sort(times)
	entries, err := s.Own("ingest").EntriesAt(ctx, slices.Compact(times))
	if err != nil {
		return nil, err
	}
	entries = slices.DeleteFunc(entries, func(e read.Entry) bool { return e.Key.Time > inherited && !families[e.Key.Family()] })
	var relatives []*record.Record
	for len(entries) > 0 {
		piece := read.Within(entries, fetchBytes)
		fetched, err := s.Own("ingest").Fetch(ctx, piece)
		if err != nil {
			return nil, err
		}
		for _, r := range fetched {
			if families[r.Family()] || families[r.UsualKey().Family()] {
				relatives = append(relatives, &r)
			}
		}
		entries = entries[len(piece):]
	}
	return relatives, nil
}
