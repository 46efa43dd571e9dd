package ingest

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"kubeaudits.io/kube-audits/pkg/apierror"
	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
	"kubeaudits.io/kube-audits/pkg/internal/intake/formats"
)

// route is the contract with one kind of sender. All else is the same for every sender.
type route struct {
	authenticate func(*Senders, *http.Request) (sender, error)
	// limit is what a body may unpack to.
	limit int64
	read  func(u *upload, r *http.Request, text io.Reader, yield func(formats.Event) bool) formats.Summary
	// answer writes the outcome, and returns its HTTP code.
	answer func(w http.ResponseWriter, r *http.Request, u *upload, failure *apierrors.StatusError) int
	// keepsRefused is set if the sender keeps what gets a 403, and sends it again. An event of a cluster that it may
	// not write then fails its request, and so is not lost while the operator mends the sender's rights.
	keepsRefused bool
	// archived is set if the body has records from an archive, and no events.
	archived bool
}

var (
	webhookRoute = &route{authenticate: (*Senders).authenticate, limit: receipt.MaxRequestBytes, read: readJSON, answer: answerWithReceipt}

	// routes are by what follows the cluster in the path.
	routes = map[string]*route{
		"v1/logs":  {authenticate: (*Senders).authenticate, limit: receipt.MaxRequestBytes, read: readOTLP, answer: answerOTLP},
		"firehose": {authenticate: (*Senders).authenticateFirehose, limit: firehoseLimit, read: readJSON, answer: answerFirehose, keepsRefused: true},
		"restore":  {authenticate: (*Senders).authenticate, limit: receipt.MaxRequestBytes, read: readArchived, answer: answerWithReceipt, archived: true},
		// Pub/Sub takes both 200 and 202 for an acknowledgement.
		"pubsub": {authenticate: (*Senders).authenticatePubSub, limit: receipt.MaxRequestBytes, read: readJSON, answer: answerWithReceipt, keepsRefused: true},
	}
)

// findRoute takes a path that it does not know for the name of a cluster, which is then refused as such.
func findRoute(path string) (cluster string, _ *route) {
	if cluster, rest, _ := strings.Cut(path, "/"); routes[rest] != nil {
		return cluster, routes[rest]
	}
	return path, webhookRoute
}

func readJSON(u *upload, _ *http.Request, text io.Reader, yield func(formats.Event) bool) formats.Summary {
	return formats.ReadJSON(text, u.route.limit, yield)
}

func answerWithReceipt(w http.ResponseWriter, _ *http.Request, u *upload, failure *apierrors.StatusError) int {
	if failure != nil {
		apierror.Write(w, failure)
		return int(failure.ErrStatus.Code)
	}
	code := http.StatusOK
	if u.spooled {
		code = http.StatusAccepted
	}
	apierror.StartJSON(w, code)
	_ = json.NewEncoder(w).Encode(u.receipt) // A sender that has left sends the events again.
	return code
}
