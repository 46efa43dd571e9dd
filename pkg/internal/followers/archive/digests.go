package archive

import (
	"context"

	"kubeaudits.io/kube-audits/pkg/internal/intake/verbatim"
)

// DigestsParameter turns a list of kubernetes-audits into a Question, which is its value as JSON.
const DigestsParameter = "digests"

// Server tells what a database holds, so that it can be compared with an archive.
type Server interface {
	Digests(context.Context, Question) (*Digests, error)
}

// Question selects records by their first arrival, or else by ranges of their time. With neither it selects none.
type Question struct {
	Arrivals Span `json:"arrivals,omitzero"`
	// Times are in Unix microseconds, with both ends.
	Times [][2]int64 `json:"times,omitempty"`
	// After is the Next of the page before.
	After string `json:"after,omitempty"`
}

// MaxTimes limits the ranges of a Question.
const MaxTimes = 100

// Digests is a page of the answer.
type Digests struct {
	Kind    string   `json:"kind"`
	Records []Digest `json:"records"`
	Next    string   `json:"next,omitempty"`
	// Store is the ID of the database, and Version its current one.
	Store   string `json:"store"`
	Version int64  `json:"version,string"`
	// Dropped is what the server's flags let retention drop.
	Dropped Cutoffs `json:"dropped"`
	// LastSeal is the newest that the server knows, if it has an archive.
	LastSeal []byte `json:"lastSeal,omitempty"`
}

// DigestsKind is the Kind of Digests.
const DigestsKind = "RecordDigests"

// Digest is one stored record.
type Digest struct {
	Name    string `json:"name"`
	Routine bool   `json:"routine,omitempty"`
	// Sum is a verbatim.Sum.
	Sum []byte `json:"sum"`
	// Fault says what is wrong with its rows in themselves.
	Fault string `json:"fault,omitempty"`
}

// Is reports whether the record has this sum.
func (d Digest) Is(sum verbatim.Sum) bool { return string(d.Sum) == string(sum[:]) }
