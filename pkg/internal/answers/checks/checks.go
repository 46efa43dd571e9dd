// Package checks examines the installation, for audit-checks and so for "kubectl audits doctor".
package checks

import (
	"context"
	"fmt"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/duration"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// A Source gives the checks of one part of the server. Only those who may list audit-checks see them.
type Source func(context.Context) []auditsv1.AuditCheck

// Server has the checks of the server's parts, in the order in which they are shown. A nil one has none.
type Server struct {
	Sources []Source
}

// Run returns the checks of all sources.
func (s *Server) Run(ctx context.Context) (all []auditsv1.AuditCheck) {
	if s != nil {
		for _, source := range s.Sources {
			all = append(all, source(ctx)...)
		}
	}
	return all
}

// OK returns a check that has passed.
func OK(name, format string, args ...any) auditsv1.AuditCheck {
	return newCheck(name, auditsv1.CheckOK, fmt.Sprintf(format, args...), "")
}

// Warning returns a check of something that deserves a look, and does not fail a script.
func Warning(name, message, fix string) auditsv1.AuditCheck {
	return newCheck(name, auditsv1.CheckWarning, message, fix)
}

// Failed returns a check that found a fault.
func Failed(name, message, fix string) auditsv1.AuditCheck {
	return newCheck(name, auditsv1.CheckFailed, message, fix)
}

func newCheck(name, status, message, fix string) auditsv1.AuditCheck {
	return auditsv1.AuditCheck{ObjectMeta: metav1.ObjectMeta{Name: name}, Check: auditsv1.Check{Status: status, Message: message, Fix: fix}}
}

func ago(t time.Time) string {
	return duration.HumanDuration(max(0, time.Since(t))) + " ago"
}
