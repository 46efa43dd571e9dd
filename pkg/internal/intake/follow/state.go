package follow

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
)

const stateVersion = 1

// stateFile is the stored format.
type stateFile struct {
	Version int                 `json:"version"`
	Files   map[string]progress `json:"files"`
}

// progress is how far one file was sent.
type progress struct {
	Sent place `json:"sent"`
	// Size and Modified are what the file had when it was last read to its end. They spare reading it again.
	Size     int64 `json:"size"`
	Modified int64 `json:"modified"`
}

type state struct {
	path  string
	lock  *flock.Flock
	files map[string]progress
	// former has the places of the poll before, when a file that has since been renamed still had its own.
	former  []place
	written []byte
	saved   time.Time
}

func openState(path string, logf func(string, ...any)) (*state, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, fmt.Errorf("the folder of the state file: %w", err)
	}
	s := &state{path: path, lock: flock.New(path + ".lock"), files: map[string]progress{}}
	if locked, err := s.lock.TryLock(); err != nil {
		return nil, fmt.Errorf("locking the state file: %w", err)
	} else if !locked {
		return nil, fmt.Errorf("the state file %s is in use by another import; give each log its own", path)
	}
	err := s.load(logf)
	if err == nil {
		err = s.save()
	}
	if err != nil {
		return nil, errors.Join(err, s.lock.Close())
	}
	return s, nil
}

func (s *state) load(logf func(string, ...any)) error {
	data, err := os.ReadFile(s.path)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	var stored stateFile
	err = json.Unmarshal(data, &stored)
	if err == nil && stored.Version == stateVersion {
		maps.Copy(s.files, stored.Files)
		s.former = s.currentPlaces()
		return nil
	}
	// It may be somebody's file, named by mistake, and so is kept.
	aside := s.path + ".unreadable"
	logf("%s is no state file of this release. It is kept as %s, and the logs are sent from their start", s.path, aside)
	return os.Rename(s.path, aside)
}

// places returns all the places that were sent.
func (s *state) places() []place {
	return append(s.currentPlaces(), s.former...)
}

func (s *state) currentPlaces() (places []place) {
	for _, file := range s.files {
		if file.Sent.To > file.Sent.From {
			places = append(places, file.Sent)
		}
	}
	return places
}

func (s *state) isDone(name string, info os.FileInfo) bool {
	file := s.files[name]
	return file.Size == info.Size() && file.Modified == info.ModTime().UnixNano()
}

func (s *state) advance(name string, sent place) {
	s.files[name] = progress{Sent: sent}
}

func (s *state) finish(name string, info os.FileInfo) {
	s.files[name] = progress{Sent: s.files[name].Sent, Size: info.Size(), Modified: info.ModTime().UnixNano()}
}

// keepOnly ends a poll, and forgets the files that are gone.
func (s *state) keepOnly(present map[string]bool) {
	s.former = s.currentPlaces()
	maps.DeleteFunc(s.files, func(name string, _ progress) bool { return !present[name] })
}

func (s *state) save() error {
	s.saved = time.Now()
	data, err := json.Marshal(stateFile{Version: stateVersion, Files: s.files})
	if err != nil || bytes.Equal(data, s.written) {
		return err
	}
	if err := disk.WriteFile(s.path, data); err != nil {
		return fmt.Errorf("writing the state file: %w", err)
	}
	s.written = data
	return nil
}

func (s *state) close() error {
	return errors.Join(s.save(), s.lock.Close())
}
