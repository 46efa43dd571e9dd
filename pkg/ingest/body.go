package ingest

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"kubeaudits.io/kube-audits/pkg/apierror"
	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
)

const (
	// A request holds one of few places while it is read, so it may neither stall nor trickle for ever.
	stallTimeout = 10 * time.Second
	bodyTimeout  = 5 * time.Minute
	// maxWindow is what every zstd level up to 19 stays within.
	maxWindow = 8 << 20
)

var errTooLarge = apierrors.NewRequestEntityTooLargeError(
	fmt.Sprintf("a request may hold %d MiB after decompression; send the events in smaller ones", receipt.MaxRequestBytes>>20))

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// patientBody returns the body, which fails when its sender is too slow.
func patientBody(w http.ResponseWriter, r *http.Request) io.Reader {
	controller, start := http.NewResponseController(w), time.Now()
	var extended time.Time
	return readerFunc(func(p []byte) (int, error) {
		if now := time.Now(); now.Sub(extended) > time.Second && now.Sub(start) < bodyTimeout {
			extended = now
			_ = controller.SetReadDeadline(now.Add(stallTimeout)) // Every real connection supports it.
		}
		n, err := r.Body.Read(p)
		if err == io.EOF {
			// A deadline that passes during the insert would cancel the request.
			_ = controller.SetReadDeadline(time.Time{})
		}
		return n, err
	})
}

// decompress goes by the content, so that a compressed file can be posted as it is.
func decompress(body io.Reader, encoding string) (io.ReadCloser, error) {
	if !slices.Contains([]string{"", "identity", "gzip", "x-gzip", "zstd"}, strings.ToLower(encoding)) {
		return nil, apierror.New(http.StatusUnsupportedMediaType, metav1.StatusReasonUnsupportedMediaType,
			fmt.Sprintf("Content-Encoding %.40q is not supported; use gzip or zstd", encoding))
	}
	// The limit on the compressed side ends a stream that never yields anything.
	buffered := bufio.NewReader(&limitedReader{reader: body, left: receipt.MaxRequestBytes})
	start, err := buffered.Peek(4)
	if err != nil && err != io.EOF {
		return nil, apierrors.NewBadRequest("reading the body: " + err.Error())
	}
	switch {
	case bytes.HasPrefix(start, []byte{0x1f, 0x8b}):
		reader, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, apierrors.NewBadRequest("reading the body: " + err.Error())
		}
		return reader, nil
	case bytes.HasPrefix(start, []byte{0x28, 0xb5, 0x2f, 0xfd}):
		reader, err := zstd.NewReader(buffered, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
		if err != nil {
			return nil, err
		}
		return reader.IOReadCloser(), nil
	}
	return io.NopCloser(buffered), nil
}

// limitedReader fails past its limit, where io.LimitedReader would pretend that the input ends.
type limitedReader struct {
	reader io.Reader
	left   int64
}

func (l *limitedReader) Read(p []byte) (int, error) {
	n, err := l.reader.Read(p)
	if l.left -= int64(n); l.left < 0 {
		return 0, errTooLarge
	}
	return n, err
}
