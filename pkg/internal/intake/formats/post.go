package formats

import (
	"bufio"
	"io"
)

// Decompress returns the text of a post's body. It goes by the content, so that a compressed file can be posted
// as it is. Reading fails with ErrTooLarge once more than limit bytes were unpacked.
func Decompress(body io.Reader, limit int64) (io.ReadCloser, error) {
	return decompress(body, maxPostWindow, &budget{left: limit})
}

// ReadJSON calls yield for each event or rejected record of a post, until that returns false. The compressed
// payloads in its records may unpack to limit bytes in all.
func ReadJSON(text io.Reader, limit int64, yield func(Event) bool) Summary {
	r := &reader{yield: yield, payloads: &budget{left: limit}}
	return r.finish(r.scan(eagerReader{decode(buffered(text, smallBuffer))}, scope{}))
}

// ReadProtobuf is ReadJSON for an OTLP request in protobuf. An event's Line is the number of its log record.
func ReadProtobuf(request []byte, limit int64, yield func(Event) bool) Summary {
	r := &reader{yield: yield, payloads: &budget{left: limit}, Summary: Summary{SawJSON: true}}
	r.request(request)
	return r.finish(nil)
}

// eagerReader fills each buffer. An event that is only partly in memory is scanned twice, and the network
// hands over a few kilobytes at a time.
type eagerReader struct{ reader *bufio.Reader }

func (e eagerReader) Read(p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		var more int
		more, err = e.reader.Read(p[n:])
		n += more
	}
	return n, err
}
