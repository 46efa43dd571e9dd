// Package apierror turns errors into Kubernetes statuses, in one place for every route.
package apierror

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"kubeaudits.io/kube-audits/pkg/store"
)

// New returns a failure with this HTTP code.
func New(code int32, reason metav1.StatusReason, message string) *apierrors.StatusError {
	return &apierrors.StatusError{ErrStatus: metav1.Status{Status: metav1.StatusFailure, Code: code, Reason: reason, Message: message}}
}

// From returns the status for an error of the store. One that is a status already stays as it is.
func From(err error) *apierrors.StatusError {
	var status *apierrors.StatusError
	switch {
	case errors.As(err, &status):
		return status
	case errors.Is(err, store.ErrUnavailable):
		// No Retry-After: client-go would then keep its user waiting through ten attempts.
		return apierrors.NewServiceUnavailable(err.Error())
	case errors.Is(err, store.ErrBusy):
		return apierrors.NewTooManyRequests(err.Error(), 1)
	case errors.Is(err, store.ErrTimeout), errors.Is(err, context.Canceled):
		return New(http.StatusGatewayTimeout, metav1.StatusReasonTimeout, err.Error())
	case errors.Is(err, store.ErrTooLarge):
		return apierrors.NewBadRequest(err.Error())
	case errors.Is(err, store.ErrPositionGone):
		return apierrors.NewResourceExpired("cannot continue from that resourceVersion or continue token: " + err.Error() + "; list again")
	}
	return apierrors.NewInternalError(err)
}

// Write answers with the error's status, for handlers that are outside the API machinery.
func Write(w http.ResponseWriter, err error) {
	status := From(err).Status()
	status.APIVersion, status.Kind = "v1", "Status"
	if status.Details != nil && status.Details.RetryAfterSeconds > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(int(status.Details.RetryAfterSeconds)))
	}
	StartJSON(w, int(status.Code))
	_ = json.NewEncoder(w).Encode(status) // It fails only if the client has left.
}

// StartJSON sends the header of a JSON answer that no browser will take for anything else.
func StartJSON(w http.ResponseWriter, code int) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(code)
}
