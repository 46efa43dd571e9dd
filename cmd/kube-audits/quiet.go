package main

import (
	"io"
	"runtime"
	"strings"

	"k8s.io/klog/v2"
	"k8s.io/klog/v2/textlogger"
)

// hideLibraryChatter keeps what the Kubernetes libraries say about their own start and end out of a
// terminal. Their errors still show, and with -v=1 so does the rest.
func hideLibraryChatter(log io.Writer) {
	if !klog.V(1).Enabled() {
		klog.SetLogger(textlogger.NewLogger(textlogger.NewConfig(textlogger.Output(ownLines{log}))))
	}
}

type ownLines struct {
	log io.Writer
}

func (w ownLines) Write(line []byte) (int, error) {
	if line[0] == 'I' && !strings.HasPrefix(loggingFunction(), "kubeaudits.io/") {
		return len(line), nil
	}
	return w.log.Write(line)
}

// loggingFunction returns the name of the function that has called klog.
func loggingFunction() string {
	const self = 3 // Callers, this function and Write.
	callers := make([]uintptr, 20)
	for frames := runtime.CallersFrames(callers[:runtime.Callers(self, callers)]); ; {
		frame, more := frames.Next()
		if !more || !strings.HasPrefix(frame.Function, "k8s.io/klog/") && !strings.HasPrefix(frame.Function, "github.com/go-logr/") {
			return frame.Function
		}
	}
}
