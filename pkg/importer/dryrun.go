package importer

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/intake/formats"
	"kubeaudits.io/kube-audits/pkg/printable"
	"kubeaudits.io/kube-audits/pkg/record"
)

// maxNamed limits the formats and clusters that a dry run tells apart.
const maxNamed = 20

// dryRun takes the receiver's place. It decodes as the receiver does, with the built-in masks, and stores nothing.
type dryRun struct {
	decoder *record.Decoder

	mu             sync.Mutex
	formats, named map[string]int
	repaired       int
	// These count the records, and those that lack something.
	records, noUser, noObject, noCode, noBody int
	first                                     *record.Record
}

func newDryRun() *dryRun {
	decoder, _ := record.NewDecoder(record.Redaction{}) // Only a path can be wrong.
	return &dryRun{decoder: decoder, formats: map[string]int{}, named: map[string]int{}}
}

// recognised notes what the reader says of an event.
func (d *dryRun) recognised(event *formats.Event) {
	d.mu.Lock()
	defer d.mu.Unlock()
	count := func(counts map[string]int, name string) {
		if name != "" && (counts[name] > 0 || len(counts) < maxNamed) {
			counts[name]++
		}
	}
	count(d.formats, cmp.Or(event.Format, "audit.k8s.io events"))
	count(d.named, event.Cluster)
	if event.Repaired {
		d.repaired++
	}
}

func (d *dryRun) deliver(_ context.Context, b *batch) (answer receipt.Receipt, _ error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	summary := formats.ReadJSON(bytes.NewReader(b.body), receipt.MaxRequestBytes, func(event formats.Event) bool {
		r, err := new(record.Record), event.Err
		if err == nil {
			err = d.decoder.Decode(b.cluster, event.Data, r)
		}
		if err != nil {
			answer.Rejected++
			answer.Problems = append(answer.Problems, receipt.Problem{Line: event.Line, Reason: err.Error()})
			return true
		}
		answer.Accepted++
		answer.Notices = formats.AppendNotices(answer.Notices, r, event.Line)
		d.count(r)
		return true
	})
	answer.Skipped = summary.Skipped
	return answer, summary.Err
}

func (d *dryRun) count(r *record.Record) {
	d.records++
	for counter, lacks := range map[*int]bool{
		&d.noUser: r.User.Name == "", &d.noObject: r.Object.Resource == "", &d.noCode: r.Code == 0, &d.noBody: r.RequestObject == "" && r.ResponseObject == "",
	} {
		if lacks {
			*counter++
		}
	}
	// A record with an object shows more of what was understood.
	if d.first == nil || d.first.Object.Resource == "" && r.Object.Resource != "" {
		d.first = r
	}
}

func (d *dryRun) print(out io.Writer) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.first == nil || out == nil {
		return nil
	}
	list := func(title string, counts map[string]int) {
		for _, name := range slices.Sorted(maps.Keys(counts)) {
			fmt.Fprintf(out, "%s: %.200s (%s)\n", title, printable.Line(name), render.Counted(counts[name], "event"))
		}
	}
	list("Recognised", d.formats)
	list("Cluster named in the input", d.named)
	fmt.Fprintf(out, "Of %s, %d needed repair; %d lack a user, %d lack an object, %d lack a code and %d lack a body.\n",
		render.Counted(d.records, "record"), d.repaired, d.noUser, d.noObject, d.noCode, d.noBody)
	event, err := d.first.Event()
	if err != nil {
		return err
	}
	text, err := json.MarshalIndent(auditsv1.KubernetesAudit{ObjectMeta: metav1.ObjectMeta{Name: d.first.Name()}, Event: event}, "", "  ")
	if err != nil {
		return err
	}
	fmt.Fprintln(out, "One record as it would be stored, with the built-in masks:")
	for line := range bytes.Lines(text) {
		fmt.Fprintln(out, printable.Line(string(bytes.TrimSuffix(line, []byte{'\n'}))))
	}
	return nil
}
