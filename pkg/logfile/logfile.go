// Package logfile reads audit events from the files that people have. It recognises compression,
// encoding and format by content, and holds one record in memory at a time.
package logfile

import (
	"errors"
	"fmt"
	"io"

	"kubeaudits.io/kube-audits/pkg/internal/intake/formats"
)

// Event is one audit event, or the reason why a record gave none.
type Event struct {
	// Data is an audit.k8s.io event as one line of JSON. It is valid until the callback returns.
	Data []byte
	// Cluster is the cluster that an export of kube-audits or of the paged API names, else empty.
	Cluster string
	// Line is where the record starts in the decompressed text, from 1.
	Line int
	// NotUTF8 is set if the record had bytes that are not UTF-8. Data has U+FFFD in their place.
	NotUTF8 bool
	// Err quotes nothing of the record.
	Err error
}

var errUnknown = errors.New("unknown format: expected audit events in JSON, YAML or CSV")

// Read calls yield for each event or broken record of r, until that returns false. What is plainly no audit
// event is skipped. An error means that the rest of r cannot be read, or that all of it was skipped.
func Read(r io.Reader, yield func(Event) bool) error {
	var errs []error
	var found, skipped int
	formats.File{
		Content: r,
		Yield: func(e formats.Event) bool {
			if !e.Exported {
				e.Cluster = ""
			}
			return yield(Event{Data: e.Data, Cluster: e.Cluster, Line: e.Line, NotUTF8: e.NotUTF8, Err: e.Err})
		},
		Done: func(s formats.Summary) {
			if found, skipped = found+s.Found, skipped+s.Skipped; s.Err != nil && s.Member != "" {
				s.Err = fmt.Errorf("%s: %w", s.Member, s.Err)
			}
			if s.Err != nil {
				errs = append(errs, s.Err)
			}
		},
	}.Read()
	if len(errs) == 0 && found == 0 && skipped > 0 {
		return errUnknown
	}
	return errors.Join(errs...)
}
