package apiserver

import (
	"cmp"
	"path/filepath"

	"k8s.io/component-base/metrics/legacyregistry"

	"kubeaudits.io/kube-audits/pkg/internal/answers/checks"
	"kubeaudits.io/kube-audits/pkg/internal/answers/gaps"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
)

type gapStore struct {
	*read.Reader
	*storage.Storage
}

func (s *Server) startGaps(records *storage.Storage) {
	o := s.options
	s.gaps = gaps.Open(gaps.Config{
		Store: gapStore{records.Own("gaps"), records}, Shared: !o.clickHouse.embedded(), File: filepath.Join(o.dataDir, "gaps.json"),
		HostCluster: o.clusterName, Threshold: o.receiving.gapThreshold, Retention: cmp.Or(o.routineRetention, o.retention),
	})
	s.cleanup.goUntilClosed(s.gaps.Run)
}

// newChecks returns the checks that every server has. A part that starts later appends its own.
func (s *Server) newChecks() *checks.Server {
	return &checks.Server{Sources: []checks.Source{checks.FromMetrics(legacyregistry.DefaultGatherer, len(s.options.answers.alertmanagers) > 0)}}
}
