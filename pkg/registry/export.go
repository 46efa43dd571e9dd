package registry

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metainternalversion "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	metainternalscheme "k8s.io/apimachinery/pkg/apis/meta/internalversion/scheme"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apiserver/pkg/endpoints/request"

	"kubeaudits.io/kube-audits/pkg/apierror"
	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/export"
	"kubeaudits.io/kube-audits/pkg/internal/answers/gaps"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/record"
)

// exportTime is how long one answer goes on. It ends well before kube-apiserver would cut it, and the next is authorized anew.
const exportTime = 20 * time.Second

var errTimeIsUp = errors.New("the answer has had its time")

// WithExports goes after authorization. It answers the lists of records that ask for lines of JSON.
func WithExports(next http.Handler, backend Backend) http.Handler {
	resources := map[string]*records[auditsv1.KubernetesAudit]{}
	for _, kind := range []recordKind[auditsv1.KubernetesAudit]{kubernetesAudits, namespaceAudits} {
		resources[kind.plural] = &records[auditsv1.KubernetesAudit]{resource: newResource(kind.names, backend), kind: kind}
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		info, ok := request.RequestInfoFrom(r.Context())
		if ok && strings.HasPrefix(r.Header.Get("Accept"), export.MediaType) && info.Verb == "list" && info.Subresource == "" &&
			info.APIGroup == auditsv1.GroupName && info.APIVersion == auditsv1.SchemeGroupVersion.Version {
			// RBAC would let a RoleBinding authorize /namespaces/NS/kubernetes-audits, which therefore must not exist.
			if listed := resources[info.Resource]; listed != nil && (listed.namespaced || info.Namespace == "") {
				out := &lineWriter{response: w, compress: wantsCompression(r)}
				// Once lines are sent, the client goes on from the last checkpoint, and meets the error then.
				if err := listed.export(request.WithNamespace(r.Context(), info.Namespace), out); err != nil && out.body == nil {
					apierror.Write(w, err)
				}
				out.close()
				return
			}
		}
		next.ServeHTTP(w, r)
	})
}

func (r *records[T]) export(ctx context.Context, out *lineWriter) error {
	var options metainternalversion.ListOptions
	if err := metainternalscheme.ParameterCodec.DecodeParameters(parametersFrom(ctx), metav1.SchemeGroupVersion, &options); err != nil {
		return apierrors.NewBadRequest(err.Error())
	}
	q, at, err := r.startList(ctx, &options)
	if err != nil {
		return err
	}
	limit := min(at.Left, cmp.Or(max(options.Limit, 0), math.MaxInt64), cmp.Or(int64(q.Size), math.MaxInt64))
	r.warnOfDropped(ctx, q)
	gaps.Warn(ctx, q, false)

	var lines []byte
	end := time.Now().Add(exportTime)
	slice := read.Slice{Before: at.Last, AsOf: at.Version, Limit: int(limit)}
	more, err := r.reader(ctx).Strict().Stream(ctx, q, slice, export.AppendEvent, func(key record.Key, line []byte) (err error) {
		if len(lines) >= export.CheckpointBytes {
			if lines, err = lines[:0], out.write(export.AppendCheckpoint(lines, at.token())); err != nil {
				return err
			} else if time.Now().After(end) {
				return errTimeIsUp
			}
		}
		at.Last, at.Left, lines = key, at.Left-1, append(lines, line...)
		return nil
	})
	if err != nil {
		return err
	}
	token := ""
	if more && at.Left > 0 {
		token = at.token()
	}
	return out.write(export.AppendCheckpoint(lines, token))
}

// wantsCompression is false for a client on this machine, which it would only slow down.
func wantsCompression(r *http.Request) bool {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	return strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") && (!peer.Addr().IsLoopback() || r.Header.Get("X-Forwarded-For") != "")
}

// lineWriter starts the answer at its first write, so that an error before that can be a Status.
type lineWriter struct {
	response http.ResponseWriter
	compress bool
	body     io.Writer
}

func (w *lineWriter) write(lines []byte) error {
	if w.body == nil {
		w.body = w.response
		header := w.response.Header()
		header.Set("Content-Type", export.MediaType)
		header.Set("X-Content-Type-Options", "nosniff")
		if w.compress {
			header.Set("Content-Encoding", "gzip")
			w.body, _ = gzip.NewWriterLevel(w.response, gzip.BestSpeed) // The level is valid.
		}
	}
	_, err := w.body.Write(lines)
	return err
}

func (w *lineWriter) close() {
	if compressor, ok := w.body.(*gzip.Writer); ok {
		_ = compressor.Close() // It fails only if the client has left.
	}
}
