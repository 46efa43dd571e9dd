package sealer

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive"
)

const stateVersion = 1

// state is the format of Config.StateFile. Only Begins is lost with it, and only until the first seal.
type state struct {
	Version int    `json:"version"`
	Archive string `json:"archive"`
	// Begins is the store's version when the server first ran with this archive.
	Begins int64 `json:"begins,string"`
	// LastSeal keeps the server from writing a seal again that was removed.
	LastSeal string `json:"lastSeal,omitempty"`

	// Checked is the last seal that was checked once, which reaches until CheckedUntil. Rechecked is the last of the
	// current round over all seals.
	Checked      int64     `json:"checked,omitempty"`
	CheckedUntil time.Time `json:"checkedUntil,omitzero"`
	Rechecked    int64     `json:"rechecked,omitempty"`
	// Faults are the checks that failed. Each is repeated until it passes.
	Faults []fault `json:"faults,omitempty"`
}

type fault struct {
	// From is the seal that the check began with, and To the last.
	From    int64  `json:"from"`
	To      int64  `json:"to"`
	Problem string `json:"problem"`
}

func (s *Sealer) loadState() error {
	data, err := os.ReadFile(s.StateFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err == nil && json.Unmarshal(data, &s.state) != nil {
		klog.InfoS("The archive's state in the data folder is damaged, so the archive alone says where to go on", "file", s.StateFile)
		s.state = state{}
	}
	if s.state.Version > stateVersion {
		return fmt.Errorf("%s is from a later release: upgrade kube-audits", s.StateFile)
	}
	if s.state.Archive != s.Bucket.String() {
		s.state = state{Version: stateVersion, Archive: s.Bucket.String()}
	}
	s.last, _ = archive.Keys(nil).OpenSeal([]byte(s.state.LastSeal)) // There may be none.
	return nil
}

// update changes the state and saves it.
func (s *Sealer) update(change func(*state)) error {
	s.saving.Lock()
	defer s.saving.Unlock()
	s.mutex.Lock()
	change(&s.state)
	s.observe()
	data, _ := json.Marshal(s.state) // It has no value that could fail.
	s.mutex.Unlock()
	return disk.WriteFile(s.StateFile, data)
}

func (s *Sealer) currentState() state {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.state
}
