package once

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/intake/formats"
	"kubeaudits.io/kube-audits/pkg/record"
	"kubeaudits.io/kube-audits/pkg/redact"
)

// withoutRereadings leaves out the repaired events that are already stored as they were read before, by a release that
// repaired less. Such a record has another key or other content, and keeps both.
func (s Store) withoutRereadings(ctx context.Context, records []*record.Record) ([]*record.Record, error) {
	var times []int64
	for _, r := range records {
		if r.Repair.Time != 0 {
			times = append(times, r.Repair.Time)
		}
	}
	if len(times) == 0 {
		return records, nil
	}
	slices.Sort(times)
	stored, err := s.requestsAt(ctx, slices.Compact(times), records)
	if errors.Is(err, conn.ErrUnavailable) {
		return nil, err
	} else if err != nil {
		return nil, errLookup
	}
	// A record that was read as it is today stands for no other event. Keys and fingerprints decide about those.
	settled := map[*record.Record]bool{}
	for _, r := range records {
		request := requestOf(r, r.Repair.Time)
		stored[request] = slices.DeleteFunc(stored[request], func(old *record.Record) bool {
			same := readAlike(old, r)
			settled[r] = settled[r] || same
			return same
		})
	}
	found := map[*record.Record]*record.Record{}
	return slices.DeleteFunc(slices.Clone(records), func(r *record.Record) bool {
		if r.Repair.Time == 0 || settled[r] {
			return false
		}
		// Each stored record stands for one event, which the batch may hold twice.
		return slices.ContainsFunc(stored[requestOf(r, r.Repair.Time)], func(old *record.Record) bool {
			if taken := found[old]; taken != nil {
				return readAlike(taken, r)
			} else if isPoorerReading(old, r) {
				found[old] = r
			}
			return found[old] != nil
		})
	}), nil
}

// request is what every reading of an event agrees on.
type request struct {
	cluster string
	time    int64
}

func requestOf(r *record.Record, time int64) request { return request{r.Cluster, time} }

// requestsAt returns the stored records of these times that may be readings of the records.
func (s Store) requestsAt(ctx context.Context, times []int64, records []*record.Record) (map[request][]*record.Record, error) {
	ids := map[string]bool{}
	for _, r := range records {
		ids[r.AuditID] = true
	}
	stored := map[request][]*record.Record{}
	entries, err := s.Own("ingest").EntriesAt(ctx, times)
	for len(entries) > 0 && err == nil {
		piece := read.Within(entries, fetchBytes)
		var fetched []record.Record
		fetched, err = s.Own("ingest").Fetch(ctx, piece)
		for _, r := range fetched {
			if ids[r.AuditID] || formats.IsPlaceholder(r.AuditID) || r.Verb == "" {
				stored[requestOf(&r, r.Time)] = append(stored[requestOf(&r, r.Time)], &r)
			}
		}
		entries = entries[len(piece):]
	}
	return stored, err
}

// readAlike reports whether two records differ at most in what is masked.
func readAlike(a, b *record.Record) bool {
	return a.AuditID == b.AuditID && a.UsualKey() == b.UsualKey() && a.RequestURI == b.RequestURI &&
		a.RequestObject == b.RequestObject && a.ResponseObject == b.ResponseObject && a.Status == b.Status &&
		a.User.Extra == b.User.Extra && maps.Equal(annotationsOf(a), annotationsOf(b))
}

func annotationsOf(r *record.Record) (annotations map[string]string) {
	_ = json.Unmarshal([]byte(r.Annotations), &annotations) // It may have none.
	maps.DeleteFunc(annotations, func(key, _ string) bool { return strings.HasPrefix(key, auditsv1.GroupName+"/") })
	return annotations
}

// isPoorerReading reports whether old is the same event as r, apart from what repairs change.
func isPoorerReading(old, r *record.Record) bool {
	if r.Repair.Time != r.Time {
		// Nothing of it was understood but a time, which was taken for that of the stage.
		return old.Verb == "" && old.StageTime == r.Time
	}
	agree := func(old, repaired string) bool {
		return old == repaired || formats.IsPlaceholder(old) && repaired == "" || isMasked(old) || isMasked(repaired)
	}
	if !agree(old.AuditID, r.AuditID) || !agree(old.Stage, r.Stage) || !agree(old.Verb, r.Verb) || !agree(old.RequestURI, r.RequestURI) ||
		!agree(old.User.Name, r.User.Name) || !agree(old.Impersonated.Name, r.Impersonated.Name) || old.Code != r.Code ||
		old.StageTime != r.StageTime && old.StageTime != 0 || old.Object.Name != r.Object.Name && old.Object.Name != "" && !agree(old.Object.Name, r.Object.Name) {
		return false
	}
	mayLack := r.Repair.Bodies && strings.Contains(string(old.Annotations), auditsv1.AnnotationBodiesDropped)
	sameBody := func(old, repaired record.JSON) bool {
		if old == "" && mayLack {
			return true
		}
		a, b := outlineOf(old), outlineOf(repaired)
		return a.within(b) && b.within(a)
	}
	return sameBody(old.RequestObject, r.RequestObject) && sameBody(old.ResponseObject, r.ResponseObject)
}

func isMasked(text string) bool {
	return strings.Contains(text, redact.Mask) || strings.Contains(text, "UkVEQUNURUQ=")
}

// outline is what is left of a body however a pipeline changes it: under the letters of each path, its values as text.
type outline map[string]string

func outlineOf(body record.JSON) outline {
	o := outline{}
	var value any
	_ = json.Unmarshal([]byte(body), &value) // An absent body is nil.
	o.add("", value)
	return o
}

var (
	betweenEntries = strings.NewReplacer(",", "", " ", "", "\n", "", "\r", "")
	notLetter      = func(c rune) bool { return c|0x20 < 'a' || c|0x20 > 'z' }
)

func (o outline) add(path string, value any) {
	switch v := value.(type) {
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(v)) {
			o.add(path+strings.Join(strings.FieldsFunc(key, notLetter), ""), v[key])
		}
	case []any:
		for _, entry := range v {
			o.add(path, entry)
		}
	case string:
		var inner any
		if (strings.HasPrefix(v, "{") || strings.HasPrefix(v, "[")) && json.Unmarshal([]byte(formats.AsJSON(v)), &inner) == nil {
			o.add(path, inner)
		} else if whole, _ := strings.CutSuffix(v, ".0"); !formats.IsPlaceholder(v) {
			o[path] += strings.ToLower(betweenEntries.Replace(whole))
			if isMasked(v) {
				o[path] = redact.Mask
			}
		}
	case float64:
		o[path] += strconv.FormatFloat(v, 'f', -1, 64)
	case bool:
		o[path] += strconv.FormatBool(v)
	}
}

// within reports whether other has each value of o, or a mask in its place.
func (o outline) within(other outline) bool {
	for path, value := range o {
		known := value == other[path] || isMasked(value)
		for i := 0; !known && i <= len(path); i++ {
			known = isMasked(other[path[:i]])
		}
		if !known {
			return false
		}
	}
	return true
}
