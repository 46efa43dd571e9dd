package store

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
)

// Identity tells a store from every other. It is the same for all servers of the store, and after a restore.
type Identity struct {
	ID string
	// Secret is known only to those who can read the database.
	Secret [32]byte
	// Inherited is set if the store was in use before it had an identity, which it has had Since.
	Inherited bool
	Since     time.Time
}

// Identity reports false until ClickHouse has answered once, in this run or in one with the same MemoryFile.
func (s *Store) Identity() (Identity, bool) {
	known := s.memory.Load()
	if known.Seed == "" {
		return Identity{}, false
	}
	return Identity{
		ID: known.id(), Secret: sha256.Sum256([]byte("secret " + known.Seed)), Inherited: known.Inherited, Since: time.Unix(known.Since, 0),
	}, true
}

// memory is what a server knows of its store without asking ClickHouse. It is the format of Config.MemoryFile.
type memory struct {
	Seed      string `json:"seed"`
	Inherited bool   `json:"inherited,omitempty"`
	Since     int64  `json:"since"`
	// Members are the IDs of a cluster's nodes.
	Members []string `json:"members,omitempty"`
}

func (m *memory) id() string {
	return shortID("store " + m.Seed)
}

// shortID gives a name that may be logged.
func shortID(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:6])
}

func loadMemory(path string) (*memory, error) {
	known := new(memory)
	data, err := os.ReadFile(path)
	if path == "" || errors.Is(err, fs.ErrNotExist) {
		return known, nil
	} else if err == nil {
		err = json.Unmarshal(data, known)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the store's identity from %s: %w", path, err)
	}
	return known, nil
}

// remember is tried again by each probe until the file is written: a full disk must not stop reads.
func (s *Store) remember(ctx context.Context, known *memory) {
	s.memory.Store(known)
	data, _ := json.Marshal(known) // It has only strings and numbers.
	if s.config.MemoryFile == "" || string(data) == s.remembered {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	if err := s.memoryDisk.Do(ctx, func() error { return disk.WriteFile(s.config.MemoryFile, data) }); err != nil {
		s.outageLog.Do(func() { klog.ErrorS(err, "Could not save the store's identity") })
		return
	}
	s.remembered = string(data)
}

// verify makes sure, once for each connection, that it leads to our store. One address can lead to
// several servers, and to another one after each restart.
func (s *Store) verify(ctx context.Context, c *connection, h *health) error {
	if c.store == h.seed {
		return nil
	}
	found, err := readLedger(ctx, c, s.layout)
	if err != nil {
		return err
	}
	if !found.notes.has(noteStore, h.seed) || !c.awaitIdle() {
		return errors.New("the connection does not lead to the store that this server uses")
	}
	c.store = h.seed
	return nil
}
