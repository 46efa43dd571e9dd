package nodes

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

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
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

// Identity reports false until ClickHouse has answered once, in this run or in one with the same IdentityFile.
func (s *Set) Identity() (Identity, bool) {
	known := s.identity.Load()
	if known.Seed == "" {
		return Identity{}, false
	}
	return Identity{
		ID: known.id(), Secret: sha256.Sum256([]byte("secret " + known.Seed)), Inherited: known.Inherited, Since: time.Unix(known.Since, 0),
	}, true
}

// identityFile is what a server knows of its store without asking ClickHouse. It is the format of Config.IdentityFile.
type identityFile struct {
	Seed      string `json:"seed"`
	Inherited bool   `json:"inherited,omitempty"`
	Since     int64  `json:"since"`
	// Members are the IDs of a cluster's nodes.
	Members []string `json:"members,omitempty"`
}

func (m *identityFile) id() string {
	return shortID("store " + m.Seed)
}

// shortID gives a name that may be logged.
func shortID(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:6])
}

func loadIdentity(path string) (*identityFile, error) {
	known := new(identityFile)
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
func (s *Set) remember(ctx context.Context, known *identityFile) {
	s.identity.Store(known)
	data, _ := json.Marshal(known) // It has only strings and numbers.
	if s.config.IdentityFile == "" || string(data) == s.remembered {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	if err := s.identityDisk.Do(ctx, func() error { return disk.WriteFile(s.config.IdentityFile, data) }); err != nil {
		s.saveLog.Do(func() { klog.ErrorS(err, "Could not save the store's identity") })
		return
	}
	s.remembered = string(data)
}

// Verify makes sure, once for each connection, that it leads to our store. One address can lead to
// several servers, and to another one after each restart.
func (s *Set) Verify(ctx context.Context, c *conn.Connection, h *Health) error {
	if c.Store == h.seed {
		return nil
	}
	found, err := readMigrations(ctx, c, s.Layout)
	if err != nil {
		return err
	}
	if !found.notes.has(noteStore, h.seed) || !c.AwaitIdle() {
		return errors.New("the connection does not lead to the store that this server uses")
	}
	c.Store = h.seed
	return nil
}
