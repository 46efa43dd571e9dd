package record

import (
	"strings"
	"unsafe"

	"github.com/cespare/xxhash/v2"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/redact"
)

// inspect reads the value of the field name, and notes whether it may need masking.
func (p *parser) inspect(name string) {
	switch first := p.Peek(); {
	case p.suspect:
		p.Skip()
	case first == '"':
		p.inspectString(name)
	case first == '{':
		p.suspect = redact.Suspect(name, "{")
		for more := p.Open('{'); more; more = p.Next('}') {
			p.inspect(p.Key())
		}
	case first == '[':
		for more := p.Open('['); more; more = p.Next(']') {
			p.inspect(name)
		}
	default:
		word := p.Scalar()
		p.suspect = first <= '9' && redact.Suspect(name, word)
	}
}

func (p *parser) inspectString(name string) {
	text, escaped := p.RawString()
	if !escaped {
		p.suspect = redact.Suspect(name, text)
		return
	}
	// The view of scratch does not outlive this call.
	p.scratch = jsonscan.AppendUnescaped(p.scratch[:0], text)
	p.suspect = redact.Suspect(name, unsafe.String(unsafe.SliceData(p.scratch), len(p.scratch)))
	clear(p.scratch)
}

// inspectAll inspects values that are not part of the text being parsed.
func (p *parser) inspectAll(values ...JSON) {
	saved := p.Cursor
	for _, value := range values {
		if value != "" && value != statusOK && !p.suspect {
			p.Cursor = jsonscan.NewCursor(string(value))
			p.inspect("")
		}
	}
	p.Cursor = saved
}

func (p *parser) body() JSON {
	start := p.Pos()
	p.inspect("")
	if text := p.Since(start); text != "null" {
		return JSON(text)
	}
	return ""
}

func (p *parser) annotationMap() JSON {
	const field, want = "annotations", "an object of strings"
	start := p.Pos()
	if !p.expect('{', field, want) {
		return ""
	}
	for more := p.Open('{'); more; more = p.Next('}') {
		if p.Key(); p.expect('"', field, want) {
			p.RawString()
		}
	}
	text := p.Since(start)
	p.inspectAnnotations(text)
	return JSON(text)
}

// inspectAnnotations is quick for most events, which repeat the long reason of an earlier authorization.
func (p *parser) inspectAnnotations(text string) {
	const maxRemembered = 1 << 10
	if slot := &p.harmless[uint8(xxhash.Sum64String(text))]; *slot != text {
		if p.inspectAll(JSON(text)); !p.suspect && len(text) <= maxRemembered {
			*slot = strings.Clone(text)
		}
	}
}

func (p *parser) extraMap() JSON {
	const field, want = "extra of a user", "an object of lists of strings"
	start := p.Pos()
	if !p.expect('{', field, want) {
		return ""
	}
	for more := p.Open('{'); more; more = p.Next('}') {
		p.Key()
		for more := p.expect('[', field, want) && p.Open('['); more; more = p.Next(']') {
			if p.expect('"', field, want) {
				p.RawString()
			}
		}
	}
	return JSON(p.Since(start))
}
