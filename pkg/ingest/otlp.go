package ingest

import (
	"bytes"
	"io"
	"mime"
	"net/http"
	"strings"

	collectorpb "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	statuspb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"kubeaudits.io/kube-audits/pkg/apierror"
	"kubeaudits.io/kube-audits/pkg/internal/intake/formats"
)

const (
	protobufType, jsonType = "application/x-protobuf", "application/json"
	// largeProtobuf is the size above which only one request at a time is held in memory.
	largeProtobuf = 16 << 20
)

var grpcCodes = map[int]codes.Code{
	http.StatusUnauthorized: codes.Unauthenticated, http.StatusForbidden: codes.PermissionDenied,
	http.StatusTooManyRequests: codes.ResourceExhausted, http.StatusServiceUnavailable: codes.Unavailable,
}

func contentType(r *http.Request) string {
	name, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")) // A malformed one is refused as unknown.
	return name
}

func readOTLP(u *upload, r *http.Request, text io.Reader, yield func(formats.Event) bool) formats.Summary {
	switch contentType(r) {
	case jsonType:
		return readJSON(u, r, text, yield)
	case protobufType:
	default:
		return formats.Summary{Err: apierror.New(http.StatusUnsupportedMediaType, metav1.StatusReasonUnsupportedMediaType,
			"OTLP is sent as "+protobufType+" or "+jsonType)}
	}
	// Protobuf is not read as a stream, since the resource that names the cluster may follow its records.
	var request bytes.Buffer
	size, err := request.ReadFrom(io.LimitReader(text, largeProtobuf))
	if err == nil && size == largeProtobuf {
		if !u.receiver.holdingLarge.take() {
			return formats.Summary{Err: errOverloaded}
		}
		defer u.receiver.holdingLarge.release()
		_, err = request.ReadFrom(text)
	}
	if err != nil {
		return formats.Summary{Err: err}
	}
	return formats.ReadProtobuf(request.Bytes(), u.route.limit, yield)
}

func answerOTLP(w http.ResponseWriter, r *http.Request, u *upload, failure *apierrors.StatusError) int {
	code, answer := http.StatusOK, proto.Message(partialSuccess(u))
	if failure != nil {
		// A collector drops a batch after a 400 or a 500, so whatever may pass is a 503.
		if code = int(failure.ErrStatus.Code); code >= http.StatusInternalServerError || u.body != nil && u.body.interrupted {
			code = http.StatusServiceUnavailable
		} else if code == http.StatusTooManyRequests {
			w.Header().Set("Retry-After", "1")
		}
		grpcCode, ok := grpcCodes[code]
		if !ok {
			grpcCode = codes.InvalidArgument
		}
		answer = &statuspb.Status{Code: int32(grpcCode), Message: strings.ToValidUTF8(failure.ErrStatus.Message, "\ufffd")}
	}
	answerType, marshal := jsonType, protojson.Marshal
	if contentType(r) == protobufType {
		answerType, marshal = protobufType, proto.Marshal
	}
	data, _ := marshal(answer) // Only text that is not UTF-8 could fail.
	w.Header().Set("Content-Type", answerType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(code)
	_, _ = w.Write(data) // A sender that has left sends the events again.
	return code
}

// partialSuccess is empty after a whole success. With a message and no rejected records it is a warning.
func partialSuccess(u *upload) *collectorpb.ExportLogsServiceResponse {
	message := u.receipt.Warning
	if len(u.receipt.Problems) > 0 {
		message = "the first rejected event: " + u.receipt.Problems[0].Reason
	}
	if message == "" {
		return &collectorpb.ExportLogsServiceResponse{}
	}
	return &collectorpb.ExportLogsServiceResponse{
		PartialSuccess: &collectorpb.ExportLogsPartialSuccess{RejectedLogRecords: int64(u.receipt.Rejected), ErrorMessage: message},
	}
}
