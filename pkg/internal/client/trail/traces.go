package trail

import (
	"context"
	"errors"
	"fmt"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

var traces = resource{auditsv1.ResourceAuditTraces, auditsv1.ResourceNamespaceAuditTraces}

// Trace returns the trace of a record, or nil if the trail has no such record.
func (t *Trail) Trace(ctx context.Context, record string) (*auditsv1.AuditTrace, error) {
	trace := &auditsv1.AuditTrace{}
	err := t.get(ctx, t.request(traces, Question{}).Name(record), trace)
	var status *apierrors.StatusError
	if errors.As(err, &status) && apierrors.IsNotFound(err) && strings.HasSuffix(status.Status().Message, fmt.Sprintf("%q not found", record)) {
		return nil, nil
	}
	return trace, err
}

// Causes says why each object that a question selects exists or went away.
func (t *Trail) Causes(ctx context.Context, q Question) (*auditsv1.AuditTraceList, error) {
	list := &auditsv1.AuditTraceList{}
	return list, t.get(ctx, t.request(traces, q), list)
}
