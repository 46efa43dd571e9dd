// Package gaps knows the times from which a live cluster's trail has no records, so that an empty hour does not look
// like a quiet one.
//
// It keeps, for each cluster, the spans of time that have records. The receiver adds to them, and what lies between
// two is a gap. So asking costs no statement, and a gap shrinks as soon as its records arrive, however late.
package gaps

import (
	"slices"
	"sync"
	"time"
)

const (
	// DefaultThreshold is longer than a sender's usual delay. An idle cluster still logs every few seconds.
	DefaultThreshold = 5 * time.Minute
	// MinThreshold is the shortest silence that can be a gap. It is one if the server was down meanwhile.
	MinThreshold = 30 * time.Second
	// liveDelay is how late a record may arrive and still show that its cluster is live. Firehose can buffer for so long.
	liveDelay = 15 * time.Minute
	// retireAfter is the silence after which a cluster is taken to be gone, and no longer warned of.
	retireAfter = 7 * 24 * time.Hour
	// maxSpans bounds the memory for a cluster that logs only now and then. Its oldest gaps are forgotten.
	maxSpans = 10_000
)

// Config is what a tracker is made of.
type Config struct {
	Store Store
	// Shared is set if other servers may write to the store.
	Shared bool
	// File keeps the spans from one run to the next.
	File        string
	HostCluster string
	// Threshold is the shortest silence that is a gap.
	Threshold time.Duration
	// Retention is the shortest time for which any record is kept, or 0.
	Retention time.Duration
}

// Tracker is safe for concurrent use. A nil one notes nothing.
type Tracker struct {
	config Config
	// ready is closed once what the file said has been checked against the store.
	ready chan struct{}

	mu sync.Mutex
	state
	// urgent is set when a cluster has become live, which a crash should not undo.
	urgent bool
	// anyArrived and hostArrived are set once the store is known to have had a record, and one of the host cluster.
	anyArrived, hostArrived bool
}

type cluster struct {
	// Live is set once the cluster has sent events as they happened. One that was only imported has no gaps.
	Live  bool   `json:"live"`
	Spans []span `json:"spans"`
}

// Gap is a time from which a cluster has no records. From and To are those of the records around it.
type Gap struct {
	Cluster  string
	From, To time.Time
	// Open is set if nothing has come since. To is then the present.
	Open bool
	// ServerDown is set if this server was not running for some of it.
	ServerDown bool
}

// Note takes the times of records that are on a disk. An import does not make its cluster live.
func (t *Tracker) Note(name string, heard *Heard, imported bool) {
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.anyArrived, t.hostArrived = true, t.hostArrived || name == t.config.HostCluster
	now := time.Now()
	for _, s := range heard.spans {
		t.cover(name, s, now)
		if c := t.Clusters[name]; c != nil && !c.Live && !imported && now.Sub(time.UnixMicro(s.To)).Abs() < liveDelay {
			c.Live, t.urgent = true, true
		}
	}
}

// cover adds a span, with the lock held. A record from the future would hide a silence, or make a gap that is yet to come.
func (t *Tracker) cover(name string, s span, now time.Time) {
	if time.UnixMicro(s.From).Sub(now) > liveDelay {
		return
	}
	c := t.Clusters[name]
	if c == nil {
		c = &cluster{}
		t.Clusters[name] = c
	}
	c.Spans = add(c.Spans, span{From: min(s.From, now.UnixMicro()), To: min(s.To, now.UnixMicro())}, t.isGap)
	c.Spans = c.Spans[max(0, len(c.Spans)-maxSpans):]
}

func (t *Tracker) isGap(silence span) bool {
	return silence.length() >= t.config.Threshold || silence.length() >= MinThreshold && t.wasDown(silence)
}

// wasDown leaves a margin, since it is known only roughly when the server stopped.
func (t *Tracker) wasDown(silence span) bool {
	return slices.ContainsFunc(t.Downtimes, func(down span) bool { return down.overlap(silence) >= MinThreshold/2 })
}

// gapsOf returns the gaps that reach into a range, oldest first, with the lock held.
func (t *Tracker) gapsOf(name string, within span, now time.Time) (gaps []Gap) {
	c := t.Clusters[name]
	if c == nil || !c.Live {
		return nil
	}
	for i, before := range c.Spans {
		silence, open := span{From: before.To, To: now.UnixMicro()}, i == len(c.Spans)-1
		if !open {
			silence.To = c.Spans[i+1].From
		}
		// The first microsecond of a silence is that of a record.
		if silence.From+1 < within.To && within.From < silence.To && t.isGap(silence) && (!open || silence.length() < retireAfter) {
			gaps = append(gaps, Gap{Cluster: name, From: time.UnixMicro(silence.From), To: time.UnixMicro(silence.To), Open: open, ServerDown: t.wasDown(silence)})
		}
	}
	return gaps
}
