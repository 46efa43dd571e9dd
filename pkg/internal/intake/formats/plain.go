package formats

import (
	"bytes"
	"unicode/utf8"
	"unsafe"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// plainSize returns the size of the event that data starts with, if that is as kube-apiserver writes it and so
// needs no repair. Else it returns 0. It is the only pass that this package makes over such an event.
func plainSize(data []byte) int {
	// Nothing keeps this view, and a copy would be the largest cost of an ordinary event.
	c := jsonscan.NewCursor(unsafe.String(unsafe.SliceData(data), len(data)))
	hasID, hasTarget, uri := false, false, ""
	for more := c.Open('{'); more; more = c.Next('}') {
		plain := true
		switch c.Key() {
		case "auditID":
			id, _ := c.RawString()
			hasID = id != ""
		case "requestURI":
			uri, _ = c.RawString()
		case "kind", "apiVersion", "level", "stage", "verb", "userAgent",
			"requestReceivedTimestamp", "stageTimestamp", "timestamp":
			c.RawString()
		case "objectRef":
			start := c.Pos()
			plain = isPlainPart(&c)
			hasTarget = c.Pos()-start > len("{}")
		case "user", "impersonatedUser", "responseStatus":
			plain = isPlainPart(&c)
		case "annotations":
			for more := c.Open('{'); more; more = c.Next('}') {
				if lostItsDots(c.Key()) {
					return 0
				}
				c.RawString()
			}
		case "sourceIPs", "requestObject", "responseObject", "authenticationMetadata", "metadata", "gke", jsonscan.DroppedField:
			plain = c.Peek() != '"' && c.Skip() != ""
		default:
			plain = false
		}
		if !plain {
			return 0
		}
	}
	if !hasID || c.Pos() > len(data) || !hasTarget && namesResource(uri) {
		return 0
	}
	return c.Pos()
}

// isPlainPart reads a user, an object reference or a status.
func isPlainPart(c *jsonscan.Cursor) bool {
	understood, empty := false, true
	for more := c.Open('{'); more; more = c.Next('}') {
		empty = false
		switch c.Key() {
		case "username", "resource":
			understood = true
			c.RawString()
		case "apiGroup":
			if group, _ := c.RawString(); group == "core" {
				return false
			}
		case "uid", "namespace", "name", "apiVersion", "resourceVersion", "subresource", "kind", "status", "message", "reason":
			c.RawString()
		case "code":
			understood = true
			c.Scalar()
		case "groups", "extra", "metadata", "details":
			if c.Peek() == '"' {
				return false
			}
			c.Skip()
		default:
			return false
		}
	}
	return understood || empty
}

// loggedLineSize is plainSize for a reader whose events the receiver will read again. A line that starts and ends
// as in kube-apiserver's log is not parsed at all, since the receiver reports what is wrong with it.
func loggedLineSize(data []byte) int {
	if !bytes.HasPrefix(data, []byte(loggedStart)) {
		return plainSize(data)
	}
	// The limit keeps the search for a line's end short in a list that is all on one line.
	const longest = 16 << 10
	if end := bytes.IndexByte(data[:min(len(data), longest)], '\n'); end > 0 && end+1 < len(data) && data[end+1] == '{' {
		line := bytes.TrimSuffix(data[:end], []byte{'\r'})
		if endsAsLogged(line) && utf8.Valid(line) {
			return len(line)
		}
	}
	return plainSize(data)
}

// endsAsLogged reports whether no collector has added a field, such as a cluster's name, to the end of a line.
func endsAsLogged(line []byte) bool {
	const lastTime = `"stageTimestamp":"2006-01-02T15:04:05.000000Z"}`
	if bytes.HasSuffix(line, []byte(`"}}`)) {
		return bytes.HasSuffix(line[:bytes.LastIndexByte(line, '{')], []byte(`Z","annotations":`))
	}
	return bytes.HasSuffix(line, []byte(`Z"}`)) && bytes.HasPrefix(line[max(0, len(line)-len(lastTime)):], []byte(`"stageTimestamp":`))
}

// loggedStart is how kube-apiserver starts each line of its audit log.
const loggedStart = `{"kind":"Event","apiVersion":"audit.k8s.io/`
