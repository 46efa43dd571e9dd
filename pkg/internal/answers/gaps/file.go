package gaps

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"time"

	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
)

const (
	fileVersion  = 1
	maxDowntimes = 100
)

// state is the stored format. All of it but the downtimes can be worked out from the store again.
type state struct {
	Version int `json:"version"`
	// Saved is when the file was written, in Unix microseconds. It is 0 until the store's past has been read.
	Saved     int64               `json:"saved"`
	Downtimes []span              `json:"downtimes"`
	Clusters  map[string]*cluster `json:"clusters"`
}

// Open reads the file of the run before. It starts anew if there is none that it can use.
func Open(config Config) *Tracker {
	t := &Tracker{config: config, ready: make(chan struct{})}
	var err error
	t.state, err = load(config.File)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		klog.ErrorS(err, "Could not read the known gaps; looking for them in the store again", "file", config.File)
	}
	if err != nil || t.Clusters == nil {
		t.state = state{Version: fileVersion, Clusters: map[string]*cluster{}}
		return t
	}
	// The file is touched between saves. A time far past the last one is that of a copy.
	stopped := t.Saved
	if info, err := os.Stat(config.File); err == nil && info.ModTime().Sub(time.UnixMicro(stopped)) < 2*refreshInterval {
		stopped = max(stopped, info.ModTime().UnixMicro())
	}
	// Senders retry through a quick restart.
	if down := (span{From: stopped, To: time.Now().UnixMicro()}); down.length() >= MinThreshold {
		t.Downtimes = append(t.Downtimes[max(0, len(t.Downtimes)+1-maxDowntimes):], down)
	}
	return t
}

func load(path string) (s state, _ error) {
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &s)
	}
	if err == nil && s.Version != fileVersion {
		err = fmt.Errorf("its version is %d, not %d", s.Version, fileVersion)
	}
	maps.DeleteFunc(s.Clusters, func(_ string, c *cluster) bool { return c == nil || len(c.Spans) == 0 })
	return s, err
}

// touch notes that the server still runs, without the cost of a durable write.
func (t *Tracker) touch() error {
	return os.Chtimes(t.config.File, time.Time{}, time.Now())
}

// save also forgets what is past the retention.
func (t *Tracker) save() error {
	oldest := t.config.Store.OldestKept()
	t.mu.Lock()
	maps.DeleteFunc(t.Clusters, func(_ string, c *cluster) bool {
		// The last such span stays, since a gap after it may reach into what is kept.
		kept := slices.IndexFunc(c.Spans, func(s span) bool { return s.To >= oldest })
		if kept < 0 {
			kept = len(c.Spans)
		}
		c.Spans = c.Spans[max(0, kept-1):]
		return c.Spans[len(c.Spans)-1].To < oldest-retireAfter.Microseconds()
	})
	t.Saved, t.urgent = time.Now().UnixMicro(), false
	data, err := json.Marshal(t.state)
	t.mu.Unlock()
	if err != nil {
		return err
	}
	return disk.WriteFile(t.config.File, data)
}
