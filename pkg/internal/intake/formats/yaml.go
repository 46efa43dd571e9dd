package formats

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"

	"sigs.k8s.io/yaml"
)

// maxYAMLRecord is room for the largest event with its indentation.
const maxYAMLRecord = 16 << 20

var (
	errYAMLTooLarge = errors.New("the YAML record is larger than 16 MiB: convert the file to JSON")

	yamlListKey = regexp.MustCompile(`^["']?([iI]tems|records|entries|events|logEvents)["']?:\s*(#.*\s*)?$`)
	yamlAuditID = regexp.MustCompile(`(?m)^["']?[aA]uditID["']?:`)
	// Syntax errors come with a line and a fixed text. Other errors quote values.
	yamlSyntaxError = regexp.MustCompile(`^yaml: line \d+: ([\w ':<>,{}\[\]%-]+)$`)
)

// yamlSplitter cuts YAML into documents, and a document's list into entries, by indentation. The YAML
// libraries load a whole document, and kubectl get -o yaml writes any number of records as one.
type yamlSplitter struct {
	*reader
	chunk []byte
	// start is the line of the first content in chunk, or 0.
	start int
	// inList is set in a list, whose dashes are in the column listIndent, -1 until one is seen.
	inList     bool
	listIndent int
	// hasList is set if the document has a list, so that what is outside it is no record.
	hasList bool
}

func (r *reader) readYAML(text *bufio.Reader) error {
	s := yamlSplitter{reader: r}
	for line, atStart := 0, true; !r.stopped; {
		part, err := text.ReadSlice('\n')
		if atStart {
			line++
			part = s.startLine(part, line)
		}
		if len(s.chunk) <= maxYAMLRecord {
			s.chunk = append(s.chunk, part...)
		}
		switch atStart = err == nil; {
		case errors.Is(err, io.EOF):
			s.flush()
			return nil
		case err != nil && !errors.Is(err, bufio.ErrBufferFull):
			return fmt.Errorf("reading line %d: %w", line, err)
		}
	}
	return nil
}

// startsWord reports whether text starts with word and then white space or its end.
func startsWord(text []byte, word string) bool {
	rest, ok := bytes.CutPrefix(text, []byte(word))
	return ok && (len(rest) == 0 || rest[0] <= ' ')
}

// startLine ends the chunk if line starts another, and returns what of line belongs in a chunk.
func (s *yamlSplitter) startLine(line []byte, number int) []byte {
	line = bytes.TrimPrefix(line, []byte("\ufeff"))
	if startsWord(line, "---") || startsWord(line, "...") {
		s.flush()
		s.inList, s.hasList, line = false, false, line[len("---"):]
	}
	content := bytes.TrimLeft(line, " ")
	if trimmed := bytes.TrimSpace(content); len(trimmed) == 0 || trimmed[0] == '#' {
		return line
	}
	if s.start == 0 && line[0] == '%' {
		return nil
	}
	indent, isEntry := len(line)-len(content), startsWord(content, "-")
	switch {
	case isEntry && (s.inList && (s.listIndent < 0 || s.listIndent == indent) || s.start == 0 && !s.inList):
		s.flush()
		s.inList, s.listIndent = true, indent
	case s.inList && (indent == 0 || s.listIndent < 0):
		s.flush()
		s.inList = false
	}
	if indent == 0 && yamlListKey.Match(line) && !yamlAuditID.Match(s.chunk) {
		s.chunk, s.start = s.chunk[:0], 0
		s.inList, s.hasList, s.listIndent = true, true, -1
		return nil
	}
	if s.hasList = s.hasList || s.inList; s.start == 0 {
		s.start = number
	}
	return line
}

func (s *yamlSplitter) flush() {
	chunk, start := s.chunk, s.start
	s.chunk, s.start = s.chunk[:0], 0
	if start == 0 || s.hasList && !s.inList && !bytes.Contains(chunk, []byte("uditID")) {
		return
	}
	s.line, s.notUTF8 = start, false
	if len(chunk) > maxYAMLRecord {
		s.broken(errYAMLTooLarge, scope{})
		return
	}
	// Without the strict check, two events with no "---" between them would become one.
	data, err := yaml.YAMLToJSONStrict(chunk)
	if err != nil {
		s.broken(yamlError(err), scope{})
		return
	}
	s.scanText(string(data), scope{depth: 1})
}

func yamlError(err error) error {
	message := []byte(err.Error())
	switch match := yamlSyntaxError.FindSubmatch(message); {
	case match != nil:
		return fmt.Errorf("invalid YAML: %s", match[1])
	case bytes.Contains(message, []byte("already set in map")):
		return errors.New(`invalid YAML: a key is repeated; put a line "---" between events`)
	case bytes.Contains(message, []byte("UTF-8")):
		return errors.New("invalid YAML: the text is not UTF-8")
	case bytes.Contains(message, []byte("unknown anchor")):
		return errors.New("the YAML refers to an anchor outside the record: convert the file to JSON")
	}
	return errors.New("invalid YAML")
}
