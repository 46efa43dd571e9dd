// Package reload keeps the content of a configuration file current, without a restart.
package reload

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/component-base/metrics"
	"k8s.io/component-base/metrics/legacyregistry"
	"k8s.io/klog/v2"
)

// interval is how often a file is read. Polling also sees the swap of links by which the kubelet updates a ConfigMap.
const interval = time.Second

var validMetric = metrics.NewGaugeVec(&metrics.GaugeOpts{
	Name: "kube_audits_config_file_valid", Help: "0 while the file of a flag has an error, and its last good content is in use.",
}, []string{"flag"})

func init() {
	legacyregistry.MustRegister(validMetric)
}

// File is the last good content of a file, parsed. It is safe for concurrent use.
type File[T any] struct {
	flag, path string
	parse      func([]byte) (T, error)
	current    atomic.Pointer[T]
	// seen is what was read last, good or bad, and problem what was wrong with it.
	seen    []byte
	problem error
}

// Open reads the file that a flag names, and fails if it is bad. No path counts as an empty file.
func Open[T any](flag, path string, parse func([]byte) (T, error)) (*File[T], error) {
	f := &File[T]{flag: flag, path: path, parse: parse}
	if f.read(); f.problem != nil {
		return nil, fmt.Errorf("--%s: %w", flag, f.problem)
	}
	return f, nil
}

// Current returns the last good content, which callers must not change.
func (f *File[T]) Current() T {
	return *f.current.Load()
}

// Run follows the file until the context ends. It logs each new problem once.
func (f *File[T]) Run(ctx context.Context) {
	if f.path == "" {
		return
	}
	wait.UntilWithContext(ctx, func(context.Context) {
		before, problem := f.current.Load(), fmt.Sprint(f.problem)
		f.read()
		valid := 1.0
		if f.problem != nil {
			valid = 0
		}
		validMetric.WithLabelValues(f.flag).Set(valid)
		if f.problem != nil && f.problem.Error() != problem {
			klog.ErrorS(f.problem, "Keeping the last good content of a file", "flag", f.flag, "path", f.path)
		} else if f.current.Load() != before {
			klog.InfoS("Reloaded a file", "flag", f.flag, "path", f.path)
		}
	}, interval)
}

func (f *File[T]) read() {
	data := []byte{}
	if f.path != "" {
		var err error
		if data, err = os.ReadFile(f.path); err != nil {
			f.seen, f.problem = nil, err
			return
		}
	}
	if f.seen != nil && bytes.Equal(data, f.seen) {
		return
	}
	content, err := f.parse(data)
	if f.seen, f.problem = data, err; err == nil {
		f.current.Store(&content)
	}
}
