package ingest

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"kubeaudits.io/kube-audits/pkg/apierror"
	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
	"kubeaudits.io/kube-audits/pkg/internal/intake/formats"
)

const (
	// A request holds one of few permits while it is read, so it may neither stall nor trickle for ever.
	stallTimeout = 10 * time.Second
	bodyTimeout  = 5 * time.Minute
)

func tooLarge(limit int64) error {
	return apierrors.NewRequestEntityTooLargeError(
		fmt.Sprintf("a request may hold %d MiB after decompression; send the events in smaller ones", limit>>20))
}

// checkEncoding only refuses what cannot be read: the content decides how a body is decompressed.
func checkEncoding(encoding string) error {
	if slices.Contains([]string{"", "identity", "gzip", "x-gzip", "zstd"}, strings.ToLower(encoding)) {
		return nil
	}
	return apierror.New(http.StatusUnsupportedMediaType, metav1.StatusReasonUnsupportedMediaType,
		fmt.Sprintf("Content-Encoding %.40q is not supported; use gzip or zstd", encoding))
}

// body is that of a request. It fails when it is too large, or its sender too slow.
type body struct {
	reader          io.Reader
	controller      *http.ResponseController
	start, extended time.Time
	size            int64
	// interrupted is set if the connection failed, so that the same body may well succeed next time.
	interrupted bool
}

func newBody(w http.ResponseWriter, r *http.Request) *body {
	return &body{reader: r.Body, controller: http.NewResponseController(w), start: time.Now()}
}

func (b *body) Read(p []byte) (int, error) {
	if now := time.Now(); now.Sub(b.extended) > time.Second && now.Sub(b.start) < bodyTimeout {
		b.extended = now
		_ = b.controller.SetReadDeadline(now.Add(stallTimeout)) // Every real connection supports it.
	}
	n, err := b.reader.Read(p)
	if b.size += int64(n); b.size > receipt.MaxRequestBytes {
		return 0, tooLarge(receipt.MaxRequestBytes)
	}
	if err == io.EOF {
		// A deadline that passes during the insert would cancel the request.
		_ = b.controller.SetReadDeadline(time.Time{})
	} else if err != nil {
		b.interrupted = true
	}
	return n, err
}

// readFailure returns the answer to a body that could not be read to its end.
func (u *upload) readFailure(err error) error {
	if _, isStatus := errors.AsType[*apierrors.StatusError](err); isStatus || errors.Is(err, errOverloaded) {
		return err
	}
	if errors.Is(err, formats.ErrTooLarge) {
		return tooLarge(u.route.limit)
	}
	return apierrors.NewBadRequest("reading the body: " + err.Error())
}
