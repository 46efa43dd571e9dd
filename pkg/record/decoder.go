package record

import (
	"cmp"
	"errors"
	"strings"
	"sync"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/redact"
)

// The values of auditsv1.AnnotationBodiesDropped.
const (
	droppedForSize  = "the event is larger than 8 MiB"
	droppedForDepth = "the event is nested more than 200 levels deep"
)

var errTooDeep = errors.New("the event is nested more than 200 levels deep outside its request and response bodies")

// Redaction says what to mask. The zero value applies the built-in rules.
type Redaction struct {
	// Disabled stores events as they came. Their names are the same either way.
	Disabled bool
	// Paths are more fields to mask, such as configmaps:data.* or spec.users[*].key.
	Paths []string
	// ExecArguments masks the arguments of the command in an exec request.
	ExecArguments bool
}

// Decoder turns audit events into records. It is safe for concurrent use.
type Decoder struct {
	rules    *redact.Rules
	disabled bool
	secret   func() ([32]byte, bool)
	parsers  sync.Pool
}

// NewDecoder returns a Decoder, or an error that names a bad path.
func NewDecoder(redaction Redaction) (*Decoder, error) {
	rules, err := redact.New(redaction.Paths, redaction.ExecArguments)
	if err != nil {
		return nil, err
	}
	return &Decoder{
		rules: rules, disabled: redaction.Disabled,
		secret:  func() (none [32]byte, known bool) { return none, false },
		parsers: sync.Pool{New: func() any { return new(parser) }},
	}, nil
}

// UseSecret says where to get the store's secret, and whether it is known yet. Without it, twins that differ
// only in masked values count as one event. It must be called before the Decoder is used.
func (d *Decoder) UseSecret(secret func() ([32]byte, bool)) {
	d.secret = secret
}

// Decode overwrites into with the record of one audit.k8s.io event in JSON, or with the zero Record on
// an error. It keeps no reference to event, and its errors quote nothing of it.
func (d *Decoder) Decode(cluster string, event []byte, into *Record) error {
	p := d.parsers.Get().(*parser)
	err := p.parseAnyJSON(event, into)
	if err == nil {
		into.Cluster = cluster
		d.finish(p, into)
	} else {
		*into = Record{}
	}
	p.reset()
	d.parsers.Put(p)
	return err
}

// parseAnyJSON is parse for input that may be untidy, too large or too deep.
func (p *parser) parseAnyJSON(event []byte, r *Record) error {
	if len(event) < jsonscan.MaxEventBytes/2 && p.parse(string(event), r) && r.Size() <= jsonscan.MaxEventBytes {
		return p.check(r)
	}
	text, err := jsonscan.Tidy(event)
	if err != nil {
		return err
	}
	if text[0] != '{' {
		return errors.New("not an audit event: not a JSON object")
	}
	reason := droppedForDepth
	if p.parse(text, r) {
		if r.Size() <= jsonscan.MaxEventBytes {
			return p.check(r)
		}
		reason = droppedForSize
	}
	var rest jsonscan.Object
	for name, value := range jsonscan.Members(text) {
		if name != "requestObject" && name != "responseObject" {
			rest.Add(name, value)
		}
	}
	if !p.parse(cmp.Or(rest.String(), "{}"), r) {
		return errTooDeep
	}
	if r.Size() > jsonscan.MaxEventBytes {
		return jsonscan.ErrTooLarge
	}
	p.dropped = reason
	return p.check(r)
}

// finish names and masks r.
func (d *Decoder) finish(p *parser, r *Record) {
	r.Key = r.UsualKey()
	if !d.disabled && d.mask(r, p.suspect) {
		r.detach()
	}
	if p.dropped != "" {
		r.Annotations = annotate(r.Annotations, auditsv1.AnnotationBodiesDropped, p.dropped)
	}
	r.setObjectName()
}

func (r *Record) setObjectName() {
	r.ObjectName = r.Object.Name
	if r.ObjectName == "" && r.HasObject && r.Verb == "create" {
		r.ObjectName = nameInBody(string(r.ResponseObject))
	}
}

// nameInBody reads metadata.name as encoding/json does for auditsv1.Event.ObjectName.
func nameInBody(body string) (name string) {
	for key, metadata := range jsonscan.Members(body) {
		if !strings.EqualFold(key, "metadata") || metadata == "null" {
			continue
		}
		if metadata[0] != '{' {
			return ""
		}
		for key, value := range jsonscan.Members(metadata) {
			if !strings.EqualFold(key, "name") || value == "null" {
				continue
			}
			if value[0] != '"' {
				return ""
			}
			name = jsonscan.Text(value)
		}
	}
	return name
}
