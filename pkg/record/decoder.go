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
	// Disabled stores events as they came. Their names stay those of the masked events.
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
	parsers  sync.Pool
}

// NewDecoder returns a Decoder, or an error that names a bad path.
func NewDecoder(redaction Redaction) (*Decoder, error) {
	rules, err := redact.New(redaction.Paths, redaction.ExecArguments)
	if err != nil {
		return nil, err
	}
	return &Decoder{rules: rules, disabled: redaction.Disabled, parsers: sync.Pool{New: func() any { return new(parser) }}}, nil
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

// finish redacts r and derives its name.
func (d *Decoder) finish(p *parser, r *Record) {
	original := redact.Content{
		URI: r.RequestURI, Status: string(r.Status), Request: string(r.RequestObject), Response: string(r.ResponseObject),
		Annotations: string(r.Annotations), Additional: string(r.Additional),
	}
	target := redact.Target{Verb: r.Verb, APIGroup: r.Object.APIGroup, Resource: r.Object.Resource}
	masked := d.rules.Apply(target, original, p.suspect)
	changed := masked != original
	if changed {
		p.digestContent(masked)
	}
	r.ID = p.identity(r, masked.URI)
	if changed && !d.disabled {
		r.RequestURI, r.Status, r.Additional = masked.URI, JSON(masked.Status), JSON(masked.Additional)
		r.RequestObject, r.ResponseObject = JSON(masked.Request), JSON(masked.Response)
		r.Annotations = annotate(JSON(masked.Annotations), auditsv1.AnnotationRedacted, "true")
		r.detach()
	}
	if p.dropped != "" {
		r.Annotations = annotate(r.Annotations, auditsv1.AnnotationBodiesDropped, p.dropped)
	}
	r.ObjectName = r.Object.Name
	if r.ObjectName == "" && r.HasObject && r.Verb == "create" {
		r.ObjectName = nameInBody(string(r.ResponseObject))
	}
}

func annotate(annotations JSON, key, text string) JSON {
	var out jsonscan.Object
	for name, value := range jsonscan.Members(string(annotations)) {
		if name != key {
			out.Add(name, value)
		}
	}
	out.AddText(key, text)
	return JSON(out.String())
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

// detach copies every string, so that none keeps the unmasked event in memory.
func (r *Record) detach() {
	o := &r.Object
	cloneAll(&r.Level, &r.AuditID, &r.Stage, &r.RequestURI, &r.Verb, &r.UserAgent,
		&r.User.Name, &r.User.UID, &r.Impersonated.Name, &r.Impersonated.UID,
		&o.APIGroup, &o.APIVersion, &o.Resource, &o.Subresource, &o.Namespace, &o.Name, &o.UID, &o.ResourceVersion)
	cloneAll(&r.User.Extra, &r.Impersonated.Extra, &r.Status, &r.RequestObject, &r.ResponseObject, &r.AuthenticationMetadata)
	for _, list := range [][]string{r.SourceIPs, r.User.Groups, r.Impersonated.Groups} {
		for i := range list {
			cloneAll(&list[i])
		}
	}
}

func cloneAll[T ~string](fields ...*T) {
	for _, field := range fields {
		*field = T(strings.Clone(string(*field)))
	}
}
