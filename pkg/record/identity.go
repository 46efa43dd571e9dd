package record

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"strconv"
	"strings"
	"unsafe"

	"github.com/cespare/xxhash/v2"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/redact"
)

// IDs are a stored format: whatever changes the results of this file makes every event that is sent
// again a second record.

const ownPrefix = auditsv1.GroupName + "/"

// digests stand for the JSON values of an event in its identity. They do not depend on key order,
// escapes or the spelling of numbers, and are 0 for an absent value.
type digests struct {
	extra, impersonatedExtra, status, request, response, annotations uint64
}

// The seeds keep values of different types apart.
const (
	seedObject = iota + 1
	seedArray
	seedNumber
	seedLiteral
)

// identity hashes everything that all copies of an event have in common.
func (p *parser) identity(r *Record, maskedURI string) uint64 {
	b := p.scratch[:0]
	for _, n := range [...]uint64{uint64(r.Time), uint64(r.StageTime),
		p.extra, p.impersonatedExtra, p.status, p.request, p.response, p.annotations} {
		b = binary.LittleEndian.AppendUint64(b, n)
	}
	o := &r.Object
	b = appendList(b, r.Cluster, r.Level, r.AuditID, r.Stage, maskedURI, r.Verb, r.UserAgent,
		r.User.Name, r.User.UID, r.Impersonated.Name, r.Impersonated.UID,
		o.APIGroup, o.APIVersion, o.Resource, o.Subresource, o.Namespace, o.Name, o.UID, o.ResourceVersion)
	b = appendList(b, r.SourceIPs...)
	b = appendList(b, r.User.Groups...)
	p.scratch = appendList(b, r.Impersonated.Groups...)
	sum := sha256.Sum256(p.scratch)
	return binary.BigEndian.Uint64(sum[:])
}

func appendList(b []byte, list ...string) []byte {
	b = binary.AppendUvarint(b, uint64(len(list)))
	for _, s := range list {
		b = append(binary.AppendUvarint(b, uint64(len(s))), s...)
	}
	return b
}

// mix combines two hashes in order, with the finalizer of SplitMix64.
func mix(a, b uint64) uint64 {
	x := a*0x9e3779b97f4a7c15 + b
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// member is the share of one member in the digest of its object, which is their sum.
func member(name string, value uint64) uint64 {
	if value == 0 {
		return 0
	}
	return mix(xxhash.Sum64String(name), value)
}

// digest reads the value of the field name. With loose, an empty value counts as an absent one.
func (p *parser) digest(name string, loose bool) uint64 {
	var sum uint64
	switch p.Peek() {
	case '"':
		return p.digestString(name, loose)
	case '{':
		for more := p.Open('{'); more; more = p.Next('}') {
			key := p.Key()
			sum += member(key, p.digest(key, loose))
		}
		if sum != 0 || !loose {
			return mix(seedObject, sum)
		}
	case '[':
		for more := p.Open('['); more; more = p.Next(']') {
			sum = mix(sum+seedArray, p.digest(name, loose))
		}
		if sum != 0 || !loose {
			return mix(seedArray, sum)
		}
	default:
		return p.digestScalar(name, loose)
	}
	return 0
}

func (p *parser) digestString(name string, loose bool) uint64 {
	text, escaped := p.RawString()
	if escaped {
		// The view of scratch does not outlive this call.
		p.scratch = jsonscan.AppendUnescaped(p.scratch[:0], text)
		text = unsafe.String(unsafe.SliceData(p.scratch), len(p.scratch))
		defer clear(p.scratch)
	}
	if loose && text == "" {
		return 0
	}
	p.suspect = p.suspect || redact.Suspect(name, text)
	return xxhash.Sum64String(text)
}

func (p *parser) digestScalar(name string, loose bool) uint64 {
	word := p.Scalar()
	switch {
	case word == "" || loose && (word == "null" || word == "0"):
		return 0
	case word[0] > '9':
		return mix(seedLiteral, uint64(word[0]))
	}
	p.suspect = p.suspect || redact.Suspect(name, word)
	number, _ := strconv.ParseFloat(word, 64)
	if number == 0 {
		number = 0 // Not -0.
	}
	return mix(seedNumber, math.Float64bits(number))
}

// digestOf digests a value that is not part of the text being parsed.
func (p *parser) digestOf(value string, loose bool) uint64 {
	if value == "" {
		return 0
	}
	saved := p.Cursor
	p.Cursor = jsonscan.NewCursor(value)
	sum := p.digest("", loose)
	p.Cursor = saved
	return sum
}

func (p *parser) digestContent(content redact.Content) {
	p.status = p.digestOf(content.Status, true)
	p.request = p.digestOf(content.Request, false)
	p.response = p.digestOf(content.Response, false)
	if content.Annotations != "" {
		p.Cursor = jsonscan.NewCursor(content.Annotations)
		_, p.annotations = p.annotationMap()
	}
}

func (p *parser) body() (JSON, uint64) {
	start := p.Pos()
	sum := p.digest("", false)
	if text := p.Since(start); text != "null" {
		return JSON(text), sum
	}
	return "", 0
}

func (p *parser) annotationMap() (_ JSON, sum uint64) {
	const field, want = "annotations", "an object of strings"
	start := p.Pos()
	if !p.expect('{', field, want) {
		return "", 0
	}
	for more := p.Open('{'); more; more = p.Next('}') {
		if key := p.Key(); p.expect('"', field, want) {
			if value := p.digestString(key, true); !strings.HasPrefix(key, ownPrefix) {
				sum += member(key, value)
			}
		}
	}
	return JSON(p.Since(start)), sum
}

func (p *parser) extraMap() (_ JSON, sum uint64) {
	const field, want = "extra of a user", "an object of lists of strings"
	start := p.Pos()
	if !p.expect('{', field, want) {
		return "", 0
	}
	for more := p.Open('{'); more; more = p.Next('}') {
		key := p.Key()
		var values uint64
		for more := p.expect('[', field, want) && p.Open('['); more; more = p.Next(']') {
			text := ""
			if p.expect('"', field, want) {
				text = p.Text()
			}
			values = mix(values+seedArray, xxhash.Sum64String(text))
		}
		sum += member(key, values)
	}
	return JSON(p.Since(start)), sum
}
