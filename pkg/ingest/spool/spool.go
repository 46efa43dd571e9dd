// Package spool keeps acknowledged records on disk while ClickHouse is away.
package spool

import (
	"context"

	"kubeaudits.io/kube-audits/pkg/internal/files/batches"
	"kubeaudits.io/kube-audits/pkg/record"
)

// ErrFull means that the spool has reached its limit.
var ErrFull = batches.ErrFull

// Stats describe what waits in a spool.
type Stats batches.Stats

// Spool is a folder of files, each with the records of one Append. One process owns it.
type Spool struct {
	folder *batches.Folder
}

// Open takes over what an earlier run left in dir. It refuses files of a format that it does not know.
func Open(dir string, limit int64) (*Spool, error) {
	folder, err := batches.Open(dir, limit)
	if err != nil {
		return nil, err
	}
	return &Spool{folder}, nil
}

// Append returns nil once all the records would survive a power cut. It never makes room by dropping others.
func (s *Spool) Append(records []*record.Record) error {
	return s.folder.Append(records)
}

// Drain hands the files that are there now to insert, oldest first, and removes each once it is
// inserted. It stops at the first error of insert. Only one Drain may run at a time.
func (s *Spool) Drain(ctx context.Context, insert func(context.Context, []*record.Record) error) error {
	return s.folder.Drain(ctx, insert)
}

// Stats returns the state of the spool.
func (s *Spool) Stats() Stats {
	return Stats(s.folder.Stats())
}
