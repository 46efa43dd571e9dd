package sealer

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apiserver/pkg/endpoints/request"

	"kubeaudits.io/kube-audits/pkg/apierror"
	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/views"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/row"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive"
	"kubeaudits.io/kube-audits/pkg/internal/intake/verbatim"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/record"
)

const pageRecords = 50_000

// Server is this server's side of a comparison with an archive, which need not be its own.
type Server struct {
	Store *storage.Storage
	// Sealer is nil without an archive.
	Sealer *Sealer
}

// Dropped returns what retention may have taken from a store.
func Dropped(store *storage.Storage) archive.Cutoffs {
	all, routine := store.MayLack()
	return archive.Cutoffs{archive.Other: all, archive.Routine: routine}
}

// Digests implements archive.Server.
func (s Server) Digests(ctx context.Context, q archive.Question) (*archive.Digests, error) {
	return s.digests(ctx, s.Store.Own("archive-check"), q)
}

func (s Server) digests(ctx context.Context, reader *read.Reader, q archive.Question) (*archive.Digests, error) {
	version, err := reader.Version(ctx)
	identity, known := s.Store.Nodes().Identity()
	if err != nil {
		return nil, err
	} else if !known {
		return nil, conn.ErrUnavailable
	}
	answer := &archive.Digests{Kind: archive.DigestsKind, Store: identity.ID, Version: version}
	if s.Sealer != nil && s.Sealer.Last() != nil {
		answer.LastSeal = s.Sealer.Last().Signed
	}
	if q.Arrivals.From < q.Arrivals.To || len(q.Times) > 0 {
		after, _ := record.ParseName(q.After)
		var line []byte
		next, err := reader.Inspect(ctx, read.Inspection{Arrivals: read.Span(q.Arrivals), Times: q.Times, After: after, Limit: pageRecords}, func(found read.Inspected) {
			// Retention may have dropped it just now.
			if found.Record != nil || !Dropped(s.Store).Cover(archive.Routine, found.Key.Time) {
				answer.Records = append(answer.Records, digestOf(found, &line))
			}
		})
		if err != nil {
			return nil, err
		}
		if next != (record.Key{}) {
			answer.Next = next.Name()
		}
	}
	answer.Dropped = Dropped(s.Store)
	return answer, nil
}

func digestOf(found read.Inspected, line *[]byte) archive.Digest {
	d, r := archive.Digest{Name: found.Key.Name(), Fault: found.Fault}, found.Record
	if r == nil {
		return d
	}
	*line = verbatim.Append((*line)[:0], r)
	sum := verbatim.SumOf(*line)
	d.Sum, d.Routine = sum[:], row.IsRoutine(r)
	// A line leaves out what follows from the rest.
	var derived record.Record
	if d.Fault == "" && (verbatim.Parse(*line, &derived) != nil || derived.Code != r.Code || derived.Result != r.Result || derived.ObjectName != r.ObjectName) {
		d.Fault = "its code, result or object's name does not follow from its event, so filters miss it"
	}
	return d
}

// WithDigests goes after authorization. It answers the lists of kubernetes-audits that ask for digests.
func (s Server) WithDigests(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		info, ok := request.RequestInfoFrom(r.Context())
		if !ok || info.APIGroup != auditsv1.GroupName || info.Resource != auditsv1.ResourceKubernetesAudits || info.Verb != "list" ||
			info.Namespace != "" || info.Subresource != "" || !r.URL.Query().Has(archive.DigestsParameter) {
			next.ServeHTTP(w, r)
			return
		}
		// The host may have authorized a request by its selectors, which this answer would not heed.
		parameters := r.URL.Query()
		var q archive.Question
		if parameters.Has("fieldSelector") || parameters.Has("labelSelector") ||
			json.Unmarshal([]byte(parameters.Get(archive.DigestsParameter)), &q) != nil || len(q.Times) > archive.MaxTimes {
			apierror.Write(w, apierrors.NewBadRequest(fmt.Sprintf("the parameter %s is for kube-audits verify, and takes no selector", archive.DigestsParameter)))
			return
		}
		answer, err := s.digests(r.Context(), views.Reader(r.Context(), s.Store, false, ""), q)
		if err != nil {
			apierror.Write(w, err)
			return
		}
		apierror.StartJSON(w, http.StatusOK)
		_ = json.NewEncoder(w).Encode(answer) // A client that has left asks again.
	})
}
