package formats

import (
	"bytes"
	"io"
	"slices"
	"strings"
)

// hasSign reports whether text seems to hold an audit event as JSON, however often that was quoted.
func hasSign(text string) bool {
	text = strings.ToLower(text)
	hasKey := func(key string) bool { return strings.Contains(text, key+`"`) || strings.Contains(text, key+`\`) }
	return (hasKey("auditid") || hasKey("audit_id")) && (hasKey("verb") || hasKey("stage")) || hasKey("protopayload")
}

// fileSigns are what nearly every audit event has near its start, in JSON, YAML or CSV. They lack the first letter, whose case varies.
var fileSigns = []string{`uditID"`, `uditID\`, "uditID: ", `uditId"`, `udit_id"`, `udit.k8s.io/v1"`, `udit.k8s.io/v1\`, "rotoPayload", "rotopayload"}

// signWatcher notes whether the text that is read through it has a sign of audit events.
type signWatcher struct {
	reader io.Reader
	seen   bool
	// tail is the end of the last read, where a sign may have started.
	tail []byte
}

func (w *signWatcher) Read(p []byte) (int, error) {
	const longestSign = 32
	n, err := w.reader.Read(p)
	if !w.seen {
		w.tail = append(w.tail, p[:n]...)
		w.seen = slices.ContainsFunc(fileSigns, func(sign string) bool { return bytes.Contains(w.tail, []byte(sign)) })
		w.tail = append(w.tail[:0], w.tail[max(0, len(w.tail)-longestSign):]...)
	}
	return n, err
}
