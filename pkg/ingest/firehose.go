package ingest

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strconv"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"kubeaudits.io/kube-audits/pkg/apierror"
)

// firehoseLimit is what Firehose's largest delivery, 64 MiB, can hold of CloudWatch's compressed records.
// The sender cannot be asked to split one.
const firehoseLimit = 2 << 30

// firehoseAnswer is the only body that Firehose understands.
type firehoseAnswer struct {
	RequestID    string `json:"requestId"`
	Timestamp    int64  `json:"timestamp"`
	ErrorMessage string `json:"errorMessage,omitempty"`
}

func (s *Senders) authenticateFirehose(r *http.Request) (sender, error) {
	if found, ok := s.byToken(r.Header.Get("X-Amz-Firehose-Access-Key")); ok {
		return found, nil
	}
	return s.authenticate(r)
}

// answerFirehose says 200 for spooled events too, since Firehose takes any other code for a failure.
func answerFirehose(w http.ResponseWriter, r *http.Request, u *upload, failure *apierrors.StatusError) int {
	code := http.StatusOK
	answer := firehoseAnswer{RequestID: cmp.Or(r.Header.Get("X-Amz-Firehose-Request-Id"), u.requestID), Timestamp: time.Now().UnixMilli()}
	if failure != nil {
		code, answer.ErrorMessage = int(failure.ErrStatus.Code), failure.ErrStatus.Message
	}
	// After a 413 Firehose drops the delivery. After any other failure it retries, and then keeps it in S3.
	if code == http.StatusRequestEntityTooLarge {
		code = http.StatusBadRequest
	}
	data, _ := json.Marshal(answer) // Strings and a number cannot fail.
	w.Header().Set("Content-Length", strconv.Itoa(len(data)))
	apierror.StartJSON(w, code)
	_, _ = w.Write(data) // A sender that has left sends the events again.
	return code
}
