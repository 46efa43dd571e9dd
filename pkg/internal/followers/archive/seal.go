package archive

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"golang.org/x/mod/sumdb/tlog"
)

const (
	sealTitle = "kube-audits seal v1"
	// MaxSealBytes is more than any seal takes.
	MaxSealBytes = 32 << 20
)

// Seal vouches for the records that first arrived in one interval, and for the seal before it.
type Seal struct {
	// Number starts at 1. Previous is the SHA-256 of the file of the seal before, or zero.
	Number   int64     `json:"number"`
	Previous tlog.Hash `json:"previous"`
	Time     time.Time `json:"time"`
	// IntervalSeconds is how soon the next seal was due, unless Closed says that the server was shutting down.
	IntervalSeconds float64 `json:"intervalSeconds"`
	Closed          bool    `json:"closed,omitempty"`
	// Store is the ID of the database, whose order of arrival the spans refer to.
	Store string `json:"store"`
	// Arrivals continues that of the seal before.
	Arrivals Span `json:"arrivals"`
	// Begins is the version at which the archive began, or 0 if no record is older. Earlier works from 0 up to it, in
	// the seals of records from before the archive.
	Begins  int64 `json:"begins,string"`
	Earlier Span  `json:"earlier"`
	// Dropped is what retention may have dropped from the database, and Expired from the archive.
	Dropped Cutoffs `json:"dropped"`
	Expired Cutoffs `json:"expired"`
	Files   []File  `json:"files,omitempty"`

	// Key is the public key that signed it, and Signed its file.
	Key    string `json:"-"`
	Signed []byte `json:"-"`
}

// Span is the versions after From, up to and with To. They are times of arrival, in Unix nanoseconds.
type Span struct {
	From int64 `json:"from,string"`
	To   int64 `json:"to,string"`
}

// File is a seal's entry for a file of records.
type File struct {
	Name    string    `json:"name"`
	Records int64     `json:"records"`
	Root    tlog.Hash `json:"root"`
	Bytes   int64     `json:"bytes"`
	SHA256  tlog.Hash `json:"sha256"`
}

// Place returns what the file's name says.
func (f File) Place() Place {
	place, _ := PlaceOf(f.Name) // OpenSeal has checked it.
	return place
}

// Sign sets Key and Signed.
func (s *Seal) Sign(signer *Signer) {
	text, _ := json.Marshal(s) // It has no value that could fail.
	s.Key, s.Signed = signer.Public, signer.sign(sealTitle, string(text)+"\n")
}

// Hash is the Previous of the next seal.
func (s *Seal) Hash() tlog.Hash { return sha256.Sum256(s.Signed) }

// Until returns the time up to which all that arrived is sealed.
func (s *Seal) Until() time.Time { return time.Unix(0, s.Arrivals.To).UTC() }

// Interval returns IntervalSeconds.
func (s *Seal) Interval() time.Duration {
	return time.Duration(s.IntervalSeconds * float64(time.Second))
}

// Late returns how long after a seal the lack of another means that something is wrong.
func Late(interval time.Duration) time.Duration { return 3*interval + 5*time.Second }

// OpenSeal checks the signature of a seal's file, and reads it.
func (k Keys) OpenSeal(signed []byte) (*Seal, error) {
	text, key, err := k.open(sealTitle, signed)
	if err != nil {
		return nil, err
	}
	s := &Seal{Key: key, Signed: signed}
	if err := json.Unmarshal([]byte(text), s); err != nil {
		return nil, fmt.Errorf("its text cannot be read: %w", err)
	}
	for _, f := range s.Files {
		if place, ok := PlaceOf(f.Name); !ok || place.Seal != s.Number || f.Records < 1 || f.Bytes > MaxFileBytes {
			return nil, fmt.Errorf("it lists %.100q, which is no file of its own", f.Name)
		}
	}
	return s, nil
}

// Follows says why a seal cannot be the next after another.
func (s *Seal) Follows(before *Seal) error {
	switch {
	case s.Previous != before.Hash():
		return fmt.Errorf("it does not follow seal %d: one of the two was replaced, or is from another archive", before.Number)
	case s.Arrivals.From != before.Arrivals.To || s.Earlier.From != before.Earlier.To || s.Begins != before.Begins:
		return errors.New("it does not begin where the seal before it ends")
	}
	return nil
}
