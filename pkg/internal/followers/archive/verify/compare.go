package verify

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/followers/archive"
	"kubeaudits.io/kube-audits/pkg/internal/intake/verbatim"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// groupRecords is how many sealed records are compared at once.
	groupRecords = 100_000
	// clockSlack is how far ahead of the store's version an honest arrival can be.
	clockSlack = 24 * time.Hour
)

// sealedRecord is what is kept of a line until it is compared.
type sealedRecord struct {
	key   record.Key
	sum   verbatim.Sum
	seal  int64
	class archive.Class
}

// comparison holds a server to the seals, a group of them at a time. Without a server it does nothing.
type comparison struct {
	*Reader
	server archive.Server
	// ownOnly leaves out the seals of other stores.
	ownOnly bool
	// These are what the server first answered.
	store    string
	version  int64
	lastSeal *archive.Seal

	sealed map[record.Key]sealedRecord
	// spans are the arrivals of which the group has every record.
	spans []archive.Span
}

func (r *Reader) newComparison(ctx context.Context, server archive.Server) (*comparison, error) {
	c := &comparison{Reader: r, server: server, sealed: map[record.Key]sealedRecord{}}
	if server == nil {
		return c, nil
	}
	answer, err := server.Digests(ctx, archive.Question{})
	if err != nil {
		return nil, fmt.Errorf("asking the server: %w", err)
	}
	c.store, c.version = answer.Store, answer.Version
	c.lastSeal, _ = r.Keys.OpenSeal(answer.LastSeal) // It may have none, or one of another archive.
	return c, nil
}

func (c *comparison) file(at *visit, f archive.File, content *archive.Content) error {
	if c.server == nil || c.ownOnly && at.seal.Store != c.store {
		return nil
	}
	class := f.Place().Class
	return content.Lines(func(_ int64, line []byte) error {
		key, _, err := verbatim.Head(line)
		at.sealed = append(at.sealed, sealedRecord{key: key, sum: verbatim.SumOf(line), seal: at.number, class: class})
		return err
	})
}

func (c *comparison) add(ctx context.Context, at *visit) error {
	if c.server == nil || at.seal == nil {
		return nil
	}
	for _, r := range at.sealed {
		// A record that was restored is sealed again. The first seal counts.
		if _, twice := c.sealed[r.key]; !twice {
			c.sealed[r.key] = r
		}
	}
	if at.seal.Store == c.store && len(at.problems) == 0 {
		c.addSpan(at.seal.Earlier)
		c.addSpan(at.seal.Arrivals)
	}
	if len(c.sealed) < groupRecords {
		return nil
	}
	return c.compareGroup(ctx)
}

func (c *comparison) addSpan(span archive.Span) {
	if span.From == span.To {
		return
	}
	if i := slices.IndexFunc(c.spans, func(known archive.Span) bool { return known.To == span.From }); i >= 0 {
		c.spans[i].To = span.To
		return
	}
	if span.From == 0 {
		span.From = -math.MaxInt64
	}
	c.spans = append(c.spans, span)
}

// finish compares the last group, and looks for records that claim to arrive after any seal that could list them.
func (c *comparison) finish(ctx context.Context) error {
	if c.server == nil {
		return nil
	}
	if err := c.compareGroup(ctx); err != nil {
		return err
	}
	future := archive.Span{From: c.version + clockSlack.Nanoseconds(), To: math.MaxInt64}
	return c.ask(ctx, archive.Question{Arrivals: future}, func(_ record.Key, d archive.Digest) {
		c.problem("record %s: it was added to the server: its time of arrival is in the future", d.Name)
	})
}

func (c *comparison) compareGroup(ctx context.Context) error {
	for _, span := range c.spans {
		err := c.ask(ctx, archive.Question{Arrivals: span}, func(key record.Key, d archive.Digest) {
			class := archive.Other
			if d.Routine {
				class = archive.Routine
			}
			if !c.compare(key, d) && !c.expired.Cover(class, key.Time) {
				c.problem("record %s: it was added to the server: the seal of its time of arrival does not have it", d.Name)
			}
		})
		if err != nil {
			return err
		}
	}
	// The rest has arrived at another time, as after a restore, or is gone.
	c.excuseDropped()
	if len(c.sealed) > 0 {
		keys := slices.SortedFunc(maps.Keys(c.sealed), record.Key.Compare)
		if err := c.ask(ctx, archive.Question{Times: ranges(keys)}, func(key record.Key, d archive.Digest) { c.compare(key, d) }); err != nil {
			return err
		}
		c.excuseDropped()
		for _, key := range keys {
			if r, missing := c.sealed[key]; missing {
				c.problem("record %s: it was deleted from the server, and seal %d has it", key.Name(), r.seal)
			}
		}
	}
	clear(c.sealed)
	c.spans = nil
	return nil
}

// compare reports whether the group has a record of the server.
func (c *comparison) compare(key record.Key, d archive.Digest) bool {
	r, ok := c.sealed[key]
	switch {
	case !ok:
		return false
	case d.Sum != nil && !d.Is(r.sum), d.Sum == nil && d.Fault == "":
		c.problem("record %s: it was edited on the server, and is not as seal %d has it", d.Name, r.seal)
	case d.Fault != "":
		c.problem("record %s: it was edited on the server: %s", d.Name, d.Fault)
	}
	delete(c.sealed, key)
	c.Compared++
	return true
}

func (c *comparison) excuseDropped() {
	before := len(c.sealed)
	maps.DeleteFunc(c.sealed, func(key record.Key, r sealedRecord) bool { return c.dropped.Cover(r.class, key.Time) })
	c.Dropped += int64(before - len(c.sealed))
}

// ranges covers the times of keys that are in order.
func ranges(keys []record.Key) (times [][2]int64) {
	for some := range slices.Chunk(keys, (len(keys)+archive.MaxTimes-1)/archive.MaxTimes) {
		times = append(times, [2]int64{some[0].Time, some[len(some)-1].Time})
	}
	return times
}

func (c *comparison) ask(ctx context.Context, q archive.Question, each func(record.Key, archive.Digest)) error {
	for {
		page, err := c.server.Digests(ctx, q)
		if err != nil {
			return fmt.Errorf("asking the server: %w", err)
		}
		c.dropped = c.dropped.Max(page.Dropped)
		for _, d := range page.Records {
			key, _ := record.ParseName(d.Name) // No seal has the zero key.
			each(key, d)
		}
		if q.After = page.Next; q.After == "" {
			return nil
		}
	}
}
