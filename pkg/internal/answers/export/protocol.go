package export

import (
	"bytes"
	"io"
)

const (
	// MediaType, first in the header Accept of a list of records, asks for lines.
	MediaType = "application/jsonl"
	// CheckpointBytes is about how much is written between two checkpoints.
	CheckpointBytes = 256 << 10

	eventStart      = `{"kind":"Event","apiVersion":"audit.k8s.io/v1",`
	checkpointStart = `{"continue":"`
	checkpointEnd   = "\"}\n"
)

// AppendCheckpoint adds the line of a continue token, which needs no escapes.
func AppendCheckpoint(out []byte, token string) []byte {
	return append(append(append(out, checkpointStart...), token...), checkpointEnd...)
}

// Read calls each with the lines before each checkpoint, their number, and its token, while each returns true.
// It stops at anything else, and drops what follows the last checkpoint. The lines are valid only during the call.
func Read(answer io.Reader, each func(lines []byte, count int, token string) bool) {
	buffer := make([]byte, 0, 2*CheckpointBytes)
	// The lines before next are whole, and there is no line end from there to searched.
	var next, searched, count int
	for {
		if len(buffer) == cap(buffer) {
			buffer = append(buffer, 0)[:len(buffer)]
		}
		n, readErr := answer.Read(buffer[len(buffer):cap(buffer)])
		buffer = buffer[:len(buffer)+n]
		for {
			end := bytes.IndexByte(buffer[searched:], '\n')
			if end < 0 {
				searched = len(buffer)
				break
			}
			searched += end + 1
			line := buffer[next:searched]
			if bytes.HasPrefix(line, []byte(eventStart)) {
				next, count = searched, count+1
				continue
			}
			token, ok := bytes.CutPrefix(line, []byte(checkpointStart))
			if !ok || !each(buffer[:next], count, string(bytes.TrimSuffix(token, []byte(checkpointEnd)))) {
				return
			}
			buffer, next, searched, count = buffer[:copy(buffer, buffer[searched:])], 0, 0, 0
		}
		if readErr != nil {
			return
		}
	}
}
