// Package past is the one place that looks up the earlier writes to objects. Changes, findings and traces
// all ask here, for many objects at once.
package past

import (
	"context"
	"maps"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// batchBytes is about the most that the records in memory take.
const batchBytes = 12 << 20

// Reader is the part of the store that is needed.
type Reader interface {
	Earlier(ctx context.Context, q *query.Query, times map[read.Object][]int64, count int) (map[read.Object][]read.Outline, error)
	Fetch(ctx context.Context, entries []read.Entry) ([]record.Record, error)
}

// Explain returns the change that each record made, or nil where the options leave it out.
func Explain(ctx context.Context, reader Reader, records []auditsv1.KubernetesAudit, options history.Options) ([]*auditsv1.Change, error) {
	searches, changes := make([]*search, len(records)), make([]*auditsv1.Change, len(records))
	for i := range records {
		w := history.NewWrite(&records[i])
		target := w.Target()
		if target.Name = w.ObjectName(); w.Verb == "deletecollection" {
			target.Name = options.Name
		}
		searches[i] = &search{index: i, write: w}
		if w.NeedsPast(options) {
			// Any other write that succeeded shows that the object had not gone with its collection.
			searches[i].objects = objectsOf(w.Cluster, target, w.Creates() || w.Verb == "deletecollection")
			searches[i].wantsCopy = options.State
		}
	}
	return changes, run(ctx, reader, searches, func(s *search, earlier []*history.Write) (err error) {
		changes[s.index], err = history.Explain(s.write, earlier, options)
		return err
	})
}

// Ask is for an object as it was when a request took effect.
type Ask struct {
	Request *auditsv1.KubernetesAudit
	// Object is in the cluster of the request. If it is nil, it is the request's own target.
	Object *auditsv1.ObjectReference
}

// CopiesBefore answers each ask.
func CopiesBefore(ctx context.Context, reader Reader, asks []Ask) ([]history.Copy, error) {
	searches, copies, names := make([]*search, len(asks)), make([]history.Copy, len(asks)), make([]string, len(asks))
	for i, ask := range asks {
		request, target := ask.Request, ask.Request.Target()
		if ask.Object != nil {
			// Its own bodies and versions say nothing of another object.
			request, target = &auditsv1.KubernetesAudit{Event: auditsv1.Event{RequestReceivedTimestamp: request.RequestReceivedTimestamp}}, *ask.Object
		}
		searches[i], names[i] = &search{index: i, write: history.NewWrite(request)}, target.Name
		if target.Name != "" {
			searches[i].objects = objectsOf(ask.Request.Cluster, target, true)
		}
	}
	return copies, run(ctx, reader, searches, func(s *search, earlier []*history.Write) error {
		copies[s.index] = history.CopyBefore(s.write, names[s.index], earlier)
		return nil
	})
}

// run takes up to four statements: three find the earlier writes to all the objects, and one reads them. Only
// reading tells a dry run or an answer that is not the object, so where it meets one it searches again, further back.
func run(ctx context.Context, reader Reader, searches []*search, visit func(*search, []*history.Write) error) error {
	q := query.Query{Until: query.Forever, Where: append(history.Writes(), worthReading()...)}
	given := map[string]*history.Write{}
	for _, s := range searches {
		given[s.write.Name] = s.write
	}
	for isLast := false; len(searches) > 0; isLast = true {
		if err := find(ctx, reader, q, searches); err != nil {
			return err
		}
		var again []*search
		for len(searches) > 0 {
			// Large objects are read in several goes, to bound the memory.
			var entries []read.Entry
			n, bytes := 0, 0
			for ; n < len(searches) && bytes < batchBytes; n++ {
				for _, o := range searches[n].found {
					entries, bytes = append(entries, o.Entry), bytes+o.Bytes
				}
			}
			known, err := fetch(ctx, reader, entries, given)
			if err != nil {
				return err
			}
			for _, s := range searches[:n] {
				if earlier, enough := s.among(known); !enough && !isLast {
					s.goesAllTheWay, again = true, append(again, s)
				} else if err := visit(s, earlier); err != nil {
					return err
				}
			}
			searches = searches[n:]
		}
		searches, q.Where = again, append(q.Where, history.NotDryRun())
	}
	return nil
}

// fetch returns the given writes and those of the entries, by the names of their records.
func fetch(ctx context.Context, reader Reader, entries []read.Entry, given map[string]*history.Write) (map[string]*history.Write, error) {
	known, missing := maps.Clone(given), map[record.Key]read.Entry{}
	for _, entry := range entries {
		if known[entry.Key.Name()] == nil {
			missing[entry.Key] = entry
		}
	}
	if len(missing) == 0 {
		return known, nil
	}
	records, err := reader.Fetch(ctx, slices.Collect(maps.Values(missing)))
	for i := range records {
		event, err := records[i].Event()
		if err != nil {
			return nil, err
		}
		name := records[i].Name()
		known[name] = history.NewWrite(&auditsv1.KubernetesAudit{ObjectMeta: metav1.ObjectMeta{Name: name}, Event: event})
	}
	return known, err
}
