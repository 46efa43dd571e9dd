package disk

import (
	"golang.org/x/sys/unix"
	"k8s.io/component-base/metrics"
	"k8s.io/component-base/metrics/legacyregistry"
)

var (
	freeMetric = metrics.NewGaugeVec(&metrics.GaugeOpts{
		Name: "kube_audits_disk_free_bytes", Help: "Free space on the disk of the spool, or of a ClickHouse node.",
	}, []string{"disk"})
	sizeMetric = metrics.NewGaugeVec(&metrics.GaugeOpts{
		Name: "kube_audits_disk_size_bytes", Help: "Size of the disk of the spool, or of a ClickHouse node.",
	}, []string{"disk"})
)

func init() {
	legacyregistry.MustRegister(freeMetric, sizeMetric)
}

// Space is the room on a disk, in bytes.
type Space struct {
	Free, Size uint64
}

// SpaceAt measures the disk that holds a path.
func SpaceAt(path string) (Space, error) {
	var stat unix.Statfs_t
	err := unix.Statfs(path, &stat)
	return Space{Free: stat.Bavail * uint64(stat.Bsize), Size: stat.Blocks * uint64(stat.Bsize)}, err
}

// Observe sets the metrics of the disk of this name.
func (s Space) Observe(name string) {
	freeMetric.WithLabelValues(name).Set(float64(s.Free))
	sizeMetric.WithLabelValues(name).Set(float64(s.Size))
}
