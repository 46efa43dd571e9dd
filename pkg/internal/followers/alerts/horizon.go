package alerts

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
	"kubeaudits.io/kube-audits/pkg/record"
)

// window is how long a finding fires, and how late its record may arrive.
const window = time.Hour

// horizon is the time before which a request must have ended to page nobody. It trails the clock by the window, so an
// old log is no news. It stands still while this server, ClickHouse or Alertmanager is away or the spool holds
// records, so nothing that happened meanwhile is passed over.
type horizon struct {
	file string
	// micros is in Unix microseconds.
	micros atomic.Int64
	// moved and spooled belong to the sender.
	moved, spooled time.Time
}

func openHorizon(file string) (*horizon, error) {
	h := &horizon{file: file, moved: time.Now()}
	text, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		return h, h.set(time.Now().Add(-window).UnixMicro())
	} else if err == nil {
		var at time.Time
		at, err = time.Parse(time.RFC3339, strings.TrimSpace(string(text)))
		h.micros.Store(at.UnixMicro())
	}
	if err != nil {
		return nil, fmt.Errorf("%w; remove %s to alert from now on", err, file)
	}
	return h, nil
}

func (h *horizon) get() int64 {
	return h.micros.Load()
}

func (h *horizon) set(micros int64) error {
	h.micros.Store(micros)
	return disk.WriteFile(h.file, fmt.Appendln(nil, time.UnixMicro(micros).UTC().Format(time.RFC3339)))
}

func (h *horizon) noteSpooling() {
	h.spooled = time.Now()
}

// advance is told up to which version all was sent, but for waiting records that ended at a time or later.
func (h *horizon) advance(version, oldestWaiting int64) error {
	// The spool is looked at about once a second, and may have been drained just after.
	const unseen = 3 * time.Second
	// After an outage it catches up at twice the speed of the clock. A leap would pass over what senders still hold.
	step := 2 * min(time.Since(h.moved), 2*resend)
	h.moved = time.Now()
	judged := time.Unix(0, version)
	next := min(h.get()+step.Microseconds(), judged.Add(-window).UnixMicro(), oldestWaiting)
	if next <= h.get() || judged.Before(h.spooled.Add(unseen)) {
		return nil
	}
	return h.set(next)
}

// endOf returns when a record was logged. A long exec may be logged only at its end.
func endOf(r *record.Record) int64 {
	return max(r.Time, r.StageTime)
}
