package ingest

import (
	"bufio"
	"errors"
	"io"
	"net/http"
	"slices"

	"kubeaudits.io/kube-audits/pkg/internal/intake/formats"
	"kubeaudits.io/kube-audits/pkg/internal/intake/verbatim"
	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/record"
)

var errForeignName = errors.New("the record's name does not follow from its event, and only a sender for all clusters may restore such a one")

// readArchived reads the lines of an archive, which need no repair.
func readArchived(_ *upload, _ *http.Request, text io.Reader, yield func(formats.Event) bool) formats.Summary {
	summary := formats.Summary{SawJSON: true}
	lines := bufio.NewScanner(text)
	lines.Buffer(make([]byte, 64<<10), 8*jsonscan.MaxEventBytes)
	for lines.Scan() {
		summary.Found++
		event := formats.Event{Data: lines.Bytes(), Line: summary.Found}
		if _, event.Cluster, event.Err = verbatim.Head(event.Data); !yield(event) {
			break
		}
	}
	summary.Err = lines.Err()
	return summary
}

// decodeArchived gives a record as it was stored. Its masks stay as they are, and reads apply today's.
func (u *upload) decodeArchived(cluster string, line []byte, r *record.Record) error {
	switch err := verbatim.Parse(line, r); {
	case err != nil:
		return err
	case r.Cluster != cluster:
		return errors.New("a record keeps its cluster, so it is restored by a post to /ingest/-/restore")
	// Any other name, as those of record names 1 are, could be that of another cluster's record.
	case r.Family() != r.UsualKey().Family() && !slices.Contains(u.sender.clusters, anyCluster):
		return errForeignName
	}
	r.Restored = true
	return nil
}
